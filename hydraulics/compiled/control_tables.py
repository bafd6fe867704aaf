"""Laying out the controls and rules that stay in force as the kernel's tables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from consigne.hydraulics.compiled import tables
from consigne.hydraulics.controls import DEPTHS, HEADS, Control, Premise, Rule, Variable
from consigne.hydraulics.system import System
from consigne.hydraulics.units import DAY
from consigne.runtime.arrays import Floats, Ints

_ONCE = 2.0**40  # s between the firings of a timer that does not recur
Row = dict[str, object]


@dataclass(frozen=True)
class ControlLayout:
    system: System
    nodes: Mapping[str, int]  # each one's number in the kernel
    devices: Mapping[str, int]
    emitters: Mapping[str, int]  # junction -> the link that stands for its emitter
    leaks: Sequence[str]  # the junctions of `Model.leaks`

    @property
    def _by_priority(self) -> list[Rule]:
        return sorted(self.system.rules, key=lambda rule: -rule.priority)

    def controls(self) -> tables.Records:
        own = (c for c in self.system.controls if c.link in self.system.operated)
        return tables.records(tables.CONTROL, map(self._control, own))

    def rules(self) -> tuple[tables.Records, tables.Records, tables.Records]:
        """Return the tables of the rules, their premises and their actions."""
        rules: list[Row] = []
        premises: list[Row] = []
        actions: list[Row] = []
        for rule in self._by_priority:
            rules.append(
                {
                    "first_premise": len(premises),
                    "last_premise": len(premises) + len(rule.premises),
                    "first_action": len(actions),
                    "first_else": len(actions) + len(rule.then),
                    "last_action": len(actions) + len(rule.actions),
                }
            )
            premises += map(self._premise, rule.premises)
            for action in rule.actions:
                setting = math.nan if action.setting is None else action.setting
                actions.append({"device": self.devices[action.link], "setting": setting})
        return (
            tables.records(tables.RULE, rules),
            tables.records(tables.PREMISE, premises),
            tables.records(tables.ACTION, actions),
        )

    def demands_read(self, times: Ints) -> Floats:
        """Return the demand that each premise reads, or 0, as (times, premises)."""
        network = self.system.network
        premises = [premise for rule in self._by_priority for premise in rule.premises]
        found = np.zeros((len(times), len(premises)))
        for k, premise in enumerate(premises):
            if premise.variable == Variable.DEMAND:
                for name in [premise.node] if premise.node else network.junctions:
                    junction = network.junctions.get(name)
                    for demand in junction.demands if junction else ():
                        flows = demand.flow * network.multipliers(demand.pattern, times)
                        found[:, k] += flows if premise.node else np.maximum(flows, 0)
        return found

    def _control(self, control: Control) -> Row:
        network, node = self.system.network, control.node
        row: Row = {"device": self.devices[control.link], "setting": control.setting}
        row |= {"sign": 1 if control.above else -1, "index": 0, "every": _ONCE}
        if node is None:
            first = control.time - (network.times.start_clock if control.daily else 0)
            every = DAY if control.daily else _ONCE
            return row | {"kind": tables.BY_TIME, "threshold": first, "every": every}
        if node in network.tanks:
            volume = network.tanks[node].volume(control.depth)
            index = list(network.tanks).index(node)
            return row | {"kind": tables.BY_VOLUME, "threshold": volume, "index": index}
        row |= {"kind": tables.BY_HEAD, "index": self.nodes[node]}
        if node in network.reservoirs:  # EPANET compares volumes, so such a control always fires
            return row | {"threshold": -math.inf, "sign": 1}
        return row | {"threshold": network.junctions[node].elevation + control.depth}

    def _premise(self, premise: Premise) -> Row:
        row: Row = {"alternative": premise.alternative, "negated": premise.relation == "<>"}
        row |= {"index": -1, "leak": -1, "time": 0, "every": _ONCE}
        if premise.variable in (Variable.TIME, Variable.CLOCK_TIME):
            return row | self._time_premise(premise)
        source, datum = self._source(premise)
        value, slack = premise.value + datum, premise.tolerance
        low, high = {  # EPANET's tolerance makes its strict relations the looser ones
            "<": (-math.inf, value + slack),
            "<=": (-math.inf, value - slack),
            ">": (value - slack, math.inf),
            ">=": (value + slack, math.inf),
        }.get(premise.relation, (value - slack, value + slack))
        return row | source | {"low": low, "high": high}

    def _time_premise(self, premise: Premise) -> Row:
        daily, value = premise.variable == Variable.CLOCK_TIME, int(premise.value)
        zero, every = (-self.system.network.times.start_clock, DAY) if daily else (0, _ONCE)
        if premise.relation in ("=", "<>"):
            kind = tables.READ_MOMENT if value < every else tables.READ_NOTHING
            return {"kind": kind, "time": zero + value, "every": every, "low": -every, "high": -1}
        low, high = {
            "<": (0, value - 1),
            "<=": (0, value),
            ">": (value + 1, every),
            ">=": (value, every),
        }[premise.relation]
        return {"kind": tables.READ_CLOCK, "time": zero, "every": every, "low": low, "high": high}

    def _source(self, premise: Premise) -> tuple[Row, float]:
        """Return where the kernel reads a premise's variable, and what to add to its value."""
        network, node, variable = self.system.network, premise.node, premise.variable
        nothing: tuple[Row, float] = {"kind": tables.READ_NOTHING}, 0.0
        if premise.link:
            if variable == Variable.STATUS and premise.relation not in ("=", "<>"):
                return nothing
            kinds = {Variable.FLOW: tables.READ_FLOW, Variable.STATUS: tables.READ_STATUS}
            kind = kinds.get(variable, tables.READ_SETTING)
            return {"kind": kind, "index": self.devices[premise.link]}, 0.0
        stores = [*network.tanks, *network.reservoirs]
        if variable == Variable.DEMAND and node not in stores:
            leak = self.leaks.index(node) if node in self.leaks else -1
            emitter = self.emitters.get(node or "", -1)
            return {"kind": tables.READ_DEMAND, "index": emitter, "leak": leak}, 0.0
        assert node
        if variable == Variable.DEMAND:
            return {"kind": tables.READ_INFLOW, "index": stores.index(node)}, 0.0
        if node in network.tanks:
            kinds = {
                Variable.FILL_TIME: tables.READ_FILL_TIME,
                Variable.DRAIN_TIME: tables.READ_DRAIN_TIME,
            }
            row: Row = {"kind": kinds.get(variable, tables.READ_TANK_LEVEL)}
            datum = -network.tanks[node].elevation if variable in HEADS else 0.0
            return row | {"index": stores.index(node)}, datum
        if variable not in (*HEADS, *DEPTHS):
            return nothing
        junction = network.junctions.get(node)
        ground = junction.elevation if junction else network.reservoirs[node].head
        datum = ground if variable in DEPTHS else 0.0
        return {"kind": tables.READ_HEAD, "index": self.nodes[node]}, datum

"""Reading a project's controls and rules out of the toolkit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from consigne.hydraulics.controls import (
    CLOSED,
    HEADS,
    IS_CLOSED,
    IS_OPEN,
    OPEN,
    RELATIONS,
    Action,
    Control,
    Premise,
    Rule,
    Variable,
)
from consigne.hydraulics.epanet.project import Project, indices
from consigne.hydraulics.epanet.toolkit import en
from consigne.hydraulics.inp.text import Line
from consigne.hydraulics.network import PIPES, Kind, Link, setting_unit
from consigne.hydraulics.units import Units

_RULE_TOLERANCE = 1e-3  # EPANET's, in the file's own units
_OR = 3  # the toolkit's code for a premise that begins with OR


class ControlReader:
    def __init__(
        self, project: Project, units: Units, nodes: Mapping[int, str], links: Sequence[Link]
    ) -> None:
        """Take the ID of each of the toolkit's node indices, and the links in its order."""
        self._project, self._units, self._nodes = project, units, nodes
        self._links = dict(enumerate(links, start=1))

    def controls(self, lines: Sequence[Line]) -> tuple[Control, ...]:
        """Read the controls, given the lines of [CONTROLS]."""
        return tuple(self._control(k, line) for k, line in enumerate(lines, start=1))

    def rules(self, restored: Callable[[str], str]) -> Iterator[Rule]:
        """Yield the enabled rules. `restored` turns the toolkit's ID of a rule into the user's."""
        p = self._project
        for rule in indices(p, en.RULECOUNT):
            premises, thens, elses, priority = en.getrule(p, rule)
            if self._is_enabled(en.getruleenabled, rule):
                yield Rule(
                    restored(en.getruleID(p, rule)),
                    tuple(self._premise(rule, k + 1) for k in range(premises)),
                    tuple(self._action(*en.getthenaction(p, rule, k + 1)) for k in range(thens)),
                    tuple(self._action(*en.getelseaction(p, rule, k + 1)) for k in range(elses)),
                    priority,
                )

    def _is_enabled(self, getter: Callable[..., Any], index: int) -> bool:
        answer = en.intArray(1)
        getter(self._project, index, answer)
        return bool(answer[0])

    def _control(self, index: int, line: Line) -> Control:
        p, units = self._project, self._units
        trigger, number, setting, node, value = en.getcontrol(p, index)
        link, by_status = self._links[number], abs(setting) == en.SET_OPEN
        if link.kind == Kind.GPV:  # the toolkit gives its curve in place of OPEN or CLOSED
            setting = OPEN if line.begins("", "", "OPEN") else CLOSED
        elif setting == en.SET_CLOSED or (setting == 0 and link.kind in (Kind.PUMP, *PIPES)):
            setting = CLOSED
        elif setting == en.SET_OPEN or link.kind in PIPES:
            setting = 1.0 if link.pump else OPEN
        at_junction = node and en.getnodetype(p, node) == en.JUNCTION
        return Control(
            number=index,
            link=link.id,
            setting=setting * setting_unit(link.kind, units),
            node=self._nodes.get(node),
            depth=value * (units.pressure if at_junction else units.length).si if node else 0.0,
            above=trigger == en.HILEVEL,
            time=0 if node else int(value),
            daily=trigger == en.TIMEOFDAY,
            enabled=self._is_enabled(en.getcontrolenabled, index),
            by_status=by_status,
        )

    def _premise(self, rule: int, position: int) -> Premise:
        joint, thing, index, code, relation, status, value = en.getpremise(
            self._project, rule, position
        )
        variable, units = tuple(Variable)[code], self._units
        link = self._links[index] if thing == en.R_LINK else None
        unit = {
            **dict.fromkeys((*HEADS, Variable.LEVEL), units.length.si),
            **dict.fromkeys((Variable.DEMAND, Variable.FLOW), units.flow.si),
            Variable.PRESSURE: units.pressure.si,
            Variable.SETTING: setting_unit(link.kind, units) if link else 1.0,
        }.get(variable, 1.0)
        if status and link:  # EPANET compares statuses whatever the variable is called
            variable, value, unit = Variable.STATUS, status, 1.0
        return Premise(
            alternative=joint == _OR,
            node=self._nodes[index] if thing == en.R_NODE else None,
            link=link.id if link else None,
            variable=variable,
            relation=RELATIONS[relation],
            value=value * unit,
            tolerance=_RULE_TOLERANCE * unit,
        )

    def _action(self, index: int, status: int, setting: float) -> Action:
        link = self._links[index]
        if status == IS_CLOSED or (link.pump and setting == 0):
            return Action(link.id, CLOSED)
        if status == IS_OPEN:
            return Action(link.id, OPEN)
        unit = setting_unit(link.kind, self._units)
        return Action(link.id, None if setting == en.MISSING else setting * unit)

"""From an EPANET file to a `Network`, through the toolkit: there is no second parser."""

import itertools
import math
from dataclasses import replace

import numpy as np

from consigne.hydraulics.controls import CLOSED, OPEN
from consigne.hydraulics.epanet.project import Project, base_demands, indices, opened
from consigne.hydraulics.epanet.read_controls import ControlReader
from consigne.hydraulics.epanet.tank_tops import tanks_that_never_shut
from consigne.hydraulics.epanet.toolkit import en
from consigne.hydraulics.inp.checks import require_efficiencies, require_read_whole, require_volumes
from consigne.hydraulics.inp.intent import as_meant
from consigne.hydraulics.inp.source import Source
from consigne.hydraulics.inp.text import InpText
from consigne.hydraulics.inp.toolkit_text import ToolkitText, toolkit_text
from consigne.hydraulics.inp.upgrade import upgraded
from consigne.hydraulics.inp.versions import pump_notes, require_one_pressure_unit
from consigne.hydraulics.network import (
    PIPES,
    Curve,
    Demand,
    Junction,
    Kind,
    Link,
    Network,
    Options,
    Pump,
    Reservoir,
    Tank,
    Times,
    setting_unit,
)
from consigne.hydraulics.units import FOOT, HORSEPOWER, LIFT_PER_HORSEPOWER, Units, metres_of_head
from consigne.runtime.arrays import Floats

_WATER_VISCOSITY = 1.1e-5 * FOOT**2  # m2/s
_LEAK_FLOW = 4.8149766e-6 * FOOT**0.5  # m3/s through a mm2 at one metre: 0.6 root(2 g)
_KINDS = tuple(Kind)
_ACTIVE = 2  # the initial status of a valve that regulates


def read_network(source: Source) -> Network:
    source, notes = upgraded(source)
    given, text = toolkit_text(source), InpText(source.text)
    require_read_whole(source.name, text, source.width)
    with opened(source) as project:
        network = _Reader(project, given).network(source, text)
    require_volumes(network, text)
    require_efficiencies(network, text)
    require_one_pressure_unit(network, text)
    leaky = tanks_that_never_shut(network)
    tanks = {name: replace(tank, never_shuts=name in leaky) for name, tank in network.tanks.items()}
    return as_meant(replace(network, tanks=tanks, notes=(*notes, *pump_notes(text))), text)


class _Reader:
    def __init__(self, project: Project, text: ToolkitText) -> None:
        self.project, self.restored = project, text.restored
        self.units = Units.from_codes(
            en.getflowunits(project),
            int(self._option(en.PRESS_UNITS)),
            self._option(en.SP_GRAVITY),
        )
        self.options = self._options()

    def network(self, source: Source, text: InpText) -> Network:
        p = self.project
        nodes: dict[int, list[int]] = {en.JUNCTION: [], en.RESERVOIR: [], en.TANK: []}
        for node in indices(p, en.NODECOUNT):
            nodes[en.getnodetype(p, node)].append(node)
        links = {link.id: link for link in map(self._link, indices(p, en.LINKCOUNT))}
        names = {node: self._node_id(node) for node in indices(p, en.NODECOUNT)}
        logic = ControlReader(p, self.units, names, list(links.values()))
        leakage = self._leakage(nodes[en.JUNCTION])
        junctions = (self._junction(node, leakage[node]) for node in nodes[en.JUNCTION])
        codes = (
            en.HYDSTEP,
            en.PATTERNSTEP,
            en.PATTERNSTART,
            en.REPORTSTEP,
            en.RULESTEP,
            en.STARTTIME,
            en.DURATION,
        )
        return Network(
            source=source,
            units=self.units,
            times=Times(*(en.gettimeparam(p, code) for code in codes)),
            options=self.options,
            junctions={node.id: node for node in junctions},
            reservoirs={node.id: node for node in map(self._reservoir, nodes[en.RESERVOIR])},
            tanks={node.id: node for node in map(self._tank, nodes[en.TANK])},
            links=links,
            patterns={
                self.restored(en.getpatternid(p, i)): self._pattern(i)
                for i in indices(p, en.PATCOUNT)
            },
            controls=logic.controls(text.lines("CONTROLS")),
            rules=tuple(logic.rules(self.restored)),
        )

    def _node_id(self, index: int) -> str:
        return self.restored(en.getnodeid(self.project, index))

    def _link_id(self, index: int) -> str:
        return self.restored(en.getlinkid(self.project, index))

    def _option(self, code: int) -> float:
        return en.getoption(self.project, code)

    def _options(self) -> Options:
        model, _, required, _ = en.getdemandmodel(self.project)
        return Options(
            head_loss=("H-W", "D-W", "C-M")[int(self._option(en.HEADLOSSFORM))],
            viscosity=self._option(en.SP_VISCOS) * _WATER_VISCOSITY,
            specific_gravity=self._option(en.SP_GRAVITY),
            efficiency=self._option(en.GLOBALEFFIC),
            emitter_exponent=self._option(en.EMITEXPON),
            emitter_backflow=bool(self._option(en.EMITBACKFLOW)),
            accuracy=self._option(en.ACCURACY),
            trials=int(self._option(en.TRIALS)),
            pressure_driven=model == en.PDA,
            demand_charge=self._option(en.DEMANDCHARGE),
            demand_pattern=self._pattern_id(self._option(en.DEMANDPATTERN)),
            required_pressure=required * self.units.pressure.si if model == en.PDA else 0.0,
        )

    def _pattern(self, index: int) -> tuple[float, ...]:
        periods = range(1, en.getpatternlen(self.project, index) + 1)
        return tuple(en.getpatternvalue(self.project, index, k) for k in periods) or (1.0,)

    def _pattern_id(self, index: float) -> str | None:
        return self.restored(en.getpatternid(self.project, int(index))) if index else None

    def _curve(self, index: float, x_unit: float, y_unit: float) -> Curve:
        if not index:
            return ()
        count = en.getcurvelen(self.project, int(index))
        points = (en.getcurvevalue(self.project, int(index), k + 1) for k in range(count))
        return tuple((x * x_unit, y * y_unit) for x, y in points)

    def _length(self, node: int, code: int) -> float:
        return en.getnodevalue(self.project, node, code) * self.units.length.si

    def _leakage(self, junctions: list[int]) -> dict[int, Floats]:
        """Share each pipe's leak among those of its ends that are junctions."""
        p, found = self.project, {node: np.zeros(2) for node in junctions}
        for link in indices(p, en.LINKCOUNT):
            sizes = [en.getlinkvalue(p, link, code) for code in (en.LEAK_AREA, en.LEAK_EXPAN)]
            if any(sizes) and _KINDS[en.getlinktype(p, link)] in PIPES:
                ends = [node for node in en.getlinknodes(p, link) if node in found]
                hundreds = en.getlinkvalue(p, link, en.LENGTH) / 100
                for node in ends:
                    found[node] += _LEAK_FLOW * hundreds * np.array(sizes) / len(ends)
        return found

    def _junction(self, node: int, leakage: Floats) -> Junction:
        p, flow = self.project, self.units.flow.si
        demands = tuple(
            Demand(
                base * flow * self._option(en.DEMANDMULT),
                self._pattern_id(en.getdemandpattern(p, node, k) or self._option(en.DEMANDPATTERN)),
            )
            for k, base in base_demands(p, node)
            if base
        )
        # An emitter is rated per psi or per metre, whatever unit the file shows pressures in.
        rated_at = metres_of_head("psi" if self.units.is_us else "m", self.options.specific_gravity)
        emitter = (
            en.getnodevalue(p, node, en.EMITTER) * flow / rated_at**self.options.emitter_exponent
        )
        elevation, (fixed, widening) = self._length(node, en.ELEVATION), leakage.tolist()
        return Junction(self._node_id(node), elevation, demands, emitter, (fixed, widening))

    def _reservoir(self, node: int) -> Reservoir:
        pattern = self._pattern_id(en.getnodevalue(self.project, node, en.PATTERN))
        return Reservoir(self._node_id(node), self._length(node, en.ELEVATION), pattern)

    def _tank(self, node: int) -> Tank:
        p, units = self.project, self.units
        elevation, level, low, high, diameter = (
            self._length(node, code)
            for code in (en.ELEVATION, en.TANKLEVEL, en.MINLEVEL, en.MAXLEVEL, en.TANKDIAM)
        )
        curve = self._curve(en.getnodevalue(p, node, en.VOLCURVE), units.length.si, units.volume.si)
        # Only the part between the tank's limits is ever read, and the rest need not rise.
        used = [
            pair for pair in itertools.pairwise(curve) if pair[1][0] > low and pair[0][0] < high
        ]
        curve = (used[0][0], *(pair[1] for pair in used)) if used else curve
        cylinder = ((0.0, 0.0), (high + 1, (high + 1) * math.pi * diameter**2 / 4))
        overflows = bool(en.getnodevalue(p, node, en.CANOVERFLOW))
        return Tank(self._node_id(node), elevation, level, low, high, curve or cylinder, overflows)

    def _link(self, index: int) -> Link:
        p, units = self.project, self.units
        kind = _KINDS[en.getlinktype(p, index)]
        start, end = (self._node_id(node) for node in en.getlinknodes(p, index))

        def value(code: int) -> float:
            return en.getlinkvalue(p, index, code)

        status = value(en.INITSTATUS)
        link = Link(self._link_id(index), kind, start, end, OPEN if status else CLOSED)
        if kind == Kind.PUMP:
            speed = (status and value(en.INITSETTING)) or CLOSED
            return replace(link, setting=speed, on_setting=1.0, pump=self._pump(index))
        link = replace(
            link, diameter=value(en.DIAMETER) * units.diameter.si, minor_loss=value(en.MINORLOSS)
        )
        if kind in PIPES:
            grain = units.length.si / 1000 if self.options.head_loss == "D-W" else 1.0
            return replace(
                link,
                length=value(en.LENGTH) * units.length.si,
                roughness=value(en.ROUGHNESS) * grain,
            )
        if kind == Kind.GPV:
            losses = self._curve(value(en.GPV_CURVE), units.flow.si, units.length.si)
            return replace(link, curve=losses)
        setting = value(en.INITSETTING) * setting_unit(kind, units)
        return replace(
            link,
            setting=setting if status == _ACTIVE else link.setting,
            on_setting=setting,
            curve=self._curve(value(en.PCV_CURVE), 1.0, 1.0) if kind == Kind.PCV else (),
        )

    def _pump(self, index: int) -> Pump:
        def value(code: int) -> float:
            return en.getlinkvalue(self.project, index, code)

        flow, length = self.units.flow.si, self.units.length.si
        constant_power = en.getpumptype(self.project, index) == en.CONST_HP
        horsepower = value(en.PUMP_POWER) / (1.0 if self.units.is_us else HORSEPOWER)
        return Pump(
            heads=() if constant_power else self._curve(value(en.PUMP_HCURVE), flow, length),
            lift=horsepower * LIFT_PER_HORSEPOWER if constant_power else 0.0,
            efficiencies=self._curve(value(en.PUMP_ECURVE), flow, 1.0),
            price=value(en.PUMP_ECOST) or self._option(en.GLOBALPRICE),
            price_pattern=self._pattern_id(value(en.PUMP_EPAT) or self._option(en.GLOBALPATTERN)),
            speed_pattern=self._pattern_id(value(en.LINKPATTERN)),
        )

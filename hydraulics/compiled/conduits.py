"""A link's physical data as the coefficients of its law, with EPANET's constants."""

import math
from dataclasses import dataclass, replace

import numpy as np

from consigne.hydraulics.compiled import tables
from consigne.hydraulics.network import (
    PIPES,
    TYPICAL_HEAD,
    Curve,
    Junction,
    Kind,
    Link,
    Options,
    Pump,
)
from consigne.hydraulics.units import CUBIC_FOOT, FOOT
from consigne.runtime.arrays import Floats

_VALVE_LAWS = {
    Kind.PRV: tables.PRV,
    Kind.PSV: tables.PSV,
    Kind.FCV: tables.FCV,
    Kind.TCV: tables.TCV,
    Kind.PBV: tables.PBV,
    Kind.GPV: tables.GPV,
    Kind.PCV: tables.PCV,
}
_TYPICAL_SPEED = 0.5  # m/s


@dataclass(frozen=True)
class Conduit:
    """A link, pipes in series, or an emitter. Its fields are those of `LINK` and `DEVICE`."""

    start: str
    end: str
    law: int
    typical: float
    link: Link | None = None  # the device that it stands for; None for a pipe that never closes
    resistance: float = 0.0
    exponent: float = 2.0
    minor: float = 0.0
    roughness: float = 0.0  # over the diameter
    viscous: float = 0.0  # the flow at a Reynolds number of one
    lift: float = 0.0
    shutoff: float = math.inf
    curve: Curve = ()

    def other_end(self, node: str) -> str:
        return self.end if node == self.start else self.start

    def loss(self, flows: Floats) -> Floats:
        """Return the head that a pipe with a power law loses at these flows."""
        size = np.abs(flows)
        return flows * (self.resistance * size ** (self.exponent - 1) + self.minor * size)


def conduit_of(link: Link, options: Options) -> Conduit:
    if link.pump:
        return _pump(link, link.pump)
    feet = link.diameter / FOOT
    per_coefficient = _from_us(0.02517 / feet**4, 2)
    conduit = Conduit(
        link.start,
        link.end,
        law=_VALVE_LAWS.get(link.kind, tables.PIPE),
        typical=_TYPICAL_SPEED * math.pi * link.diameter**2 / 4,
        link=link,
        resistance=per_coefficient,
        minor=link.minor_loss * per_coefficient,
        curve=_capacities(link.curve) if link.kind == Kind.PCV else link.curve,
    )
    if link.kind not in PIPES:
        return conduit
    length, section = link.length / FOOT, math.pi * feet**2 / 4
    if options.head_loss == "H-W":
        resistance = 4.727 * length / (link.roughness**1.852 * feet**4.871)
        return replace(conduit, resistance=_from_us(resistance, 1.852), exponent=1.852)
    if options.head_loss == "C-M":
        resistance = length * (link.roughness / (1.49 * section)) ** 2 / (feet / 4) ** 1.333
        return replace(conduit, resistance=_from_us(resistance, 2))
    return replace(
        conduit,
        law=tables.ROUGH_PIPE,
        resistance=_from_us(length / (2 * 32.2 * feet * section**2), 2),
        roughness=link.roughness / link.diameter,
        viscous=options.viscosity * math.pi * link.diameter / 4,
    )


def emitter_of(junction: Junction, outlet: str, options: Options) -> Conduit:
    """Return an emitter as a pipe to an outlet whose head is the junction's elevation."""
    exponent = 1 / options.emitter_exponent
    check = Link(outlet, Kind.CHECK_VALVE, junction.id, outlet)
    return Conduit(
        junction.id,
        outlet,
        law=tables.PIPE,
        typical=junction.emitter * TYPICAL_HEAD**options.emitter_exponent,
        link=None if options.emitter_backflow else check,
        resistance=junction.emitter**-exponent,
        exponent=exponent,
    )


def _capacities(curve: Curve) -> Curve:
    """Continue a positional valve's curve to both ends, as EPANET does."""
    if not curve:
        return (0.0, 0.0), (100.0, 100.0)
    (first, _), (last, most) = curve[0], curve[-1]
    # Past the last point, EPANET aims at (1, 1), although the curve is in per cent.
    beyond = ((100.0, most + (100 - last) * (1 - most) / (1 - last)),) if 1 != last < 100 else ()
    before = ((0.0, 0.0),) if first > 0 else ()
    return before + curve + beyond


def _from_us(resistance: float, exponent: float) -> float:
    return resistance * FOOT / CUBIC_FOOT**exponent


def _pump(link: Link, data: Pump) -> Conduit:
    pump = Conduit(link.start, link.end, tables.POWER_PUMP, data.duty[0], link, lift=data.lift)
    heads = data.heads
    if not heads:
        return pump
    if len(heads) == 1:
        ((flow, head),) = heads
        heads = ((0.0, 1.33334 * head), (flow, head), (2 * flow, 0.0))
    (least, shutoff), (flow, head) = heads[0], heads[1]
    if len(heads) != 3 or least != 0:
        return replace(pump, law=tables.TABLE_PUMP, shutoff=shutoff, curve=heads)
    most, last = heads[2]
    exponent = math.log((shutoff - last) / (shutoff - head)) / math.log(most / flow)
    return replace(
        pump,
        law=tables.CURVE_PUMP,
        resistance=(shutoff - head) / flow**exponent,
        exponent=exponent,
        lift=shutoff,
        shutoff=shutoff,
    )

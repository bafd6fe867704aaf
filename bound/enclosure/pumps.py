"""Bounds on a pump's flow and power, and on the difference between two pumps that are alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from consigne.hydraulics.compiled import tables
from consigne.hydraulics.compiled.caching import compiled_once
from consigne.hydraulics.compiled.conduits import Conduit, conduit_of
from consigne.hydraulics.network import Link, Network, Options
from consigne.hydraulics.stepping import STALLED_FLOW
from consigne.hydraulics.units import HORSEPOWER, LIFT_PER_HORSEPOWER
from consigne.runtime.arrays import Floats

MOST_FLOW = 100.0  # times its duty flow: no network drives more through a pump
_NODES = 256  # up to three times the duty flow. The error between them is then about 0.01 %.
_MOST_SHARE = 0.01  # of its duty flow, by which its pipework may hold a stand-in back
_STEEPEST = 2.85  # the exponent of a curve, up to which that difference grows with the flow


@dataclass(frozen=True)
class PumpCurve:
    """A pump at one speed. Its power lies between the broken lines `under` and `over`."""

    conduit: Conduit
    speed: float
    flows: Floats  # m3/s
    under: Floats  # kW
    over: Floats

    @staticmethod
    def of(link: Link, speed: float, options: Options) -> "PumpCurve":
        """Tabulate the pump's power, with a margin for the bend between neighbouring flows.

        There the water's power is concave or convex, and so within twice its midpoint's distance
        from its chord. The efficiency is linear, and bends that chord by a known amount.
        """
        assert link.pump
        conduit, points = conduit_of(link, options), np.array(link.pump.efficiencies).reshape(-1, 2)
        if len(points):  # Sarbu and Borza's correction for speed
            points[:, 1] = 100 - (100 - points[:, 1]) * speed**-0.1
        else:
            points = np.array([[0.0, options.efficiency]])
        flows = _nodes(conduit, points)
        efficiency = np.clip(np.interp(flows, *points.T), 1, 100) / 100
        scale = HORSEPOWER / LIFT_PER_HORSEPOWER * options.specific_gravity * speed**3
        water, midway = (scale * _lift(conduit, x) for x in (flows, (flows[1:] + flows[:-1]) / 2))
        power = water / efficiency
        bent = 2 * np.abs(midway - (water[1:] + water[:-1]) / 2)
        bent += np.abs(np.diff(power) * np.diff(efficiency)) / 4
        bent /= np.minimum(efficiency[1:], efficiency[:-1])
        slack = np.maximum(np.append(bent, 0), np.append(0, bent))
        return PumpCurve(conduit, speed, flows * speed, power - slack, power + slack)

    def flow_against(self, gains: Floats) -> Floats:
        """Return the pump's flow when it must raise the head by these metres."""
        return np.minimum(self.speed * _flow(self.conduit, gains / self.speed**2), self.flows[-1])

    def power_lines(self, ranges: Floats, below: bool) -> Floats:
        """Return the ends of a line under the power, or over it, on (rows, 2) ranges of flow."""
        if below:
            return np.asarray(lines_under(self.flows, self.under, ranges, 0.0))
        return -np.asarray(lines_under(self.flows, -self.over, ranges, -np.inf))


@dataclass(frozen=True)
class StandIns:
    """Parallel pumps that differ only by a little pipework, so that one may stand for another.

    Only the first so many are run. Changing one link's law by some flow, or by some head, changes
    no flow or head in the network by more, and the enclosures allow for both.
    """

    pumps: tuple[str, ...]
    curve: Conduit
    pipework: tuple[tuple[Conduit, ...], ...]  # of each

    @staticmethod
    def of(network: Network, pipes: Mapping[str, Sequence[Link]]) -> "StandIns | None":
        """Group the pumps that have these pipes of their own, unless the pipes matter too much."""
        options, pumps = network.options, tuple(pipes)
        curve = conduit_of(network.links[pumps[0]], options)
        is_gentle = curve.law == tables.CURVE_PUMP and curve.exponent <= _STEEPEST
        if not is_gentle or options.head_loss == "D-W":
            return None
        own = tuple(tuple(conduit_of(pipe, options) for pipe in each) for each in pipes.values())
        found = StandIns(pumps, curve, own)
        _, flow = found.differences(np.array([curve.typical]))
        return found if flow[0] < _MOST_SHARE * curve.typical else None

    def differences(self, flows: Floats) -> tuple[Floats, Floats]:
        """Return the most head, and flow, by which two of the pumps differ up to these flows."""
        curve, flows = self.curve, flows * (1 + _MOST_SHARE)
        losses = [sum((pipe.loss(flows) for pipe in own), 0 * flows) for own in self.pipework]
        head = np.max(losses, axis=0)
        raised = (flows**curve.exponent + head / curve.resistance) ** (1 / curve.exponent)
        return head, raised - flows


@compiled_once()
def lines_under(nodes: Floats, values: Floats, ranges: Floats, least: float) -> Floats:
    """Return the ends of a line under a curve, which never goes under `least`, on each range.

    The line is the chord, lowered as far as it must be, or the curve's minimum if that is higher.
    """
    lines = np.empty_like(ranges)
    for row in range(len(ranges)):
        low, high = ranges[row, 0], ranges[row, 1]
        first = min(max(np.searchsorted(nodes, low), 1), len(nodes) - 1)
        last = first
        while last < len(nodes) - 1 and nodes[last] < high:
            last += 1
        ends = lines[row]
        for side, k in ((0, first), (1, last)):
            share = (ranges[row, side] - nodes[k - 1]) / (nodes[k] - nodes[k - 1])
            ends[side] = values[k - 1] + share * (values[k] - values[k - 1])
        slope = (ends[1] - ends[0]) / (high - low) if high > low else 0.0
        lowest, excess = min(ends[0], ends[1]), 0.0
        for k in range(first, last):
            lowest = min(lowest, values[k])
            excess = max(excess, ends[0] + slope * (nodes[k] - low) - values[k])
        lowest = max(lowest, least)
        is_chord = (ends[0] + ends[1]) / 2 - excess > lowest
        for side in range(2):
            ends[side] = ends[side] - excess if is_chord else lowest
    return lines


def _nodes(conduit: Conduit, efficiencies: Floats) -> Floats:
    """Choose the flows to tabulate at full speed, with one at every kink of the power."""
    duty, (flows, percents) = conduit.typical, efficiencies.T
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = (np.array([[1.0], [100.0]]) - percents[:-1]) / np.diff(percents)
    clipped = (flows[:-1] + shares * np.diff(flows))[(shares > 0) & (shares < 1)]
    nodes = np.concatenate(
        [
            np.linspace(0, 3 * duty, _NODES),
            np.geomspace(3 * duty, MOST_FLOW * duty, _NODES // 4),
            [STALLED_FLOW, *(flow for flow, _ in conduit.curve)],
            _flow(conduit, np.zeros(1)),
            flows,
            clipped,
        ]
    )
    return np.unique(nodes[(nodes >= 0) & (nodes <= MOST_FLOW * duty)])


def _lift(conduit: Conduit, flows: Floats) -> Floats:
    """Return flow times head at full speed. EPANET bills a negative head as a positive one."""
    if conduit.law == tables.POWER_PUMP:
        return np.where(flows >= STALLED_FLOW, conduit.lift, 0.0)
    if conduit.law == tables.TABLE_PUMP:
        return np.abs(flows * _continued(flows, *np.array(conduit.curve).T))
    return np.abs(flows * (conduit.lift - conduit.resistance * flows**conduit.exponent))


def _flow(conduit: Conduit, gains: Floats) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        if conduit.law == tables.POWER_PUMP:
            return conduit.lift / np.maximum(gains, 0)
        if conduit.law == tables.TABLE_PUMP:
            flows, heads = np.array(conduit.curve[::-1]).T
            return np.where(gains > conduit.shutoff, 0.0, _continued(gains, heads, flows))
        return (np.maximum(conduit.lift - gains, 0) / conduit.resistance) ** (1 / conduit.exponent)


def _continued(x: Floats, xs: Floats, ys: Floats) -> Floats:
    """Interpolate on a broken line, which is continued straight past its ends."""
    k = np.clip(np.searchsorted(xs, x), 1, len(xs) - 1)
    return ys[k - 1] + (x - xs[k - 1]) * (np.diff(ys) / np.diff(xs))[k - 1]

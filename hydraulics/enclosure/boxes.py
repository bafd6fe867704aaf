"""Enclosing a zone's flows and costs over boxes of its tanks' volumes."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.enclosure.pumps import PumpCurve
from hydraulics.enclosure.zones import Solutions, Zone
from hydraulics.stepping import STALLED_FLOW
from hydraulics.units import HOUR

# What EPANET's solution may differ by from an exact one, and the verdict's own tolerances.
HEAD_ERROR = 0.005  # m
_LEAST_FLOW_ERROR = 1e-4  # relative; with a loose accuracy in the file, a tenth of that accuracy
_SEEPAGE = 1e-6  # m3/s that closed links let into or out of a district
_PRESSURE_SLACK = 0.005 + HEAD_ERROR  # m, beyond what the kernel's limits grant already
_POWER_SLACK = 0.01  # kW
_ANY_FLOW = 1e3  # m3/s, where nothing is known
_DISORDER = 0.05  # m by which a head may fall as the levels rise, before the box is distrusted


@dataclass(frozen=True)
class Boxes:
    """A row for each box. The second axis of an interval holds its low and its high end."""

    periods: Ints
    controls: Ints  # rows of a table of the scheduled links' settings
    volumes: Floats  # (boxes, 2, tanks) m3, or `EMPTY` or `FULL`
    flows: Floats  # (boxes, 2, arcs) m3/s
    costs: Floats  # (boxes, 2, arcs) per s, at the two flows: the ends of a line under the cost

    def __len__(self) -> int:
        return len(self.periods)

    def rows(self, chosen: Ints | Bools) -> "Boxes":
        return Boxes(*(column[chosen] for column in vars(self).values()))

    @staticmethod
    def joined(shares: Sequence["Boxes"]) -> "Boxes":
        return Boxes(*map(np.concatenate, zip(*(vars(x).values() for x in shares), strict=True)))


@dataclass(frozen=True)
class Enclosed:
    boxes: Boxes
    possible: Bools  # false where every state of the box breaks a limit
    distrusted: int  # boxes whose corners contradict the comparison principle


def flow_error(zone: Zone) -> float:
    return max(_LEAST_FLOW_ERROR, zone.system.network.options.accuracy / 10)


@functools.cache
def corner_patterns(tanks: int, inflows: bool = True) -> tuple[Bools, Ints]:
    """The corners that are solved, as (corners, tanks) with true for the high end; and their roles.

    The roles are (2, 1 + tanks) corners: the lowest and the highest; and for each tank, where its
    inflow is least and most. Without `inflows`, only the first two corners are solved.
    """
    own = np.eye(tanks, dtype=bool)[: tanks * inflows]
    wanted = np.vstack([np.zeros(tanks, bool), own, np.ones(tanks, bool), ~own])
    distinct = list(dict.fromkeys(map(tuple, wanted)))
    roles = np.array([distinct.index(tuple(row)) for row in wanted]).reshape(2, -1)
    return np.array(distinct, dtype=bool).reshape(len(distinct), tanks), roles


def unknown_boxes(zone: Zone, periods: Ints, controls: Ints, volumes: Floats) -> Boxes:
    """With the flows that hold whatever the hydraulics, and no costs yet."""
    flows = np.empty((len(periods), 2, zone.balances.shape[1]))
    flows[:, 0], flows[:, 1], flows[:, 0, zone.pump_arcs] = -_ANY_FLOW, _ANY_FLOW, 0
    # An inflow that has nowhere to go is forced through closed links, and is lost or misplaced.
    stray = -zone.demands[:, 0].sum(axis=1)[:, None, None]
    consumed = zone.demands.sum(axis=1, keepdims=True) + stray * np.array([[-1], [1]])
    consumed[:, :, zone.leaky] += _ANY_FLOW * np.array([[-1], [1]])
    flows[:, :, zone.district_arcs] = _widened(consumed, flow_error(zone), _SEEPAGE)[periods]
    return Boxes(periods, controls, volumes, flows, np.zeros_like(flows))


def enclose(zone: Zone, table: Floats, boxes: Boxes, inflows: bool = True) -> Enclosed:
    """Narrow boxes of one period, whose flows already hold. `table` has each control's settings."""
    patterns, roles = corner_patterns(len(zone.tanks), inflows)
    corners = np.where(patterns, boxes.volumes[:, 1:], boxes.volumes[:, :1])
    corners = corners.reshape(len(boxes) * len(patterns), len(zone.tanks))
    settings = np.repeat(table[boxes.controls], len(patterns), axis=0)
    solutions = zone.solve(int(boxes.periods[0]), corners, settings)
    rows = np.arange(len(boxes))[:, None, None] * len(patterns) + roles
    return enclosed_by(zone, table, boxes, solutions, rows)


def enclosed_by(
    zone: Zone, table: Floats, boxes: Boxes, solutions: Solutions, rows: Ints
) -> Enclosed:
    """As `enclose`, from corners that are solved. `rows` has those of each box, by their roles."""
    period, extremes = int(boxes.periods[0]), rows[:, :, 0]
    speeds, heads = zone.speeds(period, table[boxes.controls]), solutions.heads[extremes]
    found = _at_corners(zone, solutions, rows)
    gains = heads[:, :, 1] - heads[:, ::-1, 0] + 2 * HEAD_ERROR * np.array([[-1], [1]])
    pumped = found[:, :, zone.pump_arcs]
    for k, curve, running in _running(zone, speeds):
        flows = curve.flow_against(gains[running, ::-1, k])
        flows[flows[:, 0] < STALLED_FLOW, 0] = 0
        pumped[running, :, k] = np.where(np.isnan(flows), [0, curve.flows[-1]], flows)

    flows = _balanced(zone, _common(boxes.flows, found))
    distrusted = (flows[:, 0] > flows[:, 1]).any(axis=1)
    distrusted |= ((heads[:, 0] > heads[:, 1] + _DISORDER).any(axis=1) & (speeds > 0)).any(axis=1)
    flows[distrusted] = boxes.flows[distrusted]
    flows[:, :, zone.pump_arcs] *= (speeds > 0)[:, None]

    # The pressures are highest where every tank is highest, and lowest where every one is lowest.
    breaches = solutions.breaches[extremes[:, 1], 0], solutions.breaches[extremes[:, 0], 1]
    possible = ~(np.fmax(*breaches) > _PRESSURE_SLACK)
    costs, least_power = _costs(zone, period, speeds, flows)
    system = zone.system
    for cap, meter in zip(system.power_caps, system.meters, strict=False):
        most = cap.kilowatts[zone.times[period] // system.clock.step]
        possible &= least_power @ meter <= most * (1 + flow_error(zone)) + _POWER_SLACK
    narrowed = Boxes(boxes.periods, boxes.controls, boxes.volumes, flows, costs)
    return Enclosed(narrowed, possible, int((distrusted & possible).sum()))


def _at_corners(zone: Zone, solutions: Solutions, rows: Ints) -> Floats:
    """The flows of all arcs but the pumps', which are left at zero. NaN is an unknown end."""
    flows, tanks = solutions.flows[rows[:, :, 0]], np.arange(rows.shape[2] - 1)
    flows[:, :, : len(zone.tanks)] = np.nan
    flows[:, :, tanks] = solutions.flows[rows[:, :, 1:], tanks]
    flows[:, :, zone.pump_arcs] = 0
    consumed, terminals = flows[:, :, zone.district_arcs], slice(len(zone.terminals))
    consumed = np.stack([consumed.min(axis=1), consumed.max(axis=1)], axis=1)
    # A terminal's error scales with all that the zone moves. One that is shut off has none.
    moved = np.fmax.reduce(np.abs(solutions.flows[rows[:, :, 0]]), axis=(1, 2))[:, None, None]
    error = (flow_error(zone) * moved + _SEEPAGE) * (flows[:, :, terminals] != 0)
    flows[:, :, terminals] = _widened(flows[:, :, terminals], 0, error)
    flows[:, :, zone.district_arcs] = _widened(consumed, 0, flow_error(zone) * moved + _SEEPAGE)
    return flows


def _widened(intervals: Floats, relative: float, absolute: Floats | float) -> Floats:
    return intervals + (relative * np.abs(intervals) + absolute) * np.array([[-1], [1]])


def _common(one: Floats, other: Floats) -> Floats:
    return np.stack([np.fmax(one[:, 0], other[:, 0]), np.fmin(one[:, 1], other[:, 1])], axis=1)


def _balanced(zone: Zone, flows: Floats) -> Floats:
    """Narrow each arc to what the others of its districts leave for it."""
    low, high = np.ascontiguousarray(flows.transpose(1, 2, 0))
    for balance in (*zone.balances, *zone.balances[-2::-1]):
        feeds, draws = np.flatnonzero(balance > 0), np.flatnonzero(balance < 0)
        surplus = high[feeds].sum(axis=0) - low[draws].sum(axis=0) + 1e-12
        deficit = high[draws].sum(axis=0) - low[feeds].sum(axis=0) + 1e-12
        for arcs, fall, rise in ((feeds, surplus, deficit), (draws, deficit, surplus)):
            least, most = high[arcs] - fall, low[arcs] + rise
            low[arcs], high[arcs] = np.maximum(low[arcs], least), np.minimum(high[arcs], most)
    return np.ascontiguousarray(np.stack([low, high]).transpose(2, 0, 1))


def _costs(zone: Zone, period: int, speeds: Floats, flows: Floats) -> tuple[Floats, Floats]:
    """The lines under each arc's cost, and (boxes, pumps) the least kW."""
    system, costs, least_power = zone.system, np.zeros_like(flows), np.zeros_like(speeds)
    for k, curve, running in _running(zone, speeds):
        arc = zone.pump_arcs.start + k
        price = system.prices[zone.pumps[k]][zone.times[period] // system.clock.slot]
        ranges = np.minimum(np.ascontiguousarray(flows[running, :, arc]), curve.flows[-1])
        flows[running, :, arc], under = ranges, curve.power_lines(ranges, below=True)
        least_power[running, k] = under.min(axis=1)
        line = under if price >= 0 else curve.power_lines(ranges, below=False)
        costs[running, :, arc] = line * price / HOUR
    # Only what leaves a reservoir is paid for, so the cost is over both zero and this line.
    sources = slice(len(zone.tanks), len(zone.terminals))
    mostly_gives = flows[:, :, sources].sum(axis=1, keepdims=True) < 0
    costs[:, :, sources] = -flows[:, :, sources] * mostly_gives * system.treatment_prices
    return costs, least_power


def _running(zone: Zone, speeds: Floats) -> list[tuple[int, PumpCurve, Ints]]:
    """Each pump at each of its speeds, with the rows in which it has that speed."""
    network = zone.system.network
    return [
        (k, _curve(network.links[name], speed, network.options), np.flatnonzero(own == speed))
        for k, (name, own) in enumerate(zip(zone.pumps, speeds.T, strict=True))
        for speed in np.unique(own[own > 0]).tolist()
    ]


_curve = functools.lru_cache(maxsize=1024)(PumpCurve.of)

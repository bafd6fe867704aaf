"""From one of EPANET's solutions to the next, for boxes of volumes instead of single states.

When a tank may fill, the time of the next solution is an interval too, and each thing that may
happen next is a branch of its own. To keep the branches narrow, a volume is also held as the value
that it would reach at the end of the slot, going on at a fixed rate. So is the priced cost.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from consigne.hydraulics.compiled.caching import compiled_once
from consigne.runtime.arrays import Bools, Floats, Ints

_ROUNDING = 0.5  # s: EPANET rounds the time at which a tank fills to a whole second
_TOP_UP = 1.0  # s: it then fills a tank that is this near to full
_SLOT_ENDS, _STEP_ENDS = -2, -1  # what may come next, besides the filling of tank 0, 1 or 2
_helper = njit(_nrt=False)


class Branches(NamedTuple):
    """Branches, with a row for each. An interval's second axis holds its two ends."""

    origins: Ints  # the box that it comes from
    events: Ints  # how many times a tank has filled in this slot
    full: Ints  # a bit for each tank that is full
    left: Floats  # (rows, 2) s to the end of the slot
    volumes: Floats  # (rows, 2, tanks) m3 now; infinite for a full tank
    projected: Floats  # (rows, 2, tanks) m3
    rates: Floats  # (rows, tanks) m3/s
    costs: Floats  # (rows, 2): the projected cost in this slot, at least; and its rate
    least_rates: Floats  # of cost, so far in this slot: a better guide where times are ill known
    gifts: Floats  # the most that the water which tanks have had for nothing is worth

    @staticmethod
    def blank(count: int, tanks: int) -> "Branches":
        wholes = (np.zeros(count, dtype=np.int64) for _ in range(3))
        shapes = (2,), (2, tanks), (2, tanks), (tanks,), (2,), (), ()
        return Branches._make([*wholes, *(np.zeros((count, *shape)) for shape in shapes)])

    def rows(self, chosen: Ints) -> "Branches":
        return Branches._make(column.take(chosen, axis=0) for column in self)


class Slot(NamedTuple):
    seconds: float
    hydraulic_step: float
    room: Floats  # (2, tanks) m3
    may_fill: Bools
    may_stay_open: Bools  # when it is full
    prices: Floats  # of a m3 in each tank; none is negative where the tank may fill


def first_instants(origins: Ints, volumes: Floats, slot: Slot) -> Branches:
    """Begin a branch from each box, for each set of its tanks that may be the full ones."""
    tanks, top = volumes.shape[2], slot.room[1]
    sets, bits = np.arange(2**tanks), 1 << np.arange(tanks)
    must, may = ((volumes == np.inf) @ bits).T[:, :, None]
    rows, full = np.nonzero((sets & must == must) & (sets | may == may))
    is_full = (full[:, None] & bits > 0)[:, None]
    out = Branches.blank(len(rows), tanks)
    out.origins[:], out.full[:] = origins[rows], full
    out.left[:], out.least_rates[:] = slot.seconds, np.inf
    out.projected[:] = np.minimum(volumes.take(rows, axis=0), top)
    out.volumes[:] = out.projected
    np.copyto(out.projected, top, where=is_full)
    np.copyto(out.volumes, np.inf, where=is_full)
    return out


def next_instants(now: Branches, flows: Floats, costs: Floats, slot: Slot) -> Branches:
    """Follow each branch to EPANET's next solution, under these inflows and least priced rates."""
    flows, costs = np.ascontiguousarray(flows), np.ascontiguousarray(costs)
    capacity, count = 0, len(flows) * 5 // 4 + 64
    while count > capacity:  # the kernel writes the branches that fit, and counts them all
        capacity, out = count, Branches.blank(count, flows.shape[2])
        count = advance(now, flows, costs, slot, out)
    return Branches._make(column[:count] for column in out)


# Rows of the scratch table, which has a column for each tank. Each interval takes two.
_INFLOW, _HELD, _PROJECTED, _AHEAD, _REACHED, _RATE = 0, 2, 4, 6, 8, 10


@compiled_once()
def advance(now: Branches, flows: Floats, costs: Floats, slot: Slot, out: Branches) -> int:
    tanks, count, top = flows.shape[2], 0, slot.room[1]
    own = np.empty((_RATE + 1, tanks))
    for row in range(len(flows)):
        if costs[row] == np.inf:
            continue
        # EPANET overlooks a tank that would fill in under half a second, and lets it spill.
        near = 0
        for t in range(tanks):
            high, filling = now.volumes[row, 1, t], flows[row, 1, t]
            is_near = filling > 0 and top[t] - _ROUNDING * filling <= high < np.inf
            near |= (is_near and slot.may_fill[t]) << t
        for overlooked in range(near + 1):
            if overlooked | near != near:
                continue
            rate, gift = _load(now, row, flows, overlooked, slot, own)
            for event in range(_SLOT_ENDS, tanks):
                times = _times(now.left[row, 0], now.left[row, 1], event, slot, own)
                if times[0] <= times[1] and times[2] <= times[3]:
                    cost = costs[row] + rate
                    count = _emit(now, row, event, times, cost, gift, slot, own, out, count)
    return count


@_helper
def _load(
    now: Branches, row: int, flows: Floats, overlooked: int, slot: Slot, own: Floats
) -> tuple[float, float]:
    """Fill the scratch table. Return the worth of a second's spill, and of the free water."""
    spilt = gift = 0.0
    for t in range(flows.shape[2]):
        at_top, top = (now.full[row] | overlooked) >> t & 1, slot.room[1, t]
        own[_RATE, t] = 0.0 if at_top else now.rates[row, t]
        for side in range(2):
            own[_INFLOW + side, t] = min(flows[row, side, t], 0.0 if at_top else np.inf)
            own[_HELD + side, t] = top if at_top else now.volumes[row, side, t]
            own[_PROJECTED + side, t] = top if at_top else now.projected[row, side, t]
        if at_top:
            spilt += slot.prices[t] * max(flows[row, 0, t], 0.0)
        if overlooked >> t & 1:
            own[_INFLOW, t] = 0.0
            gift += slot.prices[t] * _ROUNDING * flows[row, 1, t]
    return spilt, gift


@_helper
def _times(
    least: float, most: float, event: int, slot: Slot, own: Floats
) -> tuple[float, float, float, float]:
    """Enclose the seconds until an event, and those then left. Either interval may be empty."""
    top, short, long = slot.room[1], 1.0, min(slot.hydraulic_step, most)
    if event == _SLOT_ENDS:
        short, soonest, latest = max(least, 1.0), 0.0, 0.0
    elif event == _STEP_ENDS:
        short = slot.hydraulic_step
        soonest, latest = max(least - short, 1.0), most - short
    elif slot.may_fill[event] and own[_INFLOW + 1, event] > 0:
        lacking = top[event] - own[_HELD + 1, event]
        short = max(lacking / own[_INFLOW + 1, event] - _ROUNDING, 1.0)
        soonest, latest = 1.0, most - short
    else:
        soonest, latest = 1.0, 0.0
    if short > long or soonest > latest:
        return short, long, soonest, latest

    for t in range(len(top)):  # no tank fills any sooner
        if slot.may_fill[t] and own[_INFLOW, t] > 0:
            long = min(long, (top[t] - own[_HELD, t]) / own[_INFLOW, t] + _ROUNDING)
    if event >= 0:
        soonest = max(least - long, 1.0)
    for t in range(len(top)):
        low, high = own[_INFLOW, t], own[_INFLOW + 1, t]
        middle, half = (high + low) / 2, (high - low) / 2
        turn = middle - own[_RATE, t]
        own[_AHEAD, t] = own[_PROJECTED, t] + min(turn * least, turn * most) - half * long
        own[_AHEAD + 1, t] = own[_PROJECTED + 1, t] + max(turn * least, turn * most) + half * long
        if slot.may_fill[t] and middle > 0:
            soonest = max(soonest, (own[_AHEAD, t] - top[t] - _ROUNDING * high) / middle)
            if t == event:
                latest = min(latest, (own[_AHEAD + 1, t] - top[t] + _ROUNDING * high) / middle)
    return max(short, least - latest), min(long, most - soonest), soonest, latest


@_helper
def _reach(
    event: int, times: tuple[float, float, float, float], slot: Slot, own: Floats
) -> tuple[int, int]:
    """Find the next volumes. Return the tanks that must then be full, and those that may; or -1."""
    (short, long, soonest, latest), top = times, slot.room[1]
    must = may = 0
    for t in range(len(top)):
        low, high = own[_INFLOW, t], own[_INFLOW + 1, t]
        early, late = soonest * (low + high) / 2, latest * (low + high) / 2
        least = max(own[_AHEAD, t] - max(early, late), own[_HELD, t] + min(low * short, low * long))
        most = own[_HELD + 1, t] + max(high * short, high * long)
        most = min(own[_AHEAD + 1, t] - min(early, late), most)
        if most < slot.room[0, t] or (least > top[t] and not slot.may_fill[t]):
            may = -1
        elif slot.may_fill[t]:
            fills = t == event or (low >= 0 and least + _TOP_UP * low >= top[t])
            must |= (fills and not slot.may_stay_open[t]) << t
            may |= (t == event or (high >= 0 and most + _TOP_UP * high >= top[t])) << t
        least, most = min(least, most), max(least, most)  # round-off may have crossed them
        own[_REACHED, t] = min(max(least, slot.room[0, t]), top[t])
        own[_REACHED + 1, t] = min(most, top[t])
    return must, may


@_helper
def _emit(
    now: Branches,
    row: int,
    event: int,
    times: tuple[float, float, float, float],
    rate: float,
    gift: float,
    slot: Slot,
    own: Floats,
    out: Branches,
    count: int,
) -> int:
    """Write a branch for each set of tanks that may be full after an event."""
    (short, long, soonest, latest), (must, may) = times, _reach(event, times, slot, own)
    least, most = max(now.left[row, 0], soonest + short), min(now.left[row, 1], latest + long)
    # A change of rate is reckoned over the time passed or the time left, whichever is better known.
    keeps_rates = event != _SLOT_ENDS and long - short < most - least
    first, last = (short, long) if keeps_rates else (least, most)
    change = rate - now.costs[row, 1]
    cost = now.costs[row, 0] + min(change * first, change * last)
    for full in range(may + 1):
        if full & must != must or full | may != may:
            continue
        k, count = min(count, len(out.full) - 1), count + 1
        out.origins[k], out.events[k] = now.origins[row], now.events[row] + (event >= 0)
        out.full[k], out.left[k, 0], out.left[k, 1] = full, soonest, latest
        out.costs[k, 0], out.costs[k, 1] = cost, now.costs[row, 1] if keeps_rates else rate
        out.least_rates[k], out.gifts[k] = min(now.least_rates[row], rate), now.gifts[row] + gift
        for t in range(own.shape[1]):
            middle = (own[_INFLOW, t] + own[_INFLOW + 1, t]) / 2
            out.rates[k, t] = 0.0 if full >> t & 1 else own[_RATE, t] if keeps_rates else middle
            for side in range(2):
                turn = own[_INFLOW + side, t] - own[_RATE, t]
                kept = own[_PROJECTED + side, t] + turn * (long if (turn > 0) == side else short)
                out.volumes[k, side, t] = own[_REACHED + side, t]
                out.projected[k, side, t] = kept if keeps_rates else own[_AHEAD + side, t]
                if full >> t & 1:
                    out.volumes[k, side, t], out.projected[k, side, t] = np.inf, slot.room[1, t]
            if full >> t & 1:
                out.gifts[k] += slot.prices[t] * _TOP_UP * own[_INFLOW + 1, t]
    return count

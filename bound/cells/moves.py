"""Where boxes of volumes can be at the end of a decision step, and the least that it costs.

Costs here are priced: what the tanks gain is taken off them, at the step's prices of water.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from consigne.bound.cells.instants import Branches, Slot, first_instants, next_instants
from consigne.bound.cells.lattice import Lattice
from consigne.bound.controls import Controls
from consigne.bound.day import Day
from consigne.bound.enclosure.boxes import Boxes, enclosed_by, unknown_boxes
from consigne.bound.enclosure.zones import Zone
from consigne.bound.tuning import CELLS
from consigne.runtime.arrays import Batch, Floats, Ints


@dataclass(frozen=True)
class Moves(Batch):
    origins: Ints  # the box that each comes from
    volumes: Floats  # (moves, 2, tanks)
    costs: Floats


@dataclass(frozen=True)
class Mover:
    """Moves boxes through one step. Each is first widened to cells of `lattice`, to share work."""

    day: Day
    controls: Controls  # of the whole network
    lattice: Lattice
    step: int
    prices: Floats

    def moves(self, volumes: Floats) -> Moves:
        """Move each box to the end of the step, under every control that is allowed."""
        allowed = np.flatnonzero(self.controls.allowed[self.step])
        controls, count = allowed.repeat(len(volumes)), len(allowed) * len(volumes)
        moves = Moves(np.arange(count), np.tile(volumes, (len(allowed), 1, 1)), np.zeros(count))
        for number, (period, seconds) in enumerate(self.day.slots(self.step)):
            before = _merged(moves) if number else moves
            moves = self._through_slot(period, seconds, controls, before)
        return Moves(moves.origins % len(volumes), moves.volumes, moves.costs)

    def _through_slot(self, period: int, seconds: float, controls: Ints, before: Moves) -> Moves:
        day, step = self.day, float(self.day.system.network.times.hydraulic_step)
        slot = Slot(seconds, step, day.room, day.may_fill, day.may_stay_open, self.prices)
        now = first_instants(before.origins, before.volumes, slot)
        most, ended = CELLS.most_branches * len(now.full), [before.rows(before.origins[:0])]
        while len(now.full):
            chosen = controls[now.origins]
            flows, costs = self._rates(period, chosen, now.volumes, self.prices[None])
            now = next_instants(now, flows, costs[:, 0], slot)
            is_over, patience = now.left[:, 1] == 0, CELLS.most_events * (len(now.full) < most)
            is_tangled = ~is_over & (now.events > patience)
            paid = np.maximum(now.costs[:, 0], now.least_rates * seconds) - now.gifts
            ended.append(Moves(now.origins, now.volumes, paid).rows(np.flatnonzero(is_over)))
            if is_tangled.any():
                own = now.rows(np.flatnonzero(is_tangled))
                ended.append(self._as_mixture(period, controls[own.origins], own, slot))
            now = now.rows(np.flatnonzero(~(is_over | is_tangled)))
        moves, spent = Moves.joined(ended), np.zeros(len(controls))
        spent[before.origins] = before.costs
        return Moves(moves.origins, moves.volumes, moves.costs + spent[moves.origins])

    def _as_mixture(self, period: int, controls: Ints, now: Branches, slot: Slot) -> Moves:
        """Move branches to the end of the slot, as any mixture of the states in their reach.

        A tank cannot gain more than it has room for. So part of its price may be put on that room
        instead of on its inflow, and the best of some such shares is taken.
        """
        day, rows, volumes = self.day, np.arange(len(controls)), np.clip(now.volumes, *slot.room)
        shares = itertools.product(*(CELLS.shares if own else [1] for own in day.may_fill))
        prices, reach = np.array(list(shares)) * self.prices, np.tile(day.room, (len(rows), 1, 1))
        for _ in range(CELLS.reach_rounds):
            states = first_instants(rows, day.with_states(reach), slot)
            flows, rates = self._rates(period, controls[states.origins], states.volumes, prices)
            flows[~np.isfinite(rates[:, 0])] = 0
            starts = np.searchsorted(states.origins, rows)
            low = np.minimum.reduceat(np.minimum(flows[:, 0], 0), starts)
            high = np.maximum.reduceat(np.maximum(flows[:, 1], 0), starts)
            inflows = np.stack([low, high * (1 + day.free_share)], axis=1)
            reach = np.clip(volumes + inflows * now.left[:, 1, None, None], *day.room)
        rates = np.minimum.reduceat(rates, starts) - (day.free_share * high) @ np.abs(prices).T
        totals = (
            cost[:, None] + ((rates - rate[:, None])[:, :, None] * now.left[:, None]).min(axis=2)
            for cost, rate in (now.costs.T, (now.least_rates * slot.seconds, now.least_rates))
        )
        paid = np.maximum(*totals) - (reach[:, 1] - volumes[:, 0]) @ (self.prices - prices).T
        moves = Moves(now.origins, day.with_states(reach), paid.max(axis=1) - now.gifts)
        return moves.rows(np.flatnonzero(np.isfinite(moves.costs)))

    def _rates(
        self, period: int, controls: Ints, volumes: Floats, prices: Floats
    ) -> tuple[Floats, Floats]:
        """Enclose the tanks' inflows, and the least priced cost a second at each row of prices.

        That cost is infinite where the box is not possible.
        """
        zone, table, spans = self.controls.zone, self.controls.settings, self.lattice.spans(volumes)
        chosen, back = _distinct(controls, spans.reshape(len(spans), -1))
        controls, spans = controls[chosen], spans[chosen]
        volumes = self.lattice.volumes(spans)
        boxes = unknown_boxes(zone, np.full(len(chosen), period), controls, volumes)

        patterns = zone.districts.corners.patterns
        points = np.where(spans == 0, 0, spans + np.array([[0], [1]]))[:, ::-1]
        points, corners = (
            np.where(patterns, x[:, 1:], x[:, :1]).reshape(-1, x.shape[2])
            for x in (points, volumes)
        )
        controls = np.repeat(controls, len(patterns))
        solved, places = _distinct(controls, points)
        solutions = zone.solve(period, corners[solved], table[controls[solved]])
        found = enclosed_by(zone, table, boxes, solutions, places.reshape(len(boxes), -1))
        rates = np.stack([_priced(zone, found.boxes, each) for each in prices], axis=1)
        rates[~found.possible] = np.inf
        return found.boxes.flows[:, :, : volumes.shape[2]].take(back, axis=0), rates[back]


def _priced(zone: Zone, boxes: Boxes, prices: Floats) -> Floats:
    """Return the least cost per second of each box, less the worth of what its tanks gain."""
    balances, terminals = zone.districts.balances, np.r_[prices, zone.system.treatment_prices]
    # A district's balance may be added at any price. That of its water cancels the most width.
    own = (terminals[row != 0] for row in balances[:, : len(terminals)])
    districts = np.array([np.median(each) if len(each) else 0.0 for each in own])
    worth = np.pad(prices, (0, balances.shape[1] - len(prices)))
    priced = boxes.costs - boxes.flows * (worth + districts @ balances)
    return np.minimum(priced[:, 0], priced[:, 1]) @ np.ones(len(worth))


def _distinct(controls: Ints, numbers: Ints) -> tuple[Ints, Ints]:
    """Return the index of each distinct row, and the place of every row among those."""
    keys = controls
    for column in np.ascontiguousarray(numbers.T):
        if keys.max() > 2**40:  # or the next column might overflow it
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * (np.ptp(column) + 1) + column - column.min()
    _, chosen, back = np.unique(keys, return_index=True, return_inverse=True)
    return chosen, back


def _merged(moves: Moves) -> Moves:
    """Merge all the moves from each box into one move that covers them."""
    if not len(moves.origins):
        return moves
    moves = moves.rows(np.argsort(moves.origins, kind="stable"))
    starts = np.flatnonzero(np.diff(moves.origins, prepend=-1))
    low = np.minimum.reduceat(moves.volumes[:, 0], starts)
    high = np.maximum.reduceat(moves.volumes[:, 1], starts)
    costs = np.minimum.reduceat(moves.costs, starts)
    return Moves(moves.origins[starts], np.stack([low, high], axis=1), costs)

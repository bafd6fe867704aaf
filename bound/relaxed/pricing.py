"""Raising the relaxation's bound: better prices, then narrower boxes where they are needed."""

import math
from collections.abc import Callable

import numpy as np

from consigne.bound.cells.lattice import least_worth
from consigne.bound.controls import Controls, unlisted_controls, zone_controls
from consigne.bound.day import Day
from consigne.bound.enclosure.zones import zone_members
from consigne.bound.relaxed.cover import Cover, box_effort
from consigne.bound.relaxed.master import better_prices
from consigne.bound.relaxed.reach import Impossible, narrowed_reach
from consigne.bound.relaxed.relaxation import Priced, Relaxation
from consigne.bound.tuning import TUNING
from consigne.runtime.allowance import Allowance
from consigne.runtime.arrays import Floats, Ints
from consigne.runtime.errors import listed
from consigne.subnet_worker.model.penalties import dearest_pumping


class Pricing:
    def __init__(self, day: Day, allowance: Allowance) -> None:
        self._day, self._water = day, dearest_pumping(day.system)[0] or 1.0
        zones = sorted(zone_members(day.system), key=lambda each: min(each[1]))
        self.covers = [Cover(day, _controls(day, *zone), allowance) for zone in zones]
        self._relaxation = Relaxation(day, self.covers)
        self._prices = np.zeros(self._relaxation.limits.shape[1])
        self._radius, self._zones = TUNING.first_radius * self._water, list[Priced]()
        may_earn = any((prices < 0).any() for prices in day.system.prices.values())
        self.value, self._error, self.is_done = -math.inf if may_earn else 0.0, 0.0, False
        self.effort = sum(len(each.boxes) * box_effort(each.zone) for each in self.covers)
        self.round_effort = min(max(TUNING.first_effort, self.effort / 3), TUNING.most_effort)

    def improve(self, allowance: Allowance) -> None:
        """Make one round, and raise `Impossible` if the relaxation proves to have no solution."""
        relaxation, can_split = self._relaxation, True
        if self._zones:
            can_split = sum(self._split(allowance) for _ in range(TUNING.batches)) > 0
            self.round_effort = min(self.round_effort * TUNING.growth, TUNING.most_effort)
        relaxation.reach = narrowed_reach(self._day, self.covers, relaxation.reach)
        radius = max(self._radius, TUNING.least_radius * self._water)
        enough = TUNING.price_error * self._error
        self._prices, self._radius, settled = better_prices(
            relaxation, self._water, self._prices, radius, enough, allowance
        )
        self.effort += TUNING.master_rounds * TUNING.row_effort * len(self._prices)
        value = self._price()
        self.value = max(self.value, value)
        if value > self._dearest():
            raise Impossible(self._why_impossible())
        error = sum(_error(*pair) for pair in zip(self.covers, self._zones, strict=True))
        self._error = min(error, abs(value)) * can_split
        self.is_done = settled and self._error <= TUNING.least_error * abs(value)

    def by_step(self) -> tuple[Floats, Floats]:
        """Return the volumes in reach at each decision and the horizon, and each step's prices."""
        relaxation, firsts = self._relaxation, self._first_periods
        return relaxation.reach[firsts], -self._prices[relaxation.storage[firsts[:-1]]]

    def cost_to_go(self) -> Callable[[int, Floats], Floats]:
        """Return a function that bounds what is still to pay after a step, from each box."""
        constants, slopes = self._relaxation.cost_to_go(self._prices)
        periods, room = self._first_periods[1:], self._day.room
        return lambda k, boxes: constants[periods[k]] + least_worth(boxes, room, slopes[periods[k]])

    @property
    def _first_periods(self) -> Ints:
        return np.searchsorted(self._day.steps, np.arange(self._day.clock.steps + 1))

    def _price(self) -> float:
        width_price = TUNING.width_price * self._water
        value, self._zones = self._relaxation.lagrangian(self._prices, width_price)
        return value

    def _split(self, allowance: Allowance) -> bool:
        """Split the boxes likeliest to be their period's cheapest. Return whether any were."""
        numbers = sum(2 * x.boxes.flows.size + x.boxes.volumes.size for x in self.covers)
        gains = np.concatenate(list(map(_split_gains, self.covers, self._zones)))
        counts = [len(cover.boxes) for cover in self.covers]
        efforts = np.repeat([cover.split_effort for cover in self.covers], counts)
        order, chosen = np.argsort(-gains, kind="stable"), np.zeros(len(gains), dtype=bool)
        chosen[order] = np.cumsum(efforts[order]) <= self.round_effort / TUNING.batches
        chosen &= (gains > 0) & (numbers < TUNING.most_numbers)
        for cover, own in zip(self.covers, np.split(chosen, np.cumsum(counts)[:-1]), strict=True):
            if own.any():
                cover.split(np.flatnonzero(own), allowance)
        self.effort += float(efforts[chosen].sum())
        self._price()
        return bool(chosen.any())

    def _dearest(self) -> float:
        """Return a cost that no solution of the relaxation reaches."""
        rates = sum(x.boxes.costs.max(axis=1).sum(axis=1).max() for x in self.covers)
        return max(float(rates), 0) * self._day.clock.horizon * 1.01 + self._water

    def _why_impossible(self) -> str:
        """Name the tanks and the time whose prices have grown without limit."""
        day, water = self._day, -self._prices[self._relaxation.storage]
        binding = np.abs(water) > np.abs(water).max(initial=0) / 4
        tanks = [tank.id for tank, own in zip(day.tanks, binding.T, strict=True) if own.any()]
        if not tanks:
            return "No mixture of the links' settings keeps within the limits."
        last = np.flatnonzero(binding.any(axis=1))[-1]
        when = day.clock.text(day.times[last] + day.seconds[last])
        what = "brings enough water to" if water[binding].sum() > 0 else "takes enough water from"
        noun = "tank" if len(tanks) == 1 else "tanks"
        return (
            f"By {when}, no mixture of the links' settings {what} {noun} {listed(tanks)} "
            "for the limits on levels to be met."
        )


def _controls(day: Day, nodes: set[str], links: set[str]) -> Controls:
    found = zone_controls(day, nodes, links, TUNING.most_controls)
    if found and found.allowed[day.steps].sum() * box_effort(found.zone) <= TUNING.most_listing:
        return found
    return unlisted_controls(day, nodes, links)


def _split_gains(cover: Cover, priced: Priced) -> Floats:
    """Estimate what splitting each box would gain, for each unit of effort."""
    gains = TUNING.error_share * priced.errors + priced.least[cover.boxes.periods] - priced.values
    return np.where(cover.can_split(), gains / cover.split_effort, 0)


def _error(cover: Cover, priced: Priced) -> float:
    """Estimate how much more the zone would cost, if its boxes had no width."""
    narrow = cover.least_by_period(priced.values + priced.errors * cover.zone.is_solved)
    return float((narrow - priced.least).sum())

"""Raising the relaxation's bound: better prices, then narrower boxes where those prices need them."""

import math

import numpy as np

from coordinator.bound.relaxed.cover import Cover, box_effort
from coordinator.bound.controls import zone_controls
from coordinator.bound.day import Day
from coordinator.bound.relaxed.master import better_prices
from coordinator.bound.relaxed.reach import Impossible, narrowed_reach
from coordinator.bound.relaxed.relaxation import Priced, Relaxation
from coordinator.bound.tuning import TUNING
from hydraulics.arrays import Floats
from hydraulics.enclosure.zones import zone_members
from hydraulics.errors import listed
from hydraulics.runtime.allowance import Allowance
from subnet_worker.model.penalties import dearest_pumping


class Pricing:
    def __init__(self, day: Day, allowance: Allowance) -> None:
        self._day, self.covers = day, list[Cover]()
        for nodes, links in sorted(zone_members(day.system), key=lambda each: min(each[1])):
            self.covers.append(Cover(day, zone_controls(day, nodes, links), allowance))
        self.relaxation = Relaxation(day, self.covers)
        self._water = dearest_pumping(day.system)[0] or 1.0
        self.prices = np.zeros(self.relaxation.limits.shape[1])
        self.value, self.error, self.is_done = -math.inf, math.inf, False
        self._radius, self._effort = TUNING.first_radius * self._water, max(TUNING.first_effort, sum(len(x.boxes) * x.split_effort for x in self.covers) / 4)
        self._zones: list[Priced] = []

    def improve(self, allowance: Allowance) -> None:
        """One round. It raises `Impossible` if the relaxation turns out to have no solution."""
        relaxation = self.relaxation
        has_split = self._zones and any([self._split(allowance) for _ in range(TUNING.batches)])
        self._effort = min(self._effort * TUNING.growth, TUNING.most_effort)
        relaxation.reach = narrowed_reach(self._day, self.covers, relaxation.reach)
        self.prices, self._radius, settled = better_prices(
            relaxation, self._water, self.prices, max(self._radius, TUNING.least_radius * self._water), TUNING.price_error * min(self.error, abs(self.value)) if self._zones else 0, allowance
        )
        value, self._zones = relaxation.lagrangian(self.prices, TUNING.width_price * self._water)
        self.value = max(self.value, value)
        if self.value > self._dearest():
            raise Impossible(self._why_impossible())
        pairs = zip(self.covers, self._zones, strict=True)
        self.error = sum(float((_ceilings(x, each) - each.least).sum()) for x, each in pairs)
        self.is_done = settled and (self.error < TUNING.least_error * abs(value) or has_split is False)

    def _split(self, allowance: Allowance) -> bool:
        """Split the boxes that may be their period's cheapest, the lowest first. Say if any were."""
        numbers = sum(2 * x.boxes.flows.size + x.boxes.volumes.size for x in self.covers)
        gains, efforts = [], []
        for cover, priced in zip(self.covers, self._zones, strict=True):
            gain = TUNING.error_share * priced.errors + priced.least[cover.boxes.periods] - priced.values
            gains.append(np.where(cover.can_split(), gain / cover.split_effort, 0))
            efforts.append(np.full(len(gain), cover.split_effort))
        order = np.argsort(-np.concatenate(gains), kind="stable")
        affordable = np.cumsum(np.concatenate(efforts)[order]) <= self._effort / TUNING.batches
        chosen = np.zeros(len(order), dtype=bool)
        chosen[order[affordable]] = True
        chosen &= (np.concatenate(gains) > 0) & (numbers < TUNING.most_numbers)
        ends = np.cumsum([len(gain) for gain in gains])
        for cover, own in zip(self.covers, np.split(chosen, ends[:-1]), strict=True):
            if own.any():
                cover.split(np.flatnonzero(own), allowance)
        self._zones = self.relaxation.lagrangian(self.prices, TUNING.width_price * self._water)[1]
        return bool(chosen.any())

    def _dearest(self) -> float:
        """No solution of the relaxation costs this much."""
        rates = sum(x.boxes.costs.max(axis=1).sum(axis=1).max() for x in self.covers)
        return max(float(rates), 0) * self._day.clock.horizon * 1.01 + self._water

    def _why_impossible(self) -> str:
        """The prices of the rows that cannot be met have grown without limit."""
        day, water = self._day, -self.prices[self.relaxation.storage]
        binding = np.abs(water) > np.abs(water).max(initial=0) / 4
        tanks = [tank.id for tank, own in zip(day.tanks, binding.T, strict=True) if own.any()]
        if not tanks:
            return "No mixture of the links' settings keeps within the limits."
        last = np.flatnonzero(binding.any(axis=1))[-1]
        when = day.clock.text(day.times[last] + day.seconds[last])
        what = "brings enough water to" if water[binding].sum() > 0 else "takes enough water from"
        return (
            f"By {when}, no mixture of the links' settings {what} "
            f"tank{'s' * (len(tanks) > 1)} {listed(tanks)} for the limits on levels to be met."
        )


def _ceilings(cover: Cover, priced: Priced) -> Floats:
    """For each period, an estimate of what its cheapest box would cost if it had no width."""
    starts = np.searchsorted(cover.boxes.periods, np.arange(len(priced.least)))
    return np.minimum.reduceat(priced.values + priced.errors, starts)

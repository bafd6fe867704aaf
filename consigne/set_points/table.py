"""A table of set-points as a fixed structure and parameters to tune, and its rounded levels."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from consigne.hydraulics.operation import Setpoint, Setpoints
from consigne.hydraulics.units import DAY
from consigne.runtime.arrays import Batch, Floats, Ints
from consigne.scenarios.duties import OFF, ON
from consigne.scenarios.problem import Problem
from consigne.set_points.tuning import TUNING


@dataclass(frozen=True)
class TriggerGroup:
    """Links that watch one tank and change their orders together: one, or some identical ones."""

    links: tuple[str, ...]
    setting: float
    tank: str | None
    runs_high: bool = False  # it runs when the tank is high, and not when it is low
    staggered: bool = True  # or else they are in series, and have the same triggers


@dataclass(frozen=True)
class Parameters(Batch):
    """What the tuning moves, for each candidate table. Each kind of day is cut into bands."""

    levels: Floats  # (candidates, links, kinds, bands, 2): the low and the high, as shares
    edges: Floats  # (candidates, groups, kinds, bands - 1): between bands, as shares of a day


@dataclass(frozen=True)
class Structure:
    """What the tuning leaves alone: the tank that each link watches, and the kinds of days."""

    problem: Problem
    groups: tuple[TriggerGroup, ...]
    kinds: tuple[int, ...]  # of each day of the period; days of one kind have the same rows

    @cached_property
    def links(self) -> list[tuple[str, TriggerGroup]]:
        return [(name, group) for group in self.groups for name in group.links]

    @cached_property
    def owners(self) -> Ints:
        """Return the number of each link's group."""
        return np.repeat(np.arange(len(self.groups)), [len(x.links) for x in self.groups])

    @cached_property
    def times(self) -> tuple[Ints, Floats]:
        """Return each step's kind of day, and its middle as a share of the day."""
        clock = self.problem.system.clock
        days, seconds = np.divmod(np.arange(clock.steps) * clock.step, DAY)
        return np.array(self.kinds)[days], (seconds + clock.step / 2) / DAY

    def by_step(self, parameters: Parameters) -> Floats:
        """Return the (candidates, steps, links, 2) levels of the band that each step is in."""
        levels, edges = parameters.levels, parameters.edges
        (kinds, moments), links = self.times, np.arange(len(self.links))[:, None]
        bands = (edges[:, :, kinds] < moments[:, None]).sum(axis=3)[:, self.owners]
        return levels[np.arange(len(levels))[:, None, None], links, kinds, bands].swapaxes(1, 2)

    def triggers(self, parameters: Parameters) -> Floats:
        """Return the (candidates, steps, links, 2) low and high triggers, in m.

        A link that is held on or off has both infinite, on the side that keeps it so.
        """
        levels = np.empty_like(parameters.levels)
        for k, group in enumerate(self.groups):
            own = self.owners == k
            levels[:, own] = self._rounded(group, parameters.levels[:, own])
        found = self.by_step(Parameters(levels, parameters.edges))
        for k, (_, group) in enumerate(self.links):
            if forced := self.problem.duties[group.links[0]].forced:
                on = -math.inf if group.runs_high else math.inf
                found[:, np.array(forced) == ON, k], found[:, np.array(forced) == OFF, k] = on, -on
        return found

    def table(self, parameters: Parameters) -> Setpoints:
        """Write the first candidate as rows of set-points."""
        system, triggers, rows = self.problem.system, self.triggers(parameters)[0], []
        for k, (name, group) in enumerate(self.links):
            pairs = list(map(tuple, triggers[:, k].tolist()))
            for step in (t for t, pair in enumerate(pairs) if not t or pair != pairs[t - 1]):
                time = step * system.clock.step
                on, off = pairs[step][:: -1 if group.runs_high else 1]
                if math.isinf(on):
                    rows.append(Setpoint(time, name, group.setting * ((on > 0) != group.runs_high)))
                else:
                    rows.append(Setpoint(time, name, group.setting, group.tank, on, off))
        rows.sort(key=lambda row: system.scheduled.index(row.link))
        return Setpoints(system.clock.horizon, tuple(rows))

    def _rounded(self, group: TriggerGroup, shares: Floats) -> Floats:
        """Round a group's levels to a gauge's marks, with a dead band. Axis 1 is the link."""
        if not group.tank:
            held = np.where(shares[..., :1] > 0.5, math.inf, -math.inf).repeat(2, axis=-1)
            return held if group.staggered else held[:, :1].repeat(shares.shape[1], axis=1)
        system, count = self.problem.system, shares.shape[1]
        tank = system.network.tanks[group.tank]
        height = tank.max_level - tank.min_level
        unit = system.network.units.length.si
        mark = _gauge_mark(height / unit) * unit
        band = math.ceil(TUNING.dead_band * height / mark - 1e-9)
        gap = math.ceil(TUNING.stagger * height / mark - 1e-9)
        least = math.ceil((tank.min_level + TUNING.margin * height) / mark - 1e-9)
        most = math.floor((tank.max_level - TUNING.clearance * height) / mark + 1e-9)
        marks = np.round((tank.min_level + shares * height) / mark)
        if group.staggered:  # the first link is the first to start, and the last to stop
            marks, lags = -np.sort(-marks, axis=1), gap * np.arange(count)[:, None, None, None]
        else:
            marks, lags = marks[:, :1].repeat(count, axis=1), np.zeros((1, 1, 1, 1), np.int64)
        lowest = least + lags.max() + np.array([0, band])
        marks = np.clip(marks + lags, lowest, most - np.array([band, 0]))
        marks = np.minimum.accumulate(marks, axis=1) - lags
        marks[..., 1] = np.maximum(marks[..., 1], marks[..., 0] + band)
        return mark * (marks[:, ::-1] if group.runs_high else marks)


def _gauge_mark(height: float) -> float:
    """Return the largest of 1, 2 and 5 times a power of ten that is fine enough for a height."""
    power = 10.0 ** math.floor(math.log10(TUNING.gauge * height) + 1e-9)
    return max(x * power for x in (1, 2, 5) if x * power <= TUNING.gauge * height * (1 + 1e-9))


def banded(structure: Structure, levels: Floats, bands: int) -> Parameters:
    """Fit a table of so many bands to these (steps, links, 2) shares, by least squares."""
    (kinds, moments), count = structure.times, max(structure.kinds) + 1
    found = Parameters(
        np.zeros((1, len(structure.links), count, bands, 2)),
        np.ones((1, len(structure.groups), count, bands - 1)),
    )
    for kind in range(count):
        times, places = np.unique(moments[kinds == kind], return_inverse=True)
        day = np.array([levels[kinds == kind][places == k].mean(axis=0) for k in range(len(times))])
        for k in range(len(structure.groups)):
            own = day[:, structure.owners == k]
            firsts = _segments(own.reshape(len(own), -1), min(bands, len(own)))
            means = [each.mean(axis=0) for each in np.split(own, firsts)]
            means += means[-1:] * (bands - len(means))
            found.levels[0, structure.owners == k, kind] = np.stack(means, axis=1)
            found.edges[0, k, kind, : len(firsts)] = (times[firsts - 1] + times[firsts]) / 2
    return found


def _segments(values: Floats, count: int) -> Ints:
    """Cut the rows into `count` runs with the least sum of squares, and return the cuts."""
    sums = np.vstack([0 * values[:1], values.cumsum(axis=0)])
    rows = np.arange(len(sums))
    lengths = rows[None] - rows[:, None]  # from a row, up to another
    explained = ((sums[None] - sums[:, None]) ** 2).sum(axis=2) / np.maximum(lengths, 1)
    # Among equal fits, runs of like length leave the tuning the most to work with.
    costs = np.where(lengths > 0, 1e-6 * lengths**2 - explained, math.inf)
    best, origins = costs[0], []
    for _ in range(count - 1):
        totals = best[:, None] + costs
        origins.append(totals.argmin(axis=0))
        best = totals.min(axis=0)
    firsts = [len(values)]
    for origin in reversed(origins):
        firsts.append(int(origin[firsts[-1]]))
    return np.array(firsts[:0:-1], dtype=np.int64)

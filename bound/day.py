"""The problem as the bound sees it: periods, the volumes that tanks may hold."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from consigne.bound.enclosure.allowances import FREE_SECONDS
from consigne.bound.enclosure.zones import EMPTY, FULL, unsure_links
from consigne.hydraulics.compiled.layout import period_starts
from consigne.hydraulics.system import LEVEL_TOLERANCE
from consigne.runtime.arrays import Floats, Ints
from consigne.scenarios.problem import Problem


class Day:
    """Arrays have a column for each tank, and volumes are in m3."""

    def __init__(self, problem: Problem) -> None:
        """`system` is the problem's, without its aquifers and with its unsure links scheduled."""
        self.problem, self.unsure = problem, unsure_links(problem.system)
        scheduled = *problem.system.scheduled, *self.unsure
        # A tank that round-off keeps open may yet shut, so the enclosures must know both states.
        network = problem.system.network
        self.may_stay_open = np.array([x.never_shuts for x in network.tanks.values()], dtype=bool)
        tanks = {name: replace(x, never_shuts=False) for name, x in network.tanks.items()}
        network = replace(network, tanks=tanks)
        self.system = replace(problem.system.surface, network=network, scheduled=scheduled)
        system, self.clock = self.system, problem.system.clock
        self.tanks = list(system.network.tanks.values())
        self.times: Ints = period_starts(system)
        self.seconds = np.diff(self.times, append=self.clock.horizon).astype(float)
        self.steps: Ints = self.times // self.clock.step
        self.start, self.top = self.volumes(system.start_levels), self.volumes(system.max_levels)
        self.may_empty = system.start_levels <= system.min_levels + LEVEL_TOLERANCE
        self.may_fill = (system.start_levels > system.max_levels - LEVEL_TOLERANCE) | (
            not system.never_full
        )

    def volumes(self, levels: Floats) -> Floats:
        """The last axis is the tank."""
        volumes = np.empty((*levels.shape[:-1], len(self.tanks)))
        for k, tank in enumerate(self.tanks):
            volumes[..., k] = tank.volume(levels[..., k])
        return volumes

    @cached_property
    def room(self) -> Floats:
        """(2, tanks): the least and the most that the verdict lets each tank hold."""
        system = self.system
        reserves = np.array([system.reserves.get(tank.id, -math.inf) for tank in self.tanks])
        floors = system.min_levels + LEVEL_TOLERANCE * ~self.may_empty
        floors = np.maximum(floors, reserves - LEVEL_TOLERANCE)
        return self.volumes(
            np.array([floors, system.max_levels - LEVEL_TOLERANCE * ~self.may_fill])
        )

    @cached_property
    def end_room(self) -> Floats:
        """The same, at the horizon."""
        ends, count = self.problem.ends, len(self.tanks)
        levels = np.array([ends.lows - LEVEL_TOLERANCE, ends.highs + LEVEL_TOLERANCE])[:, :count]
        low, high = self.volumes(levels)
        return np.array([np.maximum(low, self.room[0]), np.minimum(high, self.room[1])])

    @property
    def end_total(self) -> tuple[float, float]:
        (low, high), slack = self.problem.ends.volume, LEVEL_TOLERANCE * self.system.areas.sum()
        return low - slack, high + slack

    def with_states(self, ranges: Floats) -> Floats:
        """(..., 2, tanks) ranges that take in `EMPTY` and `FULL` where they reach them."""
        low, high = ranges[..., 0, :], ranges[..., 1, :]
        empty = self.may_empty & (low <= self.volumes(self.system.min_levels))
        full = self.may_fill & (high >= self.top)
        return np.stack([np.where(empty, EMPTY, low), np.where(full, FULL, high)], axis=-2)

    @cached_property
    def may_be_held(self) -> dict[str, int]:
        """The pumps that draw straight on a tank that may be full, each with its tank's number.

        EPANET may hold such a pump shut if it starts while the tank is full.
        """
        network = self.system.network
        filling = {tank.id: k for k, tank in enumerate(self.tanks) if self.may_fill[k]}
        suctions = {name: network.links[name].start for name in network.pumps}
        return {name: filling[node] for name, node in suctions.items() if node in filling}

    @cached_property
    def has_events(self) -> bool:
        """Whether a tank or a control can make EPANET solve at other instants than the usual."""
        return bool(self.may_fill.any() or self.may_empty.any() or self.unsure)

    @cached_property
    def lags(self) -> Floats:
        """The share of each period that is left after EPANET's first solution in it, at most."""
        if self.has_events:
            return np.ones(len(self.times))
        slot, step = self.clock.slot, self.system.network.times.hydraulic_step
        return 1 - np.minimum(np.minimum(slot - self.times % slot, step) / self.seconds, 1)

    @cached_property
    def free_share(self) -> float:
        """`FREE_SECONDS`, as a share of the time."""
        step = min(self.seconds.min(), self.system.network.times.hydraulic_step, self.clock.slot)
        return float(min(FREE_SECONDS / step, 1))

    def slots(self, step: int) -> list[tuple[int, float]]:
        """The period and the seconds of each stretch of a step. EPANET solves after each."""
        start, end = self.clock.span(step)
        starts = np.union1d(np.arange(start, end, self.clock.slot), self.times[self.steps == step])
        periods = np.searchsorted(self.times, starts, side="right") - 1
        return list(zip(periods.tolist(), np.diff(starts, append=float(end)).tolist(), strict=True))

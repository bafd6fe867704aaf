"""The scheduled links, as groups of interchangeable ones.

A *control* says how many of each group run. Which ones is settled last: they take turns, first on
first off, which shares starts and hours evenly. So a group of n pumps with a limit of N starts
each has exactly n N starts to spend. A pump with several speeds is a group of its own, whose
control is the number of its speed.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from scenarios.duties import EITHER, OFF, ON, Duty
from scenarios.problem import Problem
from subnet_worker.switching import Switching, switching
from subnet_worker.twins import twins

Plant = tuple[tuple[int, ...], ...]  # sets of groups, of which only one may run at a time
_MOST_MODES = 400  # of a group of several


@dataclass(frozen=True)
class Fleet:
    columns: tuple[str, ...]  # the scheduled links, in a schedule's order
    groups: tuple[tuple[str, ...], ...]
    duties: tuple[Duty, ...]  # of each link of each group
    plants: tuple[Plant, ...] = ()

    @staticmethod
    def of(problem: Problem) -> "Fleet":
        system = problem.system
        groups, duties = zip(*found, strict=True) if (found := list(_groups(problem))) else ((), ())
        numbers = {name: k for k, group in enumerate(groups) for name in group}
        plants = (
            tuple(tuple(sorted({numbers[pump] for pump in own})) for own in plant if own)
            for plant in system.plants.values()
        )
        return Fleet(system.scheduled, groups, duties, tuple(p for p in plants if len(p) > 1))

    @staticmethod
    def joined(columns: tuple[str, ...], fleets: Iterable["Fleet"]) -> "Fleet":
        whole = Fleet(columns, (), ())
        for fleet in fleets:
            first = len(whole.groups)
            plants = (tuple(tuple(first + k for k in own) for own in each) for each in fleet.plants)
            whole = Fleet(
                columns,
                whole.groups + fleet.groups,
                whole.duties + fleet.duties,
                (*whole.plants, *plants),
            )
        return whole

    @cached_property
    def sizes(self) -> Ints:
        """The highest control of each group."""
        return self._links * np.array([len(duty.speeds) for duty in self.duties], dtype=np.int64)

    @cached_property
    def _links(self) -> Ints:
        return np.array([len(group) for group in self.groups], dtype=np.int64)

    @cached_property
    def _speeds(self) -> Floats:
        """(groups, controls): the value of those that run."""
        most = int(self.sizes.max(initial=1))
        rows = [(0, *duty.speeds, *duty.speeds[-1:] * most)[: most + 1] for duty in self.duties]
        return np.reshape(rows, (-1, most + 1))

    @cached_property
    def switchings(self) -> list[Switching]:
        found = (
            switching(len(g), d, math.inf) for g, d in zip(self.groups, self.duties, strict=True)
        )
        return [each for each in found if each]

    @cached_property
    def remembering(self) -> list[int]:
        """The groups that have modes."""
        return [k for k, duty in enumerate(self.duties) if duty.has_memory]

    def advance(self, modes: Ints, controls: Ints) -> tuple[Ints, Floats, Ints]:
        """For (batch, groups) of each: (the next modes, the tolls, the limits broken)."""
        after, tolls, broken = modes.copy(), np.zeros(len(modes)), np.zeros(len(modes), np.int64)
        for k in self.remembering:
            table, at = self.switchings[k], (modes[:, k], controls[:, k])
            after[:, k] = table.after[at]
            tolls += table.tolls[at]
            broken += table.broken[at]
        return after, tolls, broken

    def account(self, plans: Ints) -> tuple[Floats, Ints]:
        """For (batch, steps, groups): (the tolls, the limits on starts, runs and rests broken)."""
        modes, tolls = np.zeros_like(plans[:, 0]), np.zeros(len(plans))
        broken = np.zeros(len(plans), np.int64)
        for step in range(plans.shape[1] if self.remembering else 0):
            modes, paid, more = self.advance(modes, plans[:, step])
            tolls, broken = tolls + paid, broken + more
        return tolls, broken

    @cached_property
    def _bounds(self) -> tuple[Ints, Ints] | None:
        """(steps, groups): the least and the most control, where any link is ever forced."""
        if not (steps := max((len(duty.forced) for duty in self.duties), default=0)):
            return None
        orders = np.array([duty.forced or [EITHER] * steps for duty in self.duties]).T
        barred = (orders == OFF) | ((orders == ON) @ self._rivals)
        return self._links * (orders == ON), self.sizes * ~barred

    def obeying(self, controls: Ints, step: int | slice = slice(None)) -> Ints:
        """The nearest controls at this step, or the nearest plans, that do as they are forced."""
        if self._bounds is None:
            return controls
        return np.clip(controls, self._bounds[0][step], self._bounds[1][step])

    @cached_property
    def _places(self) -> Ints:
        """(2, columns): each link's group, and its place in it."""
        places = {
            name: (g, k) for g, group in enumerate(self.groups) for k, name in enumerate(group)
        }
        return np.array([places[name] for name in self.columns], dtype=np.int64).reshape(-1, 2).T

    @cached_property
    def _units(self) -> list[Plant]:
        """What is chosen independently: each plant, and each group that is in none."""
        planted = {group for plant in self.plants for own in plant for group in own}
        return [*(((k,),) for k in range(len(self.groups)) if k not in planted), *self.plants]

    @cached_property
    def _rivals(self) -> Bools:
        """(groups, groups): which may not run together."""
        rivals = np.zeros((len(self.groups),) * 2, dtype=bool)
        for plant in self.plants:
            for own, other in itertools.permutations(plant, 2):
                rivals[np.ix_(own, other)] = True
        return rivals

    @property
    def control_count(self) -> int:
        counts = (self.sizes + 1).tolist()
        return math.prod(
            1 + sum(math.prod(counts[k] for k in own) - 1 for own in unit) for unit in self._units
        )

    def every_control(self) -> Ints:
        unit_rows = np.eye(len(self.groups), dtype=np.int64)
        controls = off = np.zeros((1, len(self.groups)), dtype=np.int64)
        for unit in self._units:
            running = (
                np.argwhere(np.ones(self.sizes[list(own)] + 1))[1:] @ unit_rows[list(own)]
                for own in unit
            )
            controls = (controls[:, None] + np.vstack([off, *running])).reshape(
                -1, len(self.groups)
            )
        return controls

    def middling(self) -> Ints:
        """Half of each group running, and in each plant only its middle set."""
        control = np.zeros_like(self.sizes)
        for own in (list(unit[len(unit) // 2]) for unit in self._units):
            control[own] = (self.sizes[own] + 1) // 2
        return control

    def clashes(self, controls: Ints) -> Bools:
        """Whether a plant runs two of its groups at once. The last axis goes."""
        return np.asarray((((controls > 0) @ self._rivals) & (controls > 0)).any(axis=-1))

    def switched(self, before: Ints, after: Ints) -> Ints:
        """`after`, within the sizes, where a group that is started stops its rivals."""
        after = np.clip(after, 0, self.sizes)
        return after * ~((after > before) @ self._rivals) if self.plants else after

    def values(self, controls: Ints) -> Floats:
        """A schedule's values with the first links of each group on. The last axis changes."""
        group, place = self._places
        return (place < controls[..., group]) * self._speeds[group, controls[..., group]]

    def controls(self, schedule: Floats) -> Ints:
        controls = self.rounded((schedule > 0).astype(float))
        for k in np.flatnonzero(self.sizes > self._links):
            values = schedule[:, self.columns.index(self.groups[k][0]), None]
            controls[:, k] = np.abs(values - self._speeds[k]).argmin(axis=1)
        return controls

    def rounded(self, shares: Floats) -> Ints:
        """The plan nearest in hours run so far to these shares of each step, for each link."""
        members = self._places[0][:, None] == np.arange(len(self.groups))
        totals = np.floor(np.cumsum(shares @ members, axis=0) + 0.5).astype(np.int64)
        full_speed = np.array(
            [1 + duty.speeds.index(duty.nominal) for duty in self.duties], dtype=np.int64
        )
        return np.minimum(np.diff(totals, axis=0, prepend=0), self._links) * full_speed

    def schedule(self, plan: Ints) -> Floats:
        """The schedule (steps, columns) in which the links of each group take turns."""
        group, place = self._places
        stopped = np.cumsum(np.maximum(-np.diff(plan, axis=0, prepend=plan[:1]), 0), axis=0)
        running = (place - stopped[:, group]) % self._links[group] < plan[:, group]
        return running * self._speeds[group, plan[:, group]]


def _groups(problem: Problem) -> Iterator[tuple[tuple[str, ...], Duty]]:
    """Twins with one duty go together, as far as their modes stay few."""
    for names in twins(problem.system):
        alike: dict[Duty, list[str]] = defaultdict(list)
        for name in names:
            duty = problem.duties[name]
            # A limit that the horizon is too short to reach would only add modes.
            most = (problem.system.clock.steps + (duty.was_on is False)) // 2
            binds = duty.max_starts is not None and duty.max_starts < most
            alike[duty if binds else replace(duty, max_starts=None)].append(name)
        for duty, links in alike.items():
            size = len(links) if len(duty.speeds) == 1 else 1
            while size > 1 and not switching(size, duty, _MOST_MODES):
                size = (size + 1) // 2
            yield from ((tuple(links[k : k + size]), duty) for k in range(0, len(links), size))

"""The scheduled links, as groups of interchangeable ones.

A *control* says how many of each group run. Which ones is settled last: they take turns, first on
first off, which shares starts and hours evenly. So a group of n pumps with a limit of N starts
each has exactly n N starts to spend.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.network import OPEN, Kind, Link
from hydraulics.system import System
from scenarios.problem import Problem

Plant = tuple[tuple[int, ...], ...]  # sets of groups, of which only one may run at a time


@dataclass(frozen=True)
class Fleet:
    columns: tuple[str, ...]  # the scheduled links, in a schedule's order
    groups: tuple[tuple[str, ...], ...]
    max_starts: int | None  # of each link; None where the horizon is too short to reach it
    plants: tuple[Plant, ...] = ()

    @staticmethod
    def of(problem: Problem) -> "Fleet":
        system = problem.system
        groups: dict[Hashable, list[str]] = defaultdict(list)
        homes = {pump: own for plant in system.plants.values() for own in plant for pump in own}
        for name in system.scheduled:
            groups[_likeness(system, system.network.links[name]), homes.get(name)].append(name)
        numbers = {name: k for k, group in enumerate(groups.values()) for name in group}
        plants = (
            tuple(tuple(sorted({numbers[pump] for pump in own})) for own in plant if own)
            for plant in system.plants.values()
        )
        binds = problem.max_starts is not None and problem.max_starts < system.clock.steps // 2
        return Fleet(
            system.scheduled,
            tuple(map(tuple, groups.values())),
            problem.max_starts if binds else None,
            tuple(plant for plant in plants if len(plant) > 1),
        )

    @staticmethod
    def joined(columns: tuple[str, ...], fleets: Iterable["Fleet"]) -> "Fleet":
        whole = Fleet(columns, (), None)
        for fleet in fleets:
            first = len(whole.groups)
            plants = (tuple(tuple(first + k for k in own) for own in each) for each in fleet.plants)
            whole = Fleet(
                columns, whole.groups + fleet.groups, fleet.max_starts, (*whole.plants, *plants)
            )
        return whole

    @cached_property
    def sizes(self) -> Ints:
        return np.array([len(group) for group in self.groups], dtype=np.int64)

    @cached_property
    def budgets(self) -> Floats:
        """The starts that each group may make."""
        return self.sizes * np.float64(math.inf if self.max_starts is None else self.max_starts)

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
        return (place < controls[..., group]).astype(float)

    def controls(self, schedule: Floats) -> Ints:
        return self.rounded((schedule > 0).astype(float))

    def rounded(self, shares: Floats) -> Ints:
        """The plan nearest in hours run so far to these shares of each step, for each link."""
        members = self._places[0][:, None] == np.arange(len(self.groups))
        totals = np.floor(np.cumsum(shares @ members, axis=0) + 0.5).astype(np.int64)
        return np.minimum(np.diff(totals, axis=0, prepend=0), self.sizes)

    def starts(self, plan: Ints) -> Ints:
        """Of each group, in a plan of (..., steps, groups)."""
        return np.maximum(np.diff(plan, axis=-2), 0).sum(axis=-2)

    def schedule(self, plan: Ints) -> Floats:
        """The schedule (steps, columns) in which the links of each group take turns."""
        group, place = self._places
        stopped = np.cumsum(np.maximum(-np.diff(plan, axis=0, prepend=plan[:1]), 0), axis=0)
        return ((place - stopped[:, group]) % self.sizes[group] < plan[:, group]).astype(float)


def _likeness(system: System, link: Link) -> Hashable:
    """Equal for pumps that differ in name alone, pipework and prices included."""
    if not link.pump:
        return link.id
    curves = link.pump.heads, link.pump.lift, link.pump.efficiencies
    pipework = (_branch(system, link, node) for node in (link.start, link.end))
    return curves, system.prices[link.id].tobytes(), *pipework


def _branch(system: System, link: Link, node: str) -> tuple[Hashable, ...]:
    """The pipes that serve this end of the link alone, and the node that they come to."""
    network, pipes = system.network, list[Hashable]()
    operated = {
        *system.scheduled,
        *(c.link for c in system.controls),
        *(k for r in system.rules for k in r.actions),
    }
    while len(links := network.links_at[node]) == 2 and node not in (
        *system.ports,
        *system.min_pressures,
        *system.max_pressures,
    ):
        junction, link = network.junctions.get(node), links[links[0] is link]
        is_pipe = link.kind in (Kind.PIPE, Kind.CHECK_VALVE) and link.setting == OPEN
        if (
            not junction
            or junction.demands
            or junction.emitter
            or not is_pipe
            or link.id in operated
        ):
            break
        onward = link.kind == Kind.CHECK_VALVE and link.start == node
        pipes.append((replace(link, id="", start="", end=""), onward))
        node = link.other_end(node)
    return *pipes, node

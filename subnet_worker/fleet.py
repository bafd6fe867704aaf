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

from hydraulics.arrays import Floats, Ints
from hydraulics.network import OPEN, Kind, Link
from hydraulics.system import System
from scenarios.problem import Problem


@dataclass(frozen=True)
class Fleet:
    columns: tuple[str, ...]  # the scheduled links, in a schedule's order
    groups: tuple[tuple[str, ...], ...]
    max_starts: int | None  # of each link; None where the horizon is too short to reach it

    @staticmethod
    def of(problem: Problem) -> "Fleet":
        system = problem.system
        groups: dict[Hashable, list[str]] = defaultdict(list)
        for name in system.scheduled:
            groups[_likeness(system, system.network.links[name])].append(name)
        binds = problem.max_starts is not None and problem.max_starts < system.clock.steps // 2
        return Fleet(
            system.scheduled,
            tuple(map(tuple, groups.values())),
            problem.max_starts if binds else None,
        )

    @staticmethod
    def joined(columns: tuple[str, ...], fleets: Iterable["Fleet"]) -> "Fleet":
        first, *others = fleets
        groups = itertools.chain(first.groups, *(fleet.groups for fleet in others))
        return Fleet(columns, tuple(groups), first.max_starts)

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

    @property
    def control_count(self) -> int:
        return math.prod((self.sizes + 1).tolist())

    def every_control(self) -> Ints:
        controls = list(itertools.product(*(range(size + 1) for size in self.sizes)))
        return np.array(controls, dtype=np.int64).reshape(len(controls), len(self.groups))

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

"""`--only-with`: a link may be on only while another is."""

import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import networkx as nx
import numpy as np

from consigne.hydraulics.controls import CLOSED
from consigne.hydraulics.epanet.recording import Replay
from consigne.hydraulics.epanet.violations import Violation
from consigne.hydraulics.system import Clock, System
from consigne.runtime.errors import InputError
from consigne.scenarios.duties import EITHER, OFF, ON, Duty
from consigne.scenarios.limits.entries import require_scheduled
from consigne.scenarios.limits.limit import Limit, Starts
from consigne.scenarios.limits.plants import Plants
from consigne.scenarios.terms import Terms


@dataclass(frozen=True)
class Interlocks(Limit):
    words = "--only-with"
    is_on_orders = is_kept_by_bound = True

    pairs: tuple[tuple[str, str], ...] = ()  # a link, and the one that it needs

    @classmethod
    def of(cls, system: System, terms: Terms) -> Self:
        """Read each `PUMP=OTHER`. Either may be a scheduled valve."""
        pairs = []
        for entry in terms.only_with:
            (link, _, other), option = entry.rpartition("="), f"--only-with {entry}"
            if not (link and other) or link == other:
                raise InputError(f"{option}: expected PUMP=OTHER, with two different links.")
            for name in (link, other):
                require_scheduled(name, system, option)
            pairs.append((link, other))
        return cls(tuple(dict.fromkeys(pairs)))

    def ties(self) -> dict[str, tuple[str, ...]]:
        return {f"the interlock of {pair[0]} with {pair[1]}": pair for pair in self.pairs}

    def role_of(self, link: str) -> Hashable:
        is_needed = any(other == link for _, other in self.pairs)
        return link if is_needed else frozenset(other for one, other in self.pairs if one == link)

    def in_piece(self, piece: System) -> Self:
        return self.among(piece.scheduled)

    def among(self, links: Iterable[str]) -> Self:
        kept = set(links)
        return replace(self, pairs=tuple(pair for pair in self.pairs if kept.issuperset(pair)))

    def breaches(self, system: System, replay: Replay, starts: Starts) -> Iterator[Violation]:
        for link, other in self.pairs:
            on, allowed = replay.settings[:, system.columns((link, other))].T != CLOSED
            alone = (on & ~allowed) * replay.durations
            if alone.any():
                time, seconds = int(replay.times[np.flatnonzero(alone)[0]]), float(alone.sum())
                text = f"link {link} is on without {other} at {system.clock.text(time)}, for "
                text += f"{math.ceil(seconds / 60)} min in all"
                steps = seconds / system.clock.step
                yield Violation("interlock", link, time, text, seconds / 60, steps, "min")

    def require_one_group(self, plants: Plants) -> None:
        """Raise `InputError` if a link needs pumps that a plant may not run together."""
        needs = self._needs()
        for link, (plant, groups) in itertools.product(needs, plants.groups.items()):
            needed = ([pump for pump in group if pump in needs[link]] for group in groups)
            running = [pumps[0] for pumps in needed if pumps]
            if len(running) > 1:
                raise InputError(
                    f"Limits contradict each other: by --only-with, {link} can run only while "
                    f"{running[0]} and {running[1]} do, but plant {plant} runs one group at a time."
                )

    def with_implied_orders(self, duties: Mapping[str, Duty], clock: Clock) -> dict[str, Duty]:
        """Force on what a forced link needs, and force off a link whose need is out of service."""
        needs = self._needs()
        given = {name: np.array(duties[name].forced or [EITHER] * clock.steps) for name in needs}
        orders = {name: own.copy() for name, own in given.items()}
        for link, other in needs.edges:
            on, off = given[link] == ON, given[other] == OFF
            for step in np.flatnonzero(on & off).tolist():
                raise InputError(
                    f"Limits contradict each other: --forced-on runs {link} at "
                    f"{clock.text(step * clock.step)}, when {other} is --out-of-service, but by "
                    f"--only-with it cannot run without {other}."
                )
            orders[other][on], orders[link][off] = ON, OFF
        implied = {k: replace(duties[k], forced=tuple(own.tolist())) for k, own in orders.items()}
        return {**duties, **implied}

    def _needs(self) -> nx.DiGraph:
        """Return a graph from each link to all that must be on with it, itself included."""
        return nx.transitive_closure(nx.DiGraph(self.pairs), reflexive=True)

"""The search over partitions: the cuts that a network allows, and which of them deserve a run."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from consigne.hydraulics.system import System
from consigne.partitioning.assembly import contraction_ratios
from consigne.partitioning.cuts import automatic_cuts
from consigne.partitioning.graph import Owners, crossing, merged
from consigne.partitioning.parts import Interface, Partition
from consigne.partitioning.splitting import splits_of, work_of
from consigne.preparation import Input, decomposition_of
from consigne.runtime.errors import InputError

UNCUT: dict[str, Any] = {"cut": (), "parts": None, "pressure_from": ()}
_MOST_LISTED = 10  # each takes a few replays to measure
_MOST_TRIED = 2  # besides the reference and the automatic cuts; each takes a run for every seed
# What an interface counts for in a cut's promise, as a share of the work in its largest part.
# So one more part must take at least this much off the largest.
_INTERFACE = 0.05


@dataclass(frozen=True)
class Side:
    """One choice of the side that predicts pressure at an interface."""

    links: tuple[str, ...]
    node: str
    ratio: float  # |P1/P2|
    other_ratio: float | None  # with the other side predicting pressure, if it can


@dataclass(frozen=True)
class Candidate:
    partition: Partition
    largest_share: float  # of the parts' work
    sides: tuple[Side, ...]

    @property
    def cuts(self) -> tuple[str, ...]:
        return self.partition.probes.links

    @property
    def ratio(self) -> float:
        return max(side.ratio for side in self.sides)

    @property
    def rank(self) -> tuple[bool, float]:
        """Return a sort key that puts first the cuts that should contract and share work well."""
        return self.ratio >= 1, self.largest_share + _INTERFACE * len(self.sides)


def candidates(source: Input) -> list[Candidate]:
    """Measure the cuts that the network allows, and list the most promising first."""
    system, found = source.case.problem.system, dict[frozenset[str], tuple[float, int]]()
    for owners in _cuttings(source):
        if cuts := frozenset(link.id for link in crossing(system.network, owners)):
            found[cuts] = _largest_share(system, owners), len(set(owners.values()))
    listed = sorted(found, key=lambda cuts: found[cuts][0] + _INTERFACE * (found[cuts][1] - 1))
    measured = []
    for cuts in listed[:_MOST_LISTED]:
        with contextlib.suppress(InputError):  # such as a cut through a rule
            measured.append(candidate(source, _partition(source, cut=tuple(sorted(cuts)))))
    return sorted(measured, key=lambda each: each.rank)


def worth_trying(listed: list[Candidate], known: list[tuple[str, ...]]) -> list[Candidate]:
    """Choose the best candidates that are not `known`, each with another number of parts."""
    by_size: dict[int, Candidate] = {}
    for each in listed:
        if set(each.cuts) not in map(set, known):
            by_size.setdefault(len(each.partition.parts), each)
    return list(by_size.values())[:_MOST_TRIED]


def candidate(source: Input, partition: Partition) -> Candidate:
    """Measure a partition, from both sides of each interface."""
    system, others = source.case.problem.system, dict[str, float]()
    sides = [pair for each in partition.interfaces for pair in flipped(system, each).items()]
    with contextlib.suppress(InputError):
        cuts = partition.probes.links
        turned = _partition(source, cut=cuts, pressure_from=tuple(map("=".join, sides)))
        ratios = zip(turned.interfaces, contraction_ratios(turned), strict=True)
        others = {link: ratio for each, ratio in ratios for link in each.links}
    pieces = enumerate(part.problem.system.network.nodes for part in partition.parts)
    owners = {node: k for k, nodes in pieces for node in nodes}
    owners |= {each.node: each.pressure_part for each in partition.interfaces}
    pairs = zip(partition.interfaces, contraction_ratios(partition), strict=True)
    measured = (Side(each.links, each.node, x, others.get(each.links[0])) for each, x in pairs)
    return Candidate(partition, _largest_share(system, owners), tuple(measured))


def flipped(system: System, interface: Interface) -> dict[str, str]:
    """Return, for each link of an interface, the node from which the other side would predict."""
    return {name: system.network.links[name].other_end(interface.node) for name in interface.links}


def _partition(source: Input, **cutting: Any) -> Partition:
    options = replace(source.options, method="hybrid", **UNCUT | cutting)
    return decomposition_of(replace(source, options=options)).partition


def _cuttings(source: Input) -> Iterator[Owners]:
    """Yield the automatic cuts, those with a merge or a split, and those into other counts."""
    system = source.case.problem.system
    partitioner = source.options.partitioner
    usual = automatic_cuts(system, partitioner, None, None)
    yield usual
    for link in crossing(system.network, usual):
        yield merged(usual, (usual[link.start], usual[link.end]))
    for piece in sorted(set(usual.values())):
        yield from (split.applied(usual) for split in splits_of(system, usual, piece))
    count = len(set(usual.values()))
    for parts in sorted({2, 3, 4, count // 2, count + 2} - {0, 1}):
        with contextlib.suppress(InputError):  # the network does not cut into so many
            yield automatic_cuts(system, partitioner, parts, None)


def _largest_share(system: System, owners: Owners) -> float:
    stores = [*system.network.tanks, *(aquifer.sources[0] for aquifer in system.aquifers)]
    homes, pieces = [owners[name] for name in stores], list(owners.values())
    works = [work_of(pieces.count(k), homes.count(k)) for k in set(pieces)]
    return max(works) / sum(works)

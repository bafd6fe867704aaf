"""Cutting a network into its pressure zones, and merging or splitting them where asked."""

from collections import Counter

from hydraulics.errors import InputError
from hydraulics.system import System
from partitioning.graph import Owners, crossing, merged, ties
from partitioning.splitting import MOST_LINKS, Split, best_split, work_of
from partitioning.zones import pressure_zones


def cut(system: System, parts: int | None = None, most_tanks: int | None = None) -> Owners:
    """Pressure zones, and districts that hang by a single main.

    With `parts`, they are merged or split to that number. With `most_tanks`, they are split until
    there are two and none has more tanks, as far as the network allows.
    """
    owners = pressure_zones(system)
    for nodes in ties(system).values():
        owners = merged(owners, {owners[node] for node in nodes})
    while split := next(
        (s for s in _splits(system, owners, 0, most_links=1) if s.is_natural), None
    ):
        owners = split.applied(owners)
    if parts:
        return _to_number(system, owners, parts)
    while most_tanks and (
        splits := _splits(system, owners, most_tanks if _count(owners) > 1 else 0)
    ):
        owners = splits[0].applied(owners)
    return owners


def _count(owners: Owners) -> int:
    return len(set(owners.values()))


def _splits(
    system: System, owners: Owners, most_tanks: int, most_links: int = MOST_LINKS
) -> list[Split]:
    """The best split of each piece with more than `most_tanks` tanks, the best first."""
    tanks = Counter(owners[tank] for tank in system.network.tanks)
    found = (best_split(system, owners, k, most_links) for k, n in tanks.items() if n > most_tanks)
    return sorted((split for split in found if split), key=lambda split: split.rank)


def _to_number(system: System, owners: Owners, parts: int) -> Owners:
    while _count(owners) < parts:
        if not (splits := _splits(system, owners, 0)):
            raise InputError(
                f"--parts {parts}: this network cuts into {_count(owners)} at most, with up to "
                f"{MOST_LINKS} links between tanks. Name the links with --cut to go further."
            )
        owners = splits[0].applied(owners)
    while _count(owners) > parts:
        tanks = Counter(owners[tank] for tank in system.network.tanks)
        pairs = [
            (owners[link.start], owners[link.end]) for link in crossing(system.network, owners)
        ]
        pairs = pairs or [(min(owners.values()), max(owners.values()))]
        nodes = Counter(owners.values())
        works = [work_of(nodes[a] + nodes[b], tanks[a] + tanks[b]) for a, b in pairs]
        owners = merged(owners, pairs[works.index(min(works))])
    return owners

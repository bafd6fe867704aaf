"""Cutting a network into its pressure zones, and merging or splitting them where asked."""

from collections import Counter

import networkx as nx

from consigne.hydraulics.system import System
from consigne.partitioning.graph import Owners, crossing, graph_of, merged, ties
from consigne.partitioning.splitting import MOST_LINKS, Split, best_split, work_of
from consigne.partitioning.zones import pressure_zones
from consigne.runtime.errors import InputError

_MOST_JOINED_TANKS = 2  # of zones that are joined for a power cap: a grid of more is too coarse


def cut(system: System, parts: int | None = None, most_tanks: int | None = None) -> Owners:
    """Cut a network into its pressure zones, and the districts that hang by a single main.

    With `parts`, they are merged or split to that number. With `most_tanks`, they are split until
    there are two and none has more tanks, as far as the network allows.
    """
    owners = pressure_zones(system)
    for nodes in ties(system).values():
        owners = merged(owners, {owners[node] for node in nodes})
    owners = _with_districts_apart(system, owners)
    owners = _with_boosters_of_capped_pumps(system, owners)
    if parts:
        return _to_number(system, owners, parts)
    while most_tanks:
        split = _next_split(system, owners, most_tanks if _count(owners) > 1 else 0)
        if not split:
            break
        owners = split.applied(owners)
    return owners


def _with_districts_apart(system: System, owners: Owners) -> Owners:
    """Cut each single main between two districts that have their own plants and storage."""
    tanks = Counter(owners[tank] for tank in system.network.tanks)
    todo = [piece for piece, count in tanks.items() if count > 1]
    while todo:
        piece = todo.pop()
        split = best_split(system, owners, piece, most_links=1)
        if split and split.is_natural:
            owners = split.applied(owners)
            todo += [piece, max(owners.values())]
    return owners


def _with_boosters_of_capped_pumps(system: System, owners: Owners) -> Owners:
    """Leave a booster uncut if it draws on a capped pump's main, with no tank between the two.

    Whether the cap holds then depends on whether the booster runs. A predicted flow is a mean of
    on and off, so it cannot say that, and no price tells the booster when to give way.
    """
    network = system.network
    pumps = [network.links[name] for name in network.pumps]
    mains = graph_of(network.junctions, (link for link in network.links.values() if not link.pump))
    outlets = [network.links[name].end for cap in system.power_caps for name in cap.pumps]
    for outlet in filter(mains.has_node, outlets):
        main = nx.node_connected_component(mains, outlet)
        for booster in (pump for pump in pumps if pump.start in main):
            pair = owners[outlet], owners[booster.end]
            if sum(owners[tank] in pair for tank in network.tanks) <= _MOST_JOINED_TANKS:
                owners = merged(owners, pair)
    return owners


def _count(owners: Owners) -> int:
    return len(set(owners.values()))


def _next_split(system: System, owners: Owners, most_tanks: int) -> Split | None:
    """Return the best split of any piece with more than `most_tanks` tanks."""
    tanks = Counter(owners[tank] for tank in system.network.tanks)
    found = (best_split(system, owners, k) for k, n in tanks.items() if n > most_tanks)
    return min(filter(None, found), key=lambda split: split.rank, default=None)


def _to_number(system: System, owners: Owners, parts: int) -> Owners:
    """Split or merge the pieces until there are so many. A merge makes the least work it can."""
    while _count(owners) < parts:
        split = _next_split(system, owners, 0)
        if not split:
            raise InputError(
                f"--parts {parts}: this network cuts into {_count(owners)} at most, with up to "
                f"{MOST_LINKS} links between tanks. Name the links with --cut to go further."
            )
        owners = split.applied(owners)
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

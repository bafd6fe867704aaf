"""Cutting within a zone, where few and narrow links separate its tanks."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import networkx as nx

from consigne.hydraulics.system import System
from consigne.partitioning.graph import Owners, graph_of, ties

MOST_LINKS = 4  # in one split; a wider one is no weak coupling
_LINK = 1000  # the capacity of a link, to which its width adds a little


@dataclass(frozen=True)
class Split:
    nodes: frozenset[str]  # one side
    links: int
    pumped: bool  # each side has a pump
    imbalance: int  # between the sides' work

    @property
    def rank(self) -> tuple[int, bool, int]:
        return self.links, not self.pumped, self.imbalance

    @property
    def is_natural(self) -> bool:
        """Say whether it cuts a single main between two districts, each with pumps and storage."""
        return self.links == 1 and self.pumped

    def applied(self, owners: Owners) -> Owners:
        return owners | dict.fromkeys(self.nodes, max(owners.values()) + 1)


def work_of(nodes: int, tanks: int) -> int:
    """Estimate the work of a part's DP, which samples along each tank and solves each node."""
    return nodes * (1 + tanks)


def best_split(
    system: System, owners: Owners, piece: int, most_links: int = MOST_LINKS
) -> Split | None:
    splits = splits_of(system, owners, piece, most_links)
    return min(splits, key=lambda split: split.rank, default=None)


def splits_of(
    system: System, owners: Owners, piece: int, most_links: int = MOST_LINKS
) -> list[Split]:
    """Find the narrowest cut between each pair of a piece's tanks, if it has few enough links."""
    network = system.network
    tanks = [tank for tank in network.tanks if owners[tank] == piece]
    if len(tanks) < 2:
        return []
    graph = _capacities(system, [node for node, owner in owners.items() if owner == piece])
    outlets = {network.links[name].end for name in network.pumps} & graph.nodes.keys()
    sides = _across_bridges(graph, tanks) if most_links == 1 else _across_least_cuts(graph, tanks)
    splits = []
    for side in sides:
        inside = sum(tank in side for tank in tanks)
        capacity = nx.cut_size(graph, side, weight="capacity") if 0 < inside < len(tanks) else 0
        if capacity and capacity // _LINK <= most_links:
            pumped = len({outlet in side for outlet in outlets}) == 2
            rest = work_of(len(graph) - len(side), len(tanks) - inside)
            imbalance = abs(work_of(len(side), inside) - rest)
            splits.append(Split(frozenset(side), capacity // _LINK, pumped, imbalance))
    return splits


def _capacities(system: System, nodes: list[str]) -> nx.Graph:
    """Build the graph of what each edge costs to cut. Pumps, ties and a tank's links are firm."""
    network = system.network
    links = sorted(network.links_among(set(nodes)), key=network.link_numbers.__getitem__)
    graph = graph_of(nodes, map(network.links.__getitem__, links))
    firm = (MOST_LINKS + 1) * _LINK
    for start, end, data in graph.edges(data=True):
        own = [network.links[name] for name in data["links"]]
        widths = (min(round(100 * x.diameter / max(x.length, 1) ** 0.2), 100) for x in own)
        data["capacity"] = sum(_LINK + width for width in widths)
        if start in network.tanks or end in network.tanks or any(link.pump for link in own):
            data["capacity"] = firm
    for tied in ties(system).values():
        for start, end in itertools.pairwise(node for node in tied if node in graph):
            graph.add_edge(start, end, capacity=firm)
    return graph


def _across_bridges(graph: nx.Graph, tanks: list[str]) -> Iterator[set[str]]:
    """Yield the smaller side of each bridge that leads to a tank, the narrowest first."""
    bridges = sorted(nx.bridges(graph), key=lambda edge: graph.edges[edge]["capacity"])
    looped = nx.Graph(graph.edges())
    looped.remove_edges_from(bridges)
    blocks = list(nx.connected_components(looped))
    block_of = {node: k for k, block in enumerate(blocks) for node in block}
    tree = nx.Graph((block_of[a], block_of[b]) for a, b in bridges)
    if not tree:
        return
    rooted = nx.bfs_tree(tree, max(tree, key=lambda block: len(blocks[block])))
    stocked = {block_of[tank] for tank in tanks if block_of.get(tank) in rooted}
    stocked = stocked.union(*(nx.ancestors(rooted, block) for block in stocked))
    for a, b in bridges:
        child = block_of[b] if rooted.has_edge(block_of[a], block_of[b]) else block_of[a]
        if child in stocked:
            yield set().union(*(blocks[block] for block in (child, *nx.descendants(rooted, child))))


def _across_least_cuts(graph: nx.Graph, tanks: list[str]) -> Iterator[set[str]]:
    for a, b in itertools.combinations(tanks, 2):
        yield nx.minimum_cut(graph, a, b)[1][0]

"""Gathering neighbouring parts: into windows that are searched together, and into sub-networks.

Both come from halving the graph of the parts, again and again, where that cuts least.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import networkx as nx
import numpy as np

from consigne.partitioning.parts import Partition
from consigne.runtime.arrays import Bools, Floats

Cluster = tuple[int, ...]  # the numbers of some parts, in order


@dataclass(frozen=True)
class ClusterTuning:
    # The most parts, and tanks and aquifers, in a window. A search's work grows as the square of
    # its size. Up to here, that costs less than what interfaces between windows would lose.
    most_parts: int = 20
    most_stores: int = 40
    # An interface is idle if it carries under this many m3/s under the file's own operation.
    # Cutting it costs this share of cutting another, since neither side then disturbs the other.
    idle_flow: float = 1e-5
    idle_cost: float = 0.01
    # In a large network, an idle interface is always cut if each side keeps this many parts. A
    # smaller search would spend its time on calling the stepper.
    least_parts: int = 4
    # A large network has at least about this many sub-networks, which is a machine's worth of
    # cores, and at most this many, since each is a process.
    subnetworks: tuple[int, int] = (16, 48)


TUNING = ClusterTuning()


def idle_interfaces(partition: Partition) -> Bools:
    return np.abs(partition.own_flows).mean(axis=1) < TUNING.idle_flow


def windows(partition: Partition, reluctance: Floats | float = 1.0) -> list[Cluster]:
    """Gather the parts into windows. `reluctance` is the cost of cutting each busy interface."""
    stores = [len(part.problem.system.stores) for part in partition.parts]

    def fits(parts: Collection[int]) -> bool:
        held = sum(stores[k] for k in parts)
        return len(parts) == 1 or (len(parts) <= TUNING.most_parts and held <= TUNING.most_stores)

    every = tuple(range(len(stores)))
    return [every] if fits(every) else sorted(_halved(_tree(partition, reluctance), fits))


def subnetworks(partition: Partition) -> tuple[Cluster, ...]:
    """Gather the parts into sub-networks. In a small network, each part is one."""
    count, (least, most) = len(partition.parts), TUNING.subnetworks
    if count <= TUNING.most_parts:
        return tuple((k,) for k in range(count))
    size = max(TUNING.most_parts, math.ceil(count / least))
    found = sorted(_halved(_tree(partition, 1.0), lambda parts: len(parts) <= size))
    shared = (itertools.chain(*found[k::most]) for k in range(min(most, len(found))))
    return tuple(tuple(sorted(parts)) for parts in shared)


def _tree(partition: Partition, reluctance: Floats | float) -> nx.Graph:
    """Span the parts by the borders that cost most to cut. Separate systems are joined for free."""
    graph = nx.path_graph(len(partition.parts))
    nx.set_edge_attributes(graph, 0.0, "cost")
    costs = np.where(idle_interfaces(partition), TUNING.idle_cost, reluctance)
    for interface, cost in zip(partition.interfaces, costs.tolist(), strict=True):
        ends = interface.pressure_part, interface.flow_part
        graph.add_edge(*ends, cost=cost + graph.get_edge_data(*ends, {"cost": 0.0})["cost"])
    return nx.maximum_spanning_tree(graph, "cost")


def _halved(tree: nx.Graph, fits: Callable[[Collection[int]], bool]) -> Iterator[Cluster]:
    """Cut the edge that costs least for each part on its smaller side, until every piece fits."""
    roots = [0]
    while roots:
        root = roots.pop()
        edges = list(nx.bfs_edges(tree, root))
        sizes = dict.fromkeys((root, *(child for _, child in edges)), 1)
        for parent, child in reversed(edges):
            sizes[parent] += sizes[child]
        smaller = {edge: min(sizes[edge[1]], len(sizes) - sizes[edge[1]]) for edge in edges}
        if fits(sizes):
            idle = (edge for edge in edges if tree.edges[edge]["cost"] <= TUNING.idle_cost)
            edges = [edge for edge in idle if smaller[edge] >= TUNING.least_parts]
        if not edges:
            yield tuple(sorted(sizes))
            continue
        scores = [(tree.edges[edge]["cost"] / smaller[edge], -smaller[edge]) for edge in edges]
        parent, child = edges[scores.index(min(scores))]
        tree.remove_edge(parent, child)
        roots += [root, child]

"""Where a network's nodes lie on a map: by the file, or by its pipes where the file is silent."""

import contextlib
from dataclasses import dataclass

import networkx as nx
import numpy as np

from consigne.hydraulics.epanet.project import link_index, node_index, opened
from consigne.hydraulics.epanet.toolkit import en
from consigne.hydraulics.inp.text import InpText
from consigne.hydraulics.network import Network

Point = tuple[float, float]
_PIVOTS = 30
_FEW_NODES = 400  # up to which a layout by springs is quick


@dataclass(frozen=True)
class Geometry:
    title: str
    nodes: dict[str, Point]
    bends: dict[str, list[Point]]  # of each link
    surveyed: bool  # the places are the file's


def read_geometry(network: Network) -> Geometry:
    nodes: dict[str, Point] = {}
    with opened(network.source) as p:
        for name in network.nodes:
            with contextlib.suppress(Exception):  # the toolkit raises nothing more specific
                nodes[name] = tuple(en.getcoord(p, node_index(p, name)))
        links = {name: link_index(p, name) for name in network.links}
        bends = {
            name: [tuple(en.getvertex(p, k, v + 1)) for v in range(en.getvertexcount(p, k))]
            for name, k in links.items()
        }
    title = " ".join(line.text.strip() for line in InpText(network.source.text).lines("TITLE"))
    graph = nx.Graph((link.start, link.end) for link in network.links.values())
    if 2 * len(set(nodes.values())) < len(network.nodes):
        return Geometry(title, _laid_out(graph), {}, surveyed=False)
    # A node with no place takes that of the nearest one that has.
    for layer in nx.bfs_layers(graph, [name for name in nodes if name in graph]):
        for name in layer:
            for neighbour in graph[name]:
                nodes.setdefault(neighbour, nodes[name])
    return Geometry(title, nodes, bends, surveyed=True)


def _laid_out(graph: nx.Graph) -> dict[str, Point]:
    """Place the nodes so that distances on the page follow those along the pipes (pivot MDS)."""
    names, rows = list(graph), []
    nearest = np.full(len(names), np.inf)
    for _ in range(min(_PIVOTS, len(names))):
        hops = nx.single_source_shortest_path_length(graph, names[int(nearest.argmax())])
        beyond = max(hops.values()) + 2  # for the nodes that no pipe leads to from there
        rows.append([hops.get(name, beyond) for name in names])
        nearest = np.minimum(nearest, rows[-1])
    squares = np.array(rows, dtype=float).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    directions, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    places = directions[:, :2] * np.sqrt(sizes[:2])
    places = places / np.abs(places).max() + np.random.default_rng(0).normal(0, 1e-3, places.shape)
    found = dict(zip(names, places, strict=True))
    if len(names) <= _FEW_NODES:  # springs part the nodes that are equally far from every pivot
        found = nx.spring_layout(graph, 0.6 / len(names) ** 0.5, found, iterations=80, seed=0)
    return {name: (float(x), float(y)) for name, (x, y) in found.items()}

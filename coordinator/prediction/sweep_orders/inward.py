"""The outermost parts first, so that each supplier knows what is drawn from it."""

from collections.abc import Sequence

import networkx as nx


def order(parts: int, interfaces: Sequence[tuple[int, int]]) -> list[list[int]]:
    graph = nx.empty_graph(parts, nx.DiGraph)
    graph.add_edges_from((max(pair), min(pair)) for pair in interfaces)
    return [sorted(group) for group in nx.topological_generations(graph)]

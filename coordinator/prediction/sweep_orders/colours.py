"""As few groups as a greedy colouring gives. The parts of one share no interface."""

from collections.abc import Sequence

import networkx as nx


def order(parts: int, interfaces: Sequence[tuple[int, int]]) -> list[list[int]]:
    graph, numbers = nx.Graph(interfaces), range(parts)
    graph.add_nodes_from(numbers)
    colours = nx.greedy_color(graph, lambda graph, colours: numbers)
    return [[k for k in numbers if colours[k] == c] for c in range(max(colours.values()) + 1)]

"""The order in which junctions are eliminated, and the edges that doing so creates."""

import heapq
import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from consigne.runtime.arrays import Ints


@dataclass(frozen=True)
class Elimination:
    """An order of elimination, with the three arrays that `tables.Model` takes."""

    order: list[str]
    edges: dict[tuple[int, int], int]  # (earlier, later) positions in the order -> edge
    column_starts: Ints
    edge_rows: Ints
    fill_edges: Ints


def eliminate(junctions: Iterable[str], pairs: Iterable[tuple[str, str]]) -> Elimination:
    """Order the junctions by minimum degree. Among equals, the longest waiting goes first.

    That keeps neighbours apart in the order, so that the processor can overlap their divisions.
    """
    neighbours: dict[str, set[str]] = {name: set() for name in junctions}
    for a, b in pairs:
        if a in neighbours and b in neighbours:
            neighbours[a].add(b)
            neighbours[b].add(a)
    tickets = itertools.count()
    ticket = {name: next(tickets) for name in neighbours}
    heap = sorted((len(near), ticket[name], name) for name, near in neighbours.items())
    stars: dict[str, set[str]] = {}
    while heap:
        _, held, name = heapq.heappop(heap)
        if held != ticket[name]:
            continue
        star = stars[name] = neighbours[name]
        for other in sorted(star):
            neighbours[other] = (neighbours[other] | star) - {name, other}
            ticket[other] = next(tickets)
            heapq.heappush(heap, (len(neighbours[other]), ticket[other], other))

    position = {name: k for k, name in enumerate(stars)}
    columns = [sorted(position[other] for other in star) for star in stars.values()]
    ends = ((k, row) for k, column in enumerate(columns) for row in column)
    edges = {pair: edge for edge, pair in enumerate(ends)}
    fills = [edges[pair] for column in columns for pair in itertools.combinations(column, 2)]
    return Elimination(
        order=list(stars),
        edges=edges,
        column_starts=np.cumsum([0, *map(len, columns)], dtype=np.int64),
        edge_rows=np.array([row for _, row in edges], dtype=np.int64),
        fill_edges=np.array(fills, dtype=np.int64),
    )

"""The places of nodes that the file gives none."""

import math

import networkx as nx

from consigne.hydraulics.epanet import geometry
from consigne.hydraulics.epanet.read_network import read_network
from consigne.hydraulics.inp.source import Source

from networks import town


def test_a_layout_reads_each_distance_a_few_times_and_follows_the_pipes(monkeypatch):
    class Counted(dict):
        scans = 0

        def values(self):
            Counted.scans += 1
            return super().values()

    hops = nx.single_source_shortest_path_length
    monkeypatch.setattr(nx, "single_source_shortest_path_length", lambda *x: Counted(hops(*x)))
    graph = nx.grid_2d_graph(30, 30)
    places = geometry._laid_out(graph)
    assert Counted.scans <= 30
    longest = max(math.dist(places[a], places[b]) for a, b in graph.edges)
    assert longest < math.dist(places[0, 0], places[29, 29]) / 10


def test_a_node_with_no_place_takes_that_of_the_nearest_with_one():
    text = town(COORDINATES="r 0 0\na 1 0\nb 2 0\nc 3 0\nt 4 0")
    places = geometry.read_geometry(read_network(Source("town.inp", text))).nodes
    assert places["e"] == places["d"] in (places["b"], places["c"])

"""The network as a graph, and the pieces that a set of cuts leaves."""

from collections import defaultdict
from collections.abc import Collection, Iterable

import networkx as nx

from consigne.hydraulics.network import Link, Network
from consigne.hydraulics.system import System

Owners = dict[str, int]  # node -> the number of its piece


def graph_of(nodes: Iterable[str], links: Iterable[Link]) -> nx.Graph:
    """Build a graph in which each edge lists, under "links", the IDs of its links."""
    graph = nx.Graph()
    graph.add_nodes_from(nodes)
    for link in links:
        if link.start in graph and link.end in graph:
            graph.add_edge(link.start, link.end)
            graph.edges[link.start, link.end].setdefault("links", []).append(link.id)
    return graph


def owners_after(network: Network, cuts: Collection[str]) -> Owners:
    graph = graph_of(
        network.nodes, (link for link in network.links.values() if link.id not in cuts)
    )
    found = {node: k for k, piece in enumerate(nx.connected_components(graph)) for node in piece}
    return {node: found[node] for node in network.nodes}


def members(owners: Owners) -> dict[int, list[str]]:
    """Return the nodes of each piece."""
    found = defaultdict(list)
    for node, piece in owners.items():
        found[piece].append(node)
    return found


def crossing(network: Network, owners: Owners) -> list[Link]:
    return [link for link in network.links.values() if owners[link.start] != owners[link.end]]


def merged(owners: Owners, pieces: Collection[int]) -> Owners:
    return {node: min(pieces) if piece in pieces else piece for node, piece in owners.items()}


def ties(system: System) -> dict[str, list[str]]:
    """Return the nodes that each control, rule, aquifer or limit needs in one part, by name."""
    network = system.network

    def ends(links: Iterable[str]) -> list[str]:
        return [
            node for name in links for node in (network.links[name].start, network.links[name].end)
        ]

    found = {
        f"the control of {c.link} by {c.node}": [c.node, *ends([c.link])]
        for c in system.controls
        if c.node
    }
    for rule in system.rules:
        read = network.nodes if rule.reads_system_demand else rule.nodes
        found[f"rule {rule.id}"] = [*read, *ends(rule.links), *ends(rule.targets)]
    for aquifer in system.aquifers:
        found[f"aquifer {aquifer.id}"] = list(aquifer.sources)
    for name, links in system.ties.items():
        valves = (link for link in links if link not in network.pumps)
        found[name] = [*(network.links[link].end for link in links), *ends(valves)]
    return found

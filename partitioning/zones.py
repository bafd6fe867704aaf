"""Pressure zones, which are the natural parts: each with the stations that feed it."""

from collections import defaultdict

import networkx as nx

from consigne.hydraulics.controls import CLOSED
from consigne.hydraulics.network import Kind, Link
from consigne.hydraulics.system import System
from consigne.partitioning.graph import Owners, crossing, graph_of, merged, owners_after

_SUPPLY = ";supply"  # no ID can hold a semicolon


def pressure_zones(system: System) -> Owners:
    network = system.network
    borders = {
        link.id
        for link in network.links.values()
        if link.kind in (Kind.PUMP, Kind.PRV, Kind.PSV)
        or (link.setting == CLOSED and link.id not in system.changing)
    }
    owners = owners_after(network, borders)
    # A valve straight after a pump belongs to the station, which only the fed side can work.
    served = [name for name, junction in network.junctions.items() if junction.has_demand]
    users = [*served, *network.tanks, *network.reservoirs]
    for link in crossing(network, owners):
        if not link.pump and all(owners[node] != owners[link.start] for node in users):
            owners = merged(owners, (owners[link.start], owners[link.end]))
    while pair := _dependent_zone(system, owners):
        owners = merged(owners, pair)
    return _with_suction_pipes(system, owners)


def _dependent_zone(system: System, owners: Owners) -> tuple[int, int] | None:
    """Find a zone that cannot stand as a part, and the neighbour that should take it in.

    Without a tank, it stands only as the last zone of a line, fed by pumps. With one, it needs
    a pump or a valve that feeds it, unless nothing else feeds it either.
    """
    network = system.network
    stocked = {owners[tank] for tank in network.tanks}
    borders = sorted(crossing(network, owners), key=lambda link: not link.pump)
    steered = {owners[network.links[name].end] for name in system.scheduled}
    for link in borders:
        upstream, downstream = owners[link.start], owners[link.end]
        if upstream not in stocked and (link.pump or upstream not in steered):
            return upstream, downstream
        if downstream not in steered or (not link.pump and not {upstream, downstream} <= stocked):
            return downstream, upstream
    return None


def _with_suction_pipes(system: System, owners: Owners) -> Owners:
    """Give each station the pipes that only it draws on, so that its pumps share one interface."""
    stations: dict[tuple[int, int], list[Link]] = defaultdict(list)
    for link in crossing(system.network, owners):
        if link.pump:
            stations[owners[link.start], owners[link.end]].append(link)
    for (zone, fed), pumps in stations.items():
        if len({pump.start for pump in pumps}) > 1:
            nodes = [node for node, owner in owners.items() if owner == zone]
            owners = owners | dict.fromkeys(_manifolds(system, nodes, pumps), fed)
    return owners


def _manifolds(system: System, nodes: list[str], pumps: list[Link]) -> set[str]:
    """Find the junctions between these pumps and the nearest node that all their water passes."""
    network = system.network
    graph = graph_of(nodes, (link for link in network.links.values() if link not in pumps))
    for node in nodes:
        junction = network.junctions.get(node)
        others = [link for link in network.links_at[node] if link not in pumps]
        busy = any(
            link.id in system.scheduled or link.other_end(node) not in graph for link in others
        )
        if not junction or junction.demands or junction.emitter or busy:
            graph.add_edge(_SUPPLY, node)
    if _SUPPLY not in graph:
        return set()
    dominators = nx.immediate_dominators(graph.to_directed(), _SUPPLY)

    routes: dict[str, list[list[str]]] = defaultdict(list)  # by the point where they leave the zone
    for pump in pumps:
        route = [pump.start]
        while dominators.get(route[-1], _SUPPLY) != _SUPPLY:
            route.append(dominators[route[-1]])
        routes[route[-1]].append(route)
    taken: set[str] = set()
    for station in routes.values():
        gate = next(node for node in station[0] if all(node in route for route in station))
        beyond = nx.restricted_view(graph, [gate], [])
        for route in station:
            if route[0] != gate:
                taken |= nx.node_connected_component(beyond, route[0])
    return taken

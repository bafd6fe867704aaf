"""From the pieces that cuts leave to a partition: who holds each cut, and who predicts what."""

from collections import defaultdict
from collections.abc import Mapping

import networkx as nx
import numpy as np

from consigne.hydraulics.epanet.recording import Replay
from consigne.hydraulics.network import Link, Network
from consigne.hydraulics.system import System
from consigne.partitioning.graph import Owners, crossing, members
from consigne.partitioning.parts import Interface, Partition, interface_flows, links_of, part_of
from consigne.partitioning.slopes import measure_slopes, secants
from consigne.runtime.arrays import Floats
from consigne.runtime.errors import InputError, require_known
from consigne.scenarios.problem import Problem


def partition(
    problem: Problem, owners: Owners, pressure_from: Mapping[str, str], own: Replay
) -> Partition:
    """Build the parts and the interfaces that these cuts leave.

    The first predictions come from `own`, which is a replay with `Probes.everywhere`.
    """
    system, network = problem.system, problem.system.network
    owners = _from_the_sources(network, owners)
    cuts = crossing(network, owners)
    _check_sides(network, cuts, pressure_from)
    _check_ties(problem, owners, pressure_from)
    flows = {link.id: own.mean_flows[:, network.link_numbers[link.id]] for link in cuts}
    interfaces, pieces = _interfaces(system, owners, flows, pressure_from), members(owners)
    borders = defaultdict[int, list[int]](list)
    for k, interface in enumerate(interfaces):
        borders[interface.pressure_part].append(k)
        borders[interface.flow_part].append(k)
    parts = (
        part_of(problem, interfaces, {k}, set(pieces[k]), borders[k]) for k in range(len(pieces))
    )
    shape = -1, system.clock.steps
    link_flows = np.reshape([flows[link] for link in links_of(interfaces)], shape)
    own_flows = interface_flows(interfaces, link_flows.T).T
    own_heads = own.mean_heads.T[[network.node_numbers[each.node] for each in interfaces]]
    return Partition(tuple(parts), tuple(interfaces), own_flows, own_heads)


def contraction_ratio(pieces: Partition) -> float:
    """Return the contraction ratio of the worst interface."""
    return max(contraction_ratios(pieces))


def contraction_ratios(pieces: Partition) -> list[float]:
    """Return the thesis's |P1/P2| (III-4) at each interface, about the file's own flows.

    P1 is the slope of the side that predicts pressure; P2, of the other with the cut links.
    """
    flows, slopes = pieces.own_flows.T, np.zeros((2, len(pieces.interfaces)))  # P2, P1
    for part in pieces.parts:
        if part.interfaces:
            own, gives = flows[:, list(part.interfaces)], np.array(part.predicts_pressure)
            drawn, probes = np.where(gives, 1, -1) * own.mean(axis=0), np.abs(own).mean(axis=0) / 2
            running, _ = secants(part.problem.system, drawn, probes)
            slopes[gives.astype(int), list(part.interfaces)] = running
    return (slopes[1] / np.maximum(slopes[0], 1e-9)).tolist()


def _from_the_sources(network: Network, owners: Owners) -> Owners:
    """Number the pieces by their distance from a reservoir."""
    graph = nx.Graph((owners[link.start], owners[link.end]) for link in crossing(network, owners))
    graph.add_nodes_from(owners.values())
    sources = list(dict.fromkeys(owners[name] for name in network.reservoirs))
    reached = [piece for layer in nx.bfs_layers(graph, sources) for piece in sorted(layer)]
    order = list(dict.fromkeys([*reached, *owners.values()]))
    numbers = {piece: k for k, piece in enumerate(order)}
    return {node: numbers[piece] for node, piece in owners.items()}


def _check_sides(network: Network, cuts: list[Link], pressure_from: Mapping[str, str]) -> None:
    for name, node in pressure_from.items():
        option = f"--pressure-from {name}={node}"
        require_known(name, network.links, "link", option)
        link = network.links[name]
        if link not in cuts:
            listed = ", ".join(cut.id for cut in cuts) or "none"
            raise InputError(f"{option}: {name} is not cut. The cut links are: {listed}.")
        if node not in (link.start, link.end):
            raise InputError(f"{option}: the ends of {name} are {link.start} and {link.end}.")


def _check_ties(problem: Problem, owners: Owners, pressure_from: Mapping[str, str]) -> None:
    """Keep tied links with the part that they feed, unless all of a power cap's pumps leave it."""
    for limit in problem.limits:
        for name, tied in limit.ties().items():
            links = [problem.system.network.links[each] for each in tied]
            moved = [link for link in links if pressure_from.get(link.id) == link.end]
            holders = {owners[link.start if link in moved else link.end] for link in links}
            if moved and (limit.is_on_orders or len(holders) > 1):
                link = moved[0]
                raise InputError(
                    f"--pressure-from {link.id}={link.end}: {name} must stay within one part, "
                    f"which is the one that {link.id} feeds. Give {link.start} instead."
                )


def _interfaces(
    system: System, owners: Owners, flows: dict[str, Floats], pressure_from: Mapping[str, str]
) -> list[Interface]:
    """Group the cut links, whose `flows` are given, by the node at which pressure is predicted."""
    cuts = [system.network.links[name] for name in flows]
    slopes = measure_slopes(system, owners, {k: sum(own) / len(own) for k, own in flows.items()})
    stocked = {owners[node] for node in (*system.network.tanks, *system.network.reservoirs)}
    shared: dict[tuple[str, int], list[Link]] = defaultdict(list)
    tied = set[str]().union(*system.ties.values())
    for link in cuts:
        node = min((link.start, link.end), key=lambda end: slopes[link.id, end])
        # A pump or a control valve goes with the side that it feeds, which it can shut off.
        if link.id in tied or (link.is_device and owners[link.start] in stocked):
            node = link.start
        node = pressure_from.get(link.id, node)
        shared[node, owners[link.other_end(node)]].append(link)
    return [
        Interface(
            node=node,
            links=tuple(link.id for link in links),
            signs=tuple(1 if link.start == node else -1 for link in links),
            pressure_part=owners[node],
            flow_part=flow_part,
            pressure_slope=slopes[links[0].id, node],
            flow_slope=min(slopes[link.id, link.other_end(node)] for link in links),
        )
        for (node, flow_part), links in sorted(shared.items(), key=lambda item: item[0][1])
    ]

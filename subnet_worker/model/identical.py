"""Which scheduled links can be worked as one: identical pumps in parallel, and pumps in series."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace

import networkx as nx

from hydraulics.controls import OPEN
from hydraulics.network import Kind, Link
from hydraulics.system import System


def identical_links(system: System) -> list[list[str]]:
    """Each scheduled link, with those that are like it and that no limit on pumps tells from it."""
    found: dict[Hashable, list[str]] = defaultdict(list)
    homes = {pump: own for plant in system.plants.values() for own in plant for pump in own}
    for name in system.scheduled:
        stations = [name in cap.pumps for cap in system.power_caps]
        stations += [name in station.pumps for station in system.station_starts]
        needs = frozenset(other for link, other in system.interlocks if link == name)
        is_needed = any(other == name for _, other in system.interlocks)
        likeness = name if is_needed else _likeness(system, system.network.links[name])
        found[likeness, homes.get(name), needs, *stations].append(name)
    return list(found.values())


def pumps_in_series(system: System) -> list[list[str]]:
    """Each chain of scheduled pumps between which no water can enter, leave or be stored."""
    chains = nx.Graph()
    for name in (name for name in system.scheduled if name in system.network.pumps):
        if (following := _next_pump(system, system.network.links[name])) in system.scheduled:
            chains.add_edge(name, following)
    return [
        [name for name in system.scheduled if name in c] for c in nx.connected_components(chains)
    ]


def _next_pump(system: System, pump: Link) -> str | None:
    """The one pump that takes all of this one's water, and no other."""
    network, seen, waiting, others = system.network, {pump.end}, [pump.end], list[Link]()
    while waiting:
        if not _is_bare(system, node := waiting.pop()):
            return None
        for link in network.links_at[node]:
            if link.pump:
                others += [link] * (link is not pump)
            elif (other := link.other_end(node)) not in seen:
                seen.add(other)
                waiting.append(other)
    return others[0].id if len(others) == 1 and others[0].start in seen else None


def _is_bare(system: System, node: str) -> bool:
    """Whether it is a junction that takes no water, and whose pressure is free."""
    junction = system.network.junctions.get(node)
    watched = node in system.ports or node in system.min_pressures or node in system.max_pressures
    return bool(
        junction and not (watched or junction.demands or junction.emitter or any(junction.leakage))
    )


def _likeness(system: System, link: Link) -> Hashable:
    """Equal for pumps that differ in name alone, pipework, prices and limits on flow included."""
    if not link.pump or any(link.id in rule.links for rule in system.rules):
        return link.id
    curves = link.pump.heads, link.pump.lift, link.pump.efficiencies
    pipework = (_branch(system, link, node) for node in (link.start, link.end))
    return curves, system.prices[link.id].tobytes(), system.flow_limits.get(link.id), *pipework


def _branch(system: System, link: Link, node: str) -> tuple[Hashable, ...]:
    """The pipes that serve this end of the link alone, and the node that they come to."""
    network, pipes = system.network, list[Hashable]()
    while len(links := network.links_at[node]) == 2 and _is_bare(system, node):
        link = links[links[0] is link]
        is_pipe = link.kind in (Kind.PIPE, Kind.CHECK_VALVE) and link.setting == OPEN
        if not is_pipe or link.id in system.changing:
            break
        onward = link.kind == Kind.CHECK_VALVE and link.start == node
        limits = system.flow_limits.get(link.id)
        directed = limits and (limits if link.start == node else (-limits[1], -limits[0]))
        pipes.append((replace(link, id="", start="", end=""), onward, directed))
        node = link.other_end(node)
    return *pipes, node

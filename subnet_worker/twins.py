"""Which scheduled links are interchangeable."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace

from hydraulics.controls import OPEN
from hydraulics.network import Kind, Link
from hydraulics.system import System


def twins(system: System) -> list[list[str]]:
    """Each scheduled link, with those that are like it and share its plant and its power caps."""
    found: dict[Hashable, list[str]] = defaultdict(list)
    homes = {pump: own for plant in system.plants.values() for own in plant for pump in own}
    for name in system.scheduled:
        caps = tuple(name in cap.pumps for cap in system.power_caps)
        found[_likeness(system, system.network.links[name]), homes.get(name), caps].append(name)
    return list(found.values())


def _likeness(system: System, link: Link) -> Hashable:
    """Equal for pumps that differ in name alone, pipework and prices included."""
    if not link.pump or any(link.id in rule.links for rule in system.rules):
        return link.id
    curves = link.pump.heads, link.pump.lift, link.pump.efficiencies
    pipework = (_branch(system, link, node) for node in (link.start, link.end))
    return curves, system.prices[link.id].tobytes(), *pipework


def _branch(system: System, link: Link, node: str) -> tuple[Hashable, ...]:
    """The pipes that serve this end of the link alone, and the node that they come to."""
    network, pipes = system.network, list[Hashable]()
    while len(links := network.links_at[node]) == 2 and node not in (
        *system.ports,
        *system.min_pressures,
        *system.max_pressures,
    ):
        junction, link = network.junctions.get(node), links[links[0] is link]
        is_pipe = link.kind in (Kind.PIPE, Kind.CHECK_VALVE) and link.setting == OPEN
        if (
            not junction
            or junction.demands
            or junction.emitter
            or any(junction.leakage)
            or not is_pipe
            or link.id in system.changing
        ):
            break
        onward = link.kind == Kind.CHECK_VALVE and link.start == node
        pipes.append((replace(link, id="", start="", end=""), onward))
        node = link.other_end(node)
    return *pipes, node

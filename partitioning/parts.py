"""The sub-networks that cuts leave, and the interfaces between them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from consigne.hydraulics.epanet.recording import Probes
from consigne.runtime.arrays import Floats
from consigne.scenarios.problem import Problem


@dataclass(frozen=True, order=True)
class Slope:
    """How a head falls with the flow drawn. The lesser side should predict pressure (III-4)."""

    can_shut: bool  # with its pumps stopped, or the cut link shut, nothing holds the head
    value: float  # m per m3/s, with its pumps running


@dataclass(frozen=True)
class Interface:
    """Cut links that share a node. Flow is positive away from the side that holds the node."""

    node: str
    links: tuple[str, ...]
    signs: tuple[int, ...]  # +1 for a link that starts at the node
    pressure_part: int  # holds the node and predicts its head
    flow_part: int  # holds the links and predicts their flow
    pressure_slope: Slope
    flow_slope: Slope


@dataclass(frozen=True)
class Part:
    name: str
    problem: Problem
    interfaces: tuple[int, ...]  # one for each port of its system
    predicts_pressure: tuple[bool, ...]

    @property
    def nodes(self) -> set[str]:
        """Return the part's own nodes, without the copies of its neighbours' at its ports."""
        return {*self.problem.system.network.nodes} - {*self.problem.system.borrowed}


@dataclass(frozen=True)
class Partition:
    parts: tuple[Part, ...]  # from the sources outward
    interfaces: tuple[Interface, ...]
    # (interfaces, steps), under the file's own operation or, if that fails, with every pump on
    own_flows: Floats
    own_heads: Floats

    @property
    def probes(self) -> Probes:
        return Probes(tuple(each.node for each in self.interfaces), links_of(self.interfaces))

    def flows(self, link_flows: Floats) -> Floats:
        return interface_flows(self.interfaces, link_flows)


def part_of(
    problem: Problem,
    interfaces: Sequence[Interface],
    pieces: Collection[int],
    nodes: Collection[str],
    border: Sequence[int],
) -> Part:
    """Build one part of these pieces. `border` lists its interfaces with the other parts."""
    own = [interfaces[k] for k in border]
    sides = tuple(each.pressure_part in pieces for each in own)
    links = problem.system.network.links_among(nodes)
    links.update(link for each in own if each.flow_part in pieces for link in each.links)
    piece = problem.piece(nodes, links, tuple(each.node for each in own))
    return Part(f"part {min(pieces) + 1}", piece, tuple(border), sides)


def links_of(interfaces: Sequence[Interface]) -> tuple[str, ...]:
    return tuple(link for interface in interfaces for link in interface.links)


def interface_flows(interfaces: Sequence[Interface], link_flows: Floats) -> Floats:
    """Add up each interface's flow, from those of `links_of`. The last axis is the link."""
    signs = np.array([sign for interface in interfaces for sign in interface.signs])
    firsts = np.cumsum([0, *(len(interface.links) for interface in interfaces)])[:-1]
    return np.add.reduceat(link_flows * signs, firsts, axis=-1) if len(signs) else link_flows

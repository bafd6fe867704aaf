"""Measuring how far the head at each end of a cut link falls as more flow is drawn there."""

import math
from collections import defaultdict

import numpy as np

from consigne.hydraulics.network import Link
from consigne.hydraulics.steppers import stepper_for
from consigne.hydraulics.stepping import Boundary
from consigne.hydraulics.system import System
from consigne.partitioning.graph import Owners, members
from consigne.partitioning.parts import Slope
from consigne.runtime.arrays import Floats

_LEAST_PROBE = 1e-3  # m3/s
_SEALED = 1e6  # m per m3/s: steeper than this, no tank or reservoir holds the head
_SAMPLED_STEPS = 3


def measure_slopes(
    system: System, owners: Owners, flows: dict[str, float]
) -> dict[tuple[str, str], Slope]:
    """Measure the slope at each (cut link, end node), about these flows in the cut links."""
    network, pieces, slopes = system.network, members(owners), {}
    borders = defaultdict[int, list[tuple[Link, str]]](list)
    for link in map(network.links.__getitem__, flows):
        for node in (link.start, link.end):
            borders[owners[node]].append((link, node))
    for piece, ends in borders.items():
        nodes = set(pieces[piece])
        side = system.piece(nodes, network.links_among(nodes), tuple(node for _, node in ends))
        drawn = np.array(
            [flows[link.id] * (1 if node == link.start else -1) for link, node in ends]
        )
        running, stopped = secants(side, drawn, np.abs(drawn) / 2)
        for k, (link, node) in enumerate(ends):
            can_shut = bool(stopped[k] > _SEALED) or (link.is_device and node == link.end)
            value = math.inf if running[k] > _SEALED else float(running[k])
            slopes[link.id, node] = Slope(can_shut, value)
    return slopes


def secants(side: System, drawn: Floats, probes: Floats) -> Floats:
    """Return the slopes with every scheduled link on, and with every one off, as (2, ports)."""
    stepper, ports = stepper_for(side), len(drawn)
    probes = np.maximum(probes, _LEAST_PROBE)
    flows = np.tile(np.concatenate([drawn - np.diag(probes), drawn + np.diag(probes)]), (2, 1))
    values = np.repeat([[1.0], [0.0]], 2 * ports, axis=0) * np.ones(len(side.scheduled))
    levels = np.tile((side.min_levels + side.max_levels) / 2, (len(flows), 1))
    boundary, samples = Boundary(flows, np.zeros(ports), np.zeros(ports)), []
    for step in np.linspace(0, side.clock.steps, _SAMPLED_STEPS, endpoint=False):
        outcome = stepper.step(int(step), levels, values, boundary)
        heads = np.diagonal(outcome.port_heads.reshape(2, 2, ports, ports), axis1=2, axis2=3)
        unsolved = (heads == 0).any(axis=1)
        slopes = np.abs(heads[:, 0] - heads[:, 1]) / (2 * probes)
        samples.append(np.where(unsolved, 2 * _SEALED, slopes))
    return np.median(samples, axis=0)

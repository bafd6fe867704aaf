"""Pumps in parallel that differ only by a little pipework, so that one may stand for another.

Changing one link's law by some flow, at given heads, changes no flow in the network by more.
Changing it by some head, at a given flow, changes no head by more. The enclosures grant both.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from consigne.hydraulics.compiled import tables
from consigne.hydraulics.compiled.conduits import Conduit, conduit_of
from consigne.hydraulics.network import Link, Network
from consigne.runtime.arrays import Floats

_MOST_SHARE = 0.01  # of its duty flow, by which its pipework may hold a pump back
_STEEPEST = 2.85  # the exponent of a curve, up to which that difference grows with the flow


@dataclass(frozen=True)
class StandIns:
    """Only the first so many of them are ever run, at full speed."""

    pumps: tuple[str, ...]
    curve: Conduit
    pipework: tuple[tuple[Conduit, ...], ...]  # of each

    @staticmethod
    def of(network: Network, pipes: Mapping[str, Sequence[Link]]) -> "StandIns | None":
        """`pipes` has each pump's own. None if those matter too much."""
        options, pumps = network.options, tuple(pipes)
        curve = conduit_of(network.links[pumps[0]], options)
        if (
            curve.law != tables.CURVE_PUMP
            or curve.exponent > _STEEPEST
            or options.head_loss == "D-W"
        ):
            return None
        own = tuple(tuple(conduit_of(pipe, options) for pipe in each) for each in pipes.values())
        found = StandIns(pumps, curve, own)
        _, flow = found.differences(np.array([curve.typical]))
        return found if flow[0] < _MOST_SHARE * curve.typical else None

    def differences(self, flows: Floats) -> tuple[Floats, Floats]:
        """The most head, and the most flow, by which two of them differ at up to these flows."""
        curve, flows = self.curve, flows * (1 + _MOST_SHARE)
        losses = [sum((pipe.loss(flows) for pipe in own), 0 * flows) for own in self.pipework]
        head = np.max(losses, axis=0)
        return head, (flows**curve.exponent + head / curve.resistance) ** (
            1 / curve.exponent
        ) - flows

"""The coordinator's side of interaction prediction (Joalland 1978, III-3 and V-1.1)."""

from dataclasses import dataclass, fields

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.recording import Replay
from hydraulics.system import Clock
from partitioning.parts import Part, Partition
from subnet_worker.messages import Exchange

FLOW_TOLERANCE = 0.10  # of an interface's mean flow
HEAD_TOLERANCE = 0.5  # m
PRICE_TOLERANCE = 0.10  # of an interface's mean price of water
COST_TOLERANCE = 0.01  # of the parts' cost, from one sweep to the next
_LEAST_FLOW = 1e-4  # m3/s
_NAMES = tuple(field.name for field in fields(Exchange))
_FROM_PRESSURE_SIDE = ("head", "slope", "flow_price")


def smoothed(trajectories: Floats) -> Floats:
    """(1, 2, 1) / 4 along time. The ends are mirrored, so that no water is gained or lost."""
    padded = np.concatenate([trajectories[:, :1], trajectories, trajectories[:, -1:]], axis=1)
    return (padded[:, :-2] + 2 * trajectories + padded[:, 2:]) / 4


def observed(partition: Partition, run: Replay, clock: Clock) -> tuple[Floats, Floats]:
    """The (flows, heads) of a replay made with the partition's probes."""
    flows = partition.flows(run.sound_step_means(run.flows, clock))
    return flows.T, run.sound_step_means(run.heads, clock).T


def first_exchange(partition: Partition, run: Replay, clock: Clock) -> Exchange:
    flow, head = (smoothed(trajectory) for trajectory in observed(partition, run, clock))
    slopes = np.array([interface.pressure_slope.value for interface in partition.interfaces])
    slope = np.where(np.isfinite(slopes), slopes, 0)[:, None] * np.ones_like(flow)
    return Exchange(flow, head, slope, np.zeros_like(flow), np.zeros_like(flow))


def share(exchange: Exchange, part: Part) -> Exchange:
    return Exchange(*(getattr(exchange, name)[list(part.interfaces)] for name in _NAMES))


def answered(exchange: Exchange, part: Part, answer: Exchange, smoothing: bool) -> Exchange:
    """The exchange, with all that this part predicts replaced by its answer."""
    rows, gives = np.array(part.interfaces, dtype=int), np.array(part.predicts_pressure, dtype=bool)
    arrays = {name: getattr(exchange, name).copy() for name in _NAMES}
    for name, array in arrays.items():
        own = gives == (name in _FROM_PRESSURE_SIDE)
        trajectories = getattr(answer, name)[own]
        array[rows[own]] = smoothed(trajectories) if smoothing else trajectories
    return Exchange(**arrays)


def relaxed(old: Exchange, new: Exchange, weight: float) -> Exchange:
    pairs = ((getattr(old, name), getattr(new, name)) for name in _NAMES)
    return Exchange(*(before + weight * (after - before) for before, after in pairs))


@dataclass(frozen=True)
class Mismatch:
    """How far the parts' answers are from what was predicted, before any relaxation.

    Each is the mean over time, at the worst interface.
    """

    flow: float  # relative
    head: float  # m
    price: float  # relative

    @staticmethod
    def between(predicted: Exchange, answers: Exchange) -> "Mismatch":
        def relative(a: Floats, b: Floats, least: float) -> float:
            scale = np.maximum((np.abs(a) + np.abs(b)).mean(axis=1) / 2, least)
            return float((np.abs(a - b).mean(axis=1) / scale).max(initial=0))

        return Mismatch(
            flow=relative(predicted.flow, answers.flow, _LEAST_FLOW),
            head=float(np.abs(predicted.head - answers.head).mean(axis=1).max(initial=0)),
            price=relative(predicted.flow_price, answers.flow_price, 1e-12),
        )

    @property
    def size(self) -> float:
        """In tolerances. Up to 1, and with a steady cost, the stop test passes (III-3-2 iv)."""
        return max(
            self.flow / FLOW_TOLERANCE, self.head / HEAD_TOLERANCE, self.price / PRICE_TOLERANCE
        )

"""The variables at the interfaces: where they start, and how far the parts are from agreeing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from consigne.coordinator.prediction.smoothers.binomial import smooth
from consigne.hydraulics.epanet.recording import Replay
from consigne.hydraulics.system import Clock
from consigne.partitioning.parts import Part, Partition
from consigne.runtime.arrays import Floats
from consigne.subnet_worker.messages import InterfaceVariables, Reply

_LEAST_FLOW = 1e-4  # m3/s: a smaller mean flow is not used as a scale
_FROM_PRESSURE_SIDE = ("head", "slope", "flow_price")


@dataclass(frozen=True)
class Mismatch:
    """How far the parts' answers are from the predictions: the time mean at the worst interface."""

    flow: float  # relative
    head: float  # m
    price: float  # relative


@dataclass(frozen=True)
class SweepRecord:
    """The latest answer of every part, and the prediction that each answer is to replace.

    Under Gauss-Seidel a record is made after each group. A part whose turn has not yet come has
    its pair of the sweep before; in the first sweep, its prediction stands for its answer.
    """

    predicted: InterfaceVariables
    response: InterfaceVariables  # smoothed, but not relaxed; it has prices even with --no-prices
    cost: float  # the sum of what the parts expect to pay for their own pumping
    sweep: int = 1  # its number
    group: tuple[int, ...] = ()  # the parts that have just answered

    def __post_init__(self) -> None:
        """Make the arrays read-only, so that a user's rule cannot rewrite the history."""
        for array in (*vars(self.predicted).values(), *vars(self.response).values()):
            array.flags.writeable = False

    @property
    def mismatch(self) -> Mismatch:
        def relative(a: Floats, b: Floats, least: float) -> float:
            scale = np.maximum((np.abs(a) + np.abs(b)).mean(axis=1) / 2, least)
            return float((np.abs(a - b).mean(axis=1) / scale).max(initial=0))

        predicted, response = self.predicted, self.response
        return Mismatch(
            flow=relative(predicted.flow, response.flow, _LEAST_FLOW),
            head=float(np.abs(predicted.head - response.head).mean(axis=1).max(initial=0)),
            price=relative(predicted.flow_price, response.flow_price, 1e-12),
        )


@dataclass(frozen=True)
class Sweep:
    replies: tuple[Reply, ...]  # of each part
    record: SweepRecord
    predicted: InterfaceVariables  # for the next sweep
    passed: bool  # the stop test


def observed(partition: Partition, run: Replay, clock: Clock) -> tuple[Floats, Floats]:
    """Return the flows and heads at the interfaces, in a replay with the partition's probes."""
    flows = partition.flows(run.sound_step_means(run.flows, clock))
    return flows.T, run.sound_step_means(run.heads, clock).T


def first_predictions(partition: Partition) -> InterfaceVariables:
    """Return the flows and heads of the file's own operation, with no prices."""
    flow, head = smooth(partition.own_flows), smooth(partition.own_heads)
    slopes = np.array([interface.pressure_slope.value for interface in partition.interfaces])
    slope = np.where(np.isfinite(slopes), slopes, 0)[:, None] * np.ones_like(flow)
    return InterfaceVariables(flow, head, slope, np.zeros_like(flow), np.zeros_like(flow))


def with_rows(
    variables: InterfaceVariables, parts: Sequence[Part], others: InterfaceVariables
) -> InterfaceVariables:
    """Replace all that these parts predict by the same entries of `others`."""
    return with_answers(variables, parts, [others.at(part.interfaces) for part in parts])


def with_answers(
    variables: InterfaceVariables, parts: Sequence[Part], answers: Sequence[InterfaceVariables]
) -> InterfaceVariables:
    """Replace all that each part predicts by its answer, which has a row for each of its ports."""
    result = variables.map(np.copy)
    for part, answer in zip(parts, answers, strict=True):
        rows, gives = np.array(part.interfaces, int), np.array(part.predicts_pressure, bool)
        for name, array in vars(result).items():
            own = gives == (name in _FROM_PRESSURE_SIDE)
            array[rows[own]] = getattr(answer, name)[own]
    return result

"""The thesis's update: move the predictions part of the way toward the answers."""

from collections.abc import Sequence

from consigne.coordinator.prediction.variables import SweepRecord
from consigne.subnet_worker.messages import InterfaceVariables


def update(history: Sequence[SweepRecord], weight: float) -> InterfaceVariables:
    return history[-1].predicted.toward(history[-1].response, weight)

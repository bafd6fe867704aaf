"""The tuned constants of the coordination."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PredictionTuning:
    # The k-th answer has the weight k^-decay. Any power in (0.5, 1] averages out the jumps of
    # pumps that are on or off, and a low one forgets the poor first predictions sooner.
    decay: float = 0.7
    # Sweeps that the predictions of an earlier run count for, so that one answer cannot undo them.
    warm_sweeps: int = 3
    # With this many parts, no schedule is recovered from the first sweep. The repair would take
    # several times as long as a second sweep, and end a per cent or more dearer than that one's.
    many_parts: int = 10
    # Sweeps in which the parts may agree by themselves, before the incumbent anchors them.
    # They get twice as many while their mismatch is within `near` times the tolerances.
    free_sweeps: int = 10
    near: float = 2.0
    # The weight of the incumbent's own flows and heads in anchored predictions.
    anchor_weight: float = 0.5
    # The temperature of rollouts, in steps of pumping. A warm one makes answers vary smoothly, so
    # that they can agree; it is divided among the interfaces, whose blur adds up. A cold one keeps
    # them near a real schedule.
    warm_temperature: float = 0.15
    cold_temperature: float = 0.02


TUNING = PredictionTuning()

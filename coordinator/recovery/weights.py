"""Adapting the penalty weights of the parts' next solutions to what the replays show."""

from dataclasses import replace

import numpy as np

from consigne.coordinator.recovery.tuning import WEIGHTS as TUNING
from consigne.hydraulics.system import LEVEL_TOLERANCE
from consigne.runtime.arrays import Floats
from consigne.scenarios.ends import Ends
from consigne.subnet_worker.model.penalties import PenaltyWeights


def with_terminal_weights(
    weights: PenaltyWeights,
    ends: Ends,
    searched: Floats,
    repaired: Floats,
    may_fall: bool,
) -> PenaltyWeights:
    """Adapt to the end levels of the beam's sequence, and of what the repair made of it.

    A tank that ends short needs a steeper penalty; but interpolation spreads a steep one, until
    water is pumped that is not needed. Without `may_fall`, weights only rise: the parts are still
    trying to agree, and their problems should hold still.
    """
    at_first, at_last = (
        ends.misses(levels, LEVEL_TOLERANCE) > 0 for levels in (searched, repaired)
    )
    rise, hold, fall = TUNING.growth
    growth = np.where(at_last, rise, 1.0)
    if may_fall:
        growth = np.select([at_last, at_first], [rise, hold], fall)
    return replace(weights, terminal=np.clip(weights.terminal * growth, *TUNING.terminal_range))


def with_random_violation_weight(
    weights: PenaltyWeights, random: np.random.Generator
) -> PenaltyWeights:
    """Interpolation spreads the penalty on violations too, and hides days that ride a limit."""
    return replace(weights, violation=TUNING.least_violation ** (random.random() ** 0.5))

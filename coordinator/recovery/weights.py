"""Adapting the penalty weights of the parts' next solutions to what the replays show."""

from dataclasses import replace

import numpy as np

from coordinator.recovery.tuning import WEIGHTS as TUNING
from coordinator.recovery.verification import Trial
from hydraulics.arrays import Floats
from hydraulics.system import LEVEL_TOLERANCE, System
from scenarios.model.ends import Ends
from scenarios.model.verdict import SPILL_TOLERANCE
from subnet_worker.model.penalties import PenaltyWeights


def with_terminal_weights(
    weights: PenaltyWeights,
    ends: Ends,
    searched: Floats,
    repaired: Floats,
    random: np.random.Generator | None,
) -> PenaltyWeights:
    """Adapt to the end levels of the beam's sequence, and of what the repair made of it.

    A tank that ends short needs a steeper penalty; but interpolation spreads a steep one, until
    water is pumped that is not needed. With no `random`, weights only rise: the parts are still
    trying to agree, and their problems should hold still.
    """
    at_first, at_last = (
        ends.misses(levels, LEVEL_TOLERANCE) > 0 for levels in (searched, repaired)
    )
    rise, hold, fall = TUNING.growth
    growth = np.where(at_last, rise, 1.0)
    if random:
        growth = np.select([at_last, at_first], [rise, hold], fall)
        growth *= random.lognormal(0, TUNING.noise, len(growth))
    return replace(weights, terminal=np.clip(weights.terminal * growth, *TUNING.terminal_range))


def with_random_violation_weight(
    weights: PenaltyWeights, random: np.random.Generator
) -> PenaltyWeights:
    """Interpolation spreads the penalty on violations too, and hides days that ride a limit."""
    return replace(weights, violation=TUNING.least_violation ** (random.random() ** 0.5))


def with_back_offs(
    weights: PenaltyWeights, system: System, trial: Trial, refuted: bool
) -> PenaltyWeights:
    """Keep tanks away from the limits at which EPANET did what the stepper does not foresee.

    It lets some full tanks spill. And while tanks are full, its iterations may wrongly shut a
    constant-power pump, which is suspected if it `refuted` a schedule that the stepper accepted.
    For a robust plan, tanks also keep what more demand was seen to take from them.
    """
    run, network = trial.run, system.network
    troubled = run.integral(run.spills) > SPILL_TOLERANCE
    constant_power = [not pump.heads for pump in network.pumps.values()]
    if refuted and (stalls := run.stalled[:, constant_power].any(axis=1)).any():
        troubled |= (run.levels[stalls.argmax()] >= system.max_levels)[: len(troubled)]
    names = (name for name, found in zip(network.tanks, troubled, strict=True) if found)
    weights = replace(weights, kept_off_top=tuple(dict.fromkeys([*weights.kept_off_top, *names])))
    if trial.drift is None:
        return weights
    floors = system.min_levels + TUNING.drift * np.maximum(trial.drift, 0)
    return replace(
        weights, floors=floors if weights.floors is None else (weights.floors + floors) / 2
    )

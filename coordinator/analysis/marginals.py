"""The marginal cost of water along a schedule, which the thesis offers as a guide to investment.

These are the model's estimates, not the replay's figures.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from coordinator.messages import Marginals
from coordinator.prediction.variables import smoothed
from coordinator.recovery.verification import Trial
from hydraulics.arrays import Floats, Ints
from hydraulics.runtime.tasks import spread
from subnet_worker.model.subproblem import Subproblem
from subnet_worker.search.beam import PartValues

_PROBE = 0.15  # of a tank's height; a narrow secant would see only the steps of whole pump-hours
_DEAREST = 2.0  # times the dearest water. Past it, a slope is a penalty's and not a cost.
_LEAST_DRAW = 0.25  # of the most by which any one switch changes a source's flow


def marginal_costs(
    whole: Subproblem, parts_values: Sequence[PartValues], trial: Trial
) -> Marginals | None:
    """There are none before the first sweep, or along a replay that has a fault."""
    if trial.run.faults or not parts_values:
        return None
    system = whole.stepper.system
    levels, sequence = trial.run.step_levels(system.clock), whole.pumps.controls(trial.schedule)
    stores = np.zeros((len(system.stores), len(sequence)))
    for part_values in parts_values:
        for step in range(len(sequence)):
            stores[part_values.tanks, step] = _worth(
                part_values, step, levels[step, part_values.tanks]
            )
    stores = smoothed(stores)
    pieces = list(zip(range(len(sequence)), levels, sequence, strict=False))
    effort = whole.stepper.effort * 2 * sequence.size  # each control is raised, and lowered
    sources = np.stack(spread(partial(_pumping, whole), pieces, effort), axis=1)
    sources += system.treatment_prices[:, None]
    for aquifer, worth in zip(system.aquifers, stores[system.underground], strict=True):
        sources[[name in aquifer.sources for name in system.network.reservoirs]] += worth
    return Marginals(stores, sources)


def _worth(part_values: PartValues, step: int, levels: Floats) -> Floats:
    """What a m3 more in each of the part's tanks would save over the rest of the horizon."""
    value_function, free = part_values.value_function, np.zeros((1, 1), dtype=np.int64)
    sizes = [
        (tank.max_level, tank.max_level - tank.min_level, tank.area)
        for tank in value_function.ends.tanks
    ]
    tops, heights, areas = np.reshape(sizes, (-1, 3)).T
    stage = value_function.stages[
        min(max(step, 1), len(value_function.stages) - 1)
    ]  # the first has one state
    high = np.minimum(levels + _PROBE * heights, np.minimum(tops, stage.highest))
    low = np.maximum(high - _PROBE * heights, stage.lowest)
    less, more = (
        stage.basis.read(stage.values, levels + np.diag(probe - levels), free)[:, 0]
        for probe in (low, high)
    )
    worth = (less - more) / np.maximum((high - low) * areas, 1e-9)
    return np.clip(worth, 0, _DEAREST * value_function.penalties.water)


def _pumping(whole: Subproblem, piece: tuple[int, Floats, Ints]) -> Floats:
    """For each source, the energy cost per m3 of the cheapest single switch that draws more on it.

    Where none does, it is what the dearest m3 now drawn costs. Where no switch matters, it is 0.
    """
    (step, levels, control), pumps, system = piece, whole.pumps, whole.stepper.system
    single = np.eye(len(control), dtype=np.int64)
    controls = np.vstack([control, pumps.switched(control, control + np.vstack([single, -single]))])
    outcome = whole.stepper.step(step, np.tile(levels, (len(controls), 1)), pumps.values(controls))
    extra = outcome.cost - outcome.draws @ system.treatment_prices
    extra, draws = extra - extra[0], outcome.draws - outcome.draws[0]
    lifted, costs = draws.sum(axis=1), np.zeros(draws.shape[1])
    for source, drawn in enumerate(draws.T):
        # A switch counts for the source that it moves most, and only if it moves water in all.
        telling = (np.abs(drawn) >= np.abs(draws).max(axis=1)) & (lifted * np.sign(drawn) > 1e-6)
        telling &= np.abs(lifted) > _LEAST_DRAW * np.abs(drawn).max()
        prices, more = extra[telling] / lifted[telling], drawn[telling] > 0
        if telling.any():
            costs[source] = prices[more].min() if more.any() else prices.max()
    return np.maximum(costs, 0)

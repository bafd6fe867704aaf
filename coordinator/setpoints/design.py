"""Designing a table: race the starting tables, tune the winner, and try fewer bands."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from coordinator.setpoints.batch import Scorer
from coordinator.setpoints.evolution import Tuner, TuningBudget
from coordinator.setpoints.fortnights import drifts, fortnight_system
from coordinator.setpoints.starting_tables import StartingTable
from coordinator.setpoints.table import Structure, banded
from coordinator.setpoints.tuning import TUNING
from hydraulics.arrays import Floats
from hydraulics.operation import Setpoints
from scenarios.model.case import Case

_FEWER = (1, 2, 4)  # bands
_LEAST_FORTNIGHTS = 2
_LINK_FORTNIGHTS = 8_000  # links times fortnights, past which laying them out takes too long


@dataclass(frozen=True)
class Design:
    table: Setpoints
    generations: int
    # For each number of bands: the stepper's estimate of the cost, over that of the table's own.
    fewer: dict[int, float]


def design(
    case: Case,
    tables: list[StartingTable],
    bands: int,
    error: float,
    budget: TuningBudget,
    day_cost: float,
    seed: int,
    say: Callable[[str], None],
) -> Design:
    """On Ctrl-C, it returns the best table so far."""
    end, size = time.monotonic() + budget.seconds, len(case.problem.system.network.links)
    fortnight = fortnight_system(
        case, next(step for most, step in TUNING.hydraulic_steps if size <= most)
    )
    random = np.random.default_rng([seed, 0])
    count = int(np.clip(_LINK_FORTNIGHTS // size, _LEAST_FORTNIGHTS, TUNING.fortnights))
    demands = drifts(fortnight, error, random, count, TUNING.peaks)
    scorers = dict[tuple, Scorer]()

    def tuner_of(structure: Structure, levels: Floats, bands: int) -> Tuner:
        if structure.groups not in scorers:
            scorers[structure.groups] = Scorer(structure, fortnight, demands)
        return Tuner(scorers[structure.groups], banded(structure, levels, bands), day_cost, random)

    def left(share: float) -> TuningBudget:
        return replace(budget, seconds=end - time.monotonic()).share(share)

    rivals = [tuner_of(*table, bands) for table in tables]
    tuner, fewer, counts = rivals[0], {}, [x for x in _FEWER if x < bands]
    best, merit = None, 0.0
    with contextlib.suppress(KeyboardInterrupt):
        if len(rivals) > 1:
            say(f"Trying {len(rivals)} starting tables.")
            heat = left(TUNING.race / len(rivals))
            for rival in rivals:
                rival.run(heat, 0, TUNING.race)
            tuner = min(
                rivals, key=lambda rival: rival.best(min(count, max(rival.generations, 2)))[1]
            )
        say("Tuning the triggers on simulated weeks.")
        tuner.run(left(0.95 - 1.5 * TUNING.fewer * bool(counts)), TUNING.race)
        best, merit, cost = tuner.best(count)
        for k, each in enumerate(reversed(counts)):
            if time.monotonic() < end:
                structure = tuner.scorer.structure
                other = tuner_of(structure, structure.by_step(best)[0], each)
                seconds = 0.7 * (end - time.monotonic()) / (len(counts) - k)
                other.run(replace(budget.share(TUNING.fewer / len(counts)), seconds=seconds), 0.3)
                fewer[each] = (other.best(count)[1] - merit) / abs(cost or 1)
    return Design(tuner.scorer.structure.table(best or tuner.mean), tuner.generations, fewer)

"""Designing a table: race the starting tables, tune the winner, and try fewer bands."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from consigne.hydraulics.operation import Setpoints
from consigne.runtime.allowance import Allowance, OutOfTime
from consigne.runtime.arrays import Floats
from consigne.scenarios.case import Case
from consigne.set_points.evolution import Tuner, TuningBudget
from consigne.set_points.fortnights import drifts, fortnight_system
from consigne.set_points.scoring import Scorer
from consigne.set_points.starting_tables import StartingTable
from consigne.set_points.table import Structure, banded
from consigne.set_points.tuning import TUNING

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
    """Tune the best of these tables. On Ctrl-C, or when time is up, return the best so far."""
    overall, size = Allowance.lasting(budget.seconds), len(case.problem.system.network.links)
    hydraulic_step = next(step for most, step in TUNING.hydraulic_steps if size <= most)
    fortnight = fortnight_system(case, hydraulic_step)
    random = np.random.default_rng([seed, 0])
    count = int(np.clip(_LINK_FORTNIGHTS // size, _LEAST_FORTNIGHTS, TUNING.fortnights))
    demands = drifts(fortnight, error, random, count, TUNING.peaks)
    scorers = dict[tuple, Scorer]()

    def tuner_of(structure: Structure, levels: Floats, bands: int) -> Tuner:
        if structure.groups not in scorers:
            scorers[structure.groups] = Scorer(structure, fortnight, demands)
        return Tuner(scorers[structure.groups], banded(structure, levels, bands), day_cost, random)

    def left(share: float) -> TuningBudget:
        return replace(budget, seconds=overall.left).share(share)

    rivals = [tuner_of(*table, bands) for table in tables]
    tuner, fewer, counts = rivals[0], {}, [x for x in _FEWER if x < bands]
    best = None
    with contextlib.suppress(KeyboardInterrupt, OutOfTime):
        if len(rivals) > 1:
            say(f"Trying {len(rivals)} starting tables.")
            heat, heats = left(TUNING.race / len(rivals)), overall.share(TUNING.longest_race)
            for rival in rivals:
                rival.run(heat, heats, 0, TUNING.race)
            least = math.inf
            for rival in rivals:
                _, merit, _ = rival.best(min(count, max(rival.generations, 2)), overall)
                if merit < least:
                    tuner, least = rival, merit
        say("Tuning the set-points on simulated weeks.")
        share = 0.95 - 1.5 * TUNING.fewer * bool(counts)
        tuner.run(left(share), overall.share(share), TUNING.race)
        best, merit, cost = tuner.best(count, overall)
        for k, each in enumerate(reversed(counts)):
            overall.require_time()
            structure = tuner.scorer.structure
            other = tuner_of(structure, structure.by_step(best)[0], each)
            seconds = 0.7 * overall.left / (len(counts) - k)
            trial = replace(budget.share(TUNING.fewer / len(counts)), seconds=seconds)
            other.run(trial, overall, 0.3)
            fewer[each] = (other.best(count, overall)[1] - merit) / abs(cost or 1)
    return Design(tuner.scorer.structure.table(best or tuner.mean), tuner.generations, fewer)

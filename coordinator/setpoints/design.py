"""From the parts' policies to a tuned table: race the starts, tune the winner, try fewer bands."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from coordinator.setpoints.batch import Fortnights
from coordinator.setpoints.fortnights import drifts, fortnight_system
from coordinator.setpoints.search import Stint, Tuner
from coordinator.setpoints.starts import Start
from coordinator.setpoints.table import Form, banded
from coordinator.setpoints.tuning import TUNING
from hydraulics.arrays import Floats
from hydraulics.operation import Setpoints
from scenarios.model.case import Case

_FEWER = (1, 2, 4)  # bands
_LEAST_FORTNIGHTS = 2
_LINK_FORTNIGHTS = (
    8_000  # links times fortnights, past which laying the fortnights out takes too long
)


@dataclass(frozen=True)
class Design:
    table: Setpoints
    generations: int
    # For each number of bands: the stepper's estimate of the cost, over that of the table's own.
    fewer: dict[int, float]


def design(
    case: Case,
    starts: list[Start],
    bands: int,
    error: float,
    stint: Stint,
    day: float,
    seed: int,
    say: Callable[[str], None],
) -> Design:
    """On Ctrl-C, it returns the best table so far."""
    end, size = time.monotonic() + stint.seconds, len(case.problem.system.network.links)
    fortnight = fortnight_system(
        case, next(step for most, step in TUNING.hydraulic_steps if size <= most)
    )
    random = np.random.default_rng([seed, 0])
    count = int(np.clip(_LINK_FORTNIGHTS // size, _LEAST_FORTNIGHTS, TUNING.fortnights))
    demands, pools = (
        drifts(fortnight, error, random, count, TUNING.peaks),
        dict[tuple, Fortnights](),
    )

    def tuner_of(form: Form, levels: Floats, bands: int) -> Tuner:
        if form.stations not in pools:
            pools[form.stations] = Fortnights(form, fortnight, demands)
        return Tuner(pools[form.stations], banded(form, levels, bands), day, random)

    def left(share: float) -> Stint:
        return replace(stint, seconds=end - time.monotonic()).share(share)

    rivals = [tuner_of(*start, bands) for start in starts]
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
                form = tuner.fortnights.form
                other = tuner_of(form, form.by_step(best)[0], each)
                seconds = 0.7 * (end - time.monotonic()) / (len(counts) - k)
                other.run(replace(stint.share(TUNING.fewer / len(counts)), seconds=seconds), 0.3)
                fewer[each] = (other.best(count)[1] - merit) / abs(cost or 1)
    return Design(tuner.fortnights.form.table(best or tuner.mean), tuner.generations, fewer)

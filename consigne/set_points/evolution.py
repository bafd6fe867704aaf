"""Tuning a table by an evolution strategy, with other simulated fortnights in each generation."""

import contextlib
import math
import time
from dataclasses import dataclass

import numpy as np

from consigne.runtime.allowance import Allowance, OutOfTime
from consigne.runtime.arrays import Floats
from consigne.set_points.scoring import Scorer
from consigne.set_points.table import Parameters
from consigne.set_points.tuning import TUNING

_KEPT = 14  # means along the way, among which the last choice is made


@dataclass(frozen=True)
class TuningBudget:
    """The tuning ends at whichever of these limits comes first."""

    seconds: float
    generations: float = math.inf

    def share(self, share: float) -> "TuningBudget":
        return TuningBudget(share * self.seconds, max(share * self.generations, 1))


class Tuner:
    def __init__(
        self, scorer: Scorer, start: Parameters, day_cost: float, random: np.random.Generator
    ) -> None:
        """Begin at the table `start`. Penalties are counted in `day_cost`, a day's rough cost."""
        self.scorer, self.mean, self._day_cost, self._random = scorer, start, day_cost, random
        self._trail, self.generations = [start], 0

    def run(
        self, budget: TuningBudget, allowance: Allowance, first: float = 0.0, last: float = 1.0
    ) -> None:
        """Begin generations while the budget lasts, and give up one that outlasts the allowance.

        The noise goes from the `first` share of its whole fall to the `last`.
        """
        began, done, (wide, narrow) = time.monotonic(), 0, TUNING.noise
        with contextlib.suppress(OutOfTime):
            while done < budget.generations:
                used = (time.monotonic() - began) * (1 + 1 / max(done, 1))
                if used >= budget.seconds:
                    break
                is_fixed = budget.generations < math.inf
                progress = done / budget.generations if is_fixed else used / budget.seconds
                fall = first + (last - first) * progress
                self._generation(wide * (narrow / wide) ** fall, allowance)
                done += 1

    def best(self, fortnights: int, allowance: Allowance) -> tuple[Parameters, float, float]:
        """Return the best of the first table and the later means, with its merit and its cost."""
        later = self._trail[len(self._trail) // 2 :]
        stretches = np.array_split(np.arange(len(later)), min(_KEPT, len(later)))
        means = (_mean([later[k] for k in stretch]) for stretch in stretches)
        rivals = Parameters.joined([self._trail[0], self.mean, *means])
        scores = self.scorer.scores(rivals, list(range(fortnights)), allowance)
        merits = scores.merits(self._day_cost)
        k = int(merits.argmin())
        return rivals.rows([k]), float(merits[k]), float(scores.costs[k])

    def _generation(self, size: float, allowance: Allowance) -> None:
        mean, (levels, edges, chance) = self.mean, self._noise(size)
        tried = _clipped(mean.levels + levels, mean.edges + edges)
        fortnights = [self.generations % len(self.scorer)]
        merits = self.scorer.scores(tried, fortnights, allowance).merits(self._day_cost)
        order, weights = np.argsort(merits, kind="stable"), np.zeros(len(merits))
        ranks = 1 + np.arange(len(order))
        weights[order] = np.maximum(math.log(len(order) / 2 + 0.5) - np.log(ranks), 0)
        weights /= weights.sum() * math.sqrt(chance)
        moves = (np.tensordot(weights, each, 1) for each in (levels, edges))
        self.mean = _clipped(*map(np.add, (mean.levels, mean.edges), moves))
        self._trail.append(self.mean)
        self.generations += 1

    def _noise(self, size: float) -> tuple[Floats, Floats, float]:
        """Draw opposite pairs of changes. Also return the chance that one changes a group."""
        structure, normal, half = self.scorer.structure, self._random.normal, TUNING.candidates // 2
        _, links, kinds, bands, _ = self.mean.levels.shape
        chance = min(TUNING.groups / len(structure.groups), 1.0)
        changed = self._random.random((half, len(structure.groups), 1, 1)) < chance
        # A link's levels move together over the day, over a band, and each on its own.
        shapes = (1, 1, 1), (kinds, bands, 1), (kinds, bands, 2)
        day, band, own = (normal(size=(half, links, *shape)) for shape in shapes)
        levels = size * (day + band + own) / math.sqrt(3)
        levels *= changed[:, structure.owners, ..., None]
        edges = size * TUNING.time_noise * normal(size=(half, *self.mean.edges.shape[1:]))
        edges *= changed
        return np.concatenate([levels, -levels]), np.concatenate([edges, -edges]), chance


def _clipped(levels: Floats, edges: Floats) -> Parameters:
    levels = np.clip(levels, 0, 1)
    crossed = np.maximum(levels[..., :1] - levels[..., 1:], 0) / 2
    return Parameters(levels + crossed * np.array([-1, 1]), np.sort(np.clip(edges, 0, 1), axis=-1))


def _mean(some: list[Parameters]) -> Parameters:
    joined = Parameters.joined(some)
    return Parameters(joined.levels.mean(axis=0)[None], joined.edges.mean(axis=0)[None])

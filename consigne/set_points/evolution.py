"""Tuning a table by an evolution strategy, with other simulated fortnights in each generation."""

import contextlib
import math
import time
from dataclasses import dataclass

import numpy as np

from consigne.runtime.allowance import Allowance, OutOfTime
from consigne.runtime.arrays import Floats
from consigne.set_points.batch import Scorer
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
        """`day_cost` is roughly the cost of a day, in which penalties are counted."""
        self.scorer, self.mean, self._day_cost, self._random = scorer, start, day_cost, random
        self._trail, self.generations = [start], 0

    def run(
        self, budget: TuningBudget, allowance: Allowance, first: float = 0.0, last: float = 1.0
    ) -> None:
        """Begin generations while the budget lasts, and give up one that outlasts the allowance.

        The spread goes from the `first` share of its whole fall to the `last`.
        """
        began, done, (wide, narrow) = time.monotonic(), 0, TUNING.spread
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
        """Of the start and the means along the way: the best, with its merit and its cost."""
        later = self._trail[len(self._trail) // 2 :]
        stretches = [
            [later[k] for k in x] for x in np.array_split(np.arange(len(later)), _KEPT) if len(x)
        ]
        rivals = Parameters.joined([self._trail[0], self.mean, *map(_mean, stretches)])
        scores = self.scorer.scores(
            rivals, list(range(min(fortnights, len(self.scorer)))), allowance
        )
        k = int((merits := scores.merits(self._day_cost)).argmin())
        return rivals.rows([k]), float(merits[k]), float(scores.costs[k])

    def _generation(self, spread: float, allowance: Allowance) -> None:
        mean, (levels, edges, chance) = self.mean, self._noise(spread)
        tried = _bounded(mean.levels + levels, mean.edges + edges)
        fortnights = [self.generations % len(self.scorer)]
        merits = self.scorer.scores(tried, fortnights, allowance).merits(self._day_cost)
        order = np.argsort(merits, kind="stable")
        weights = np.zeros(len(order))
        weights[order] = np.maximum(
            math.log(len(order) / 2 + 0.5) - np.log(1 + np.arange(len(order))), 0
        )
        weights /= weights.sum() * math.sqrt(chance)
        moves = (np.tensordot(weights, each, 1) for each in (levels, edges))
        self.mean = _bounded(*map(np.add, (mean.levels, mean.edges), moves))
        self._trail.append(self.mean)
        self.generations += 1

    def _noise(self, spread: float) -> tuple[Floats, Floats, float]:
        """In opposite pairs; and the chance that a candidate changes a group."""
        structure, normal, half = self.scorer.structure, self._random.normal, TUNING.candidates // 2
        _, links, kinds, bands, _ = self.mean.levels.shape
        chance = min(TUNING.groups / len(structure.groups), 1.0)
        changed = self._random.random((half, len(structure.groups), 1, 1)) < chance
        # A link's levels move together over the day, over a band, and each on its own.
        shapes = (1, 1, 1), (kinds, bands, 1), (kinds, bands, 2)
        day, band, own = (normal(size=(half, links, *shape)) for shape in shapes)
        levels = (
            spread * (day + band + own) / math.sqrt(3) * changed[:, structure.owners, ..., None]
        )
        edges = (
            spread * TUNING.time_spread * normal(size=(half, *self.mean.edges.shape[1:])) * changed
        )
        return np.concatenate([levels, -levels]), np.concatenate([edges, -edges]), chance


def _bounded(levels: Floats, edges: Floats) -> Parameters:
    levels = np.clip(levels, 0, 1)
    crossed = np.maximum(levels[..., :1] - levels[..., 1:], 0) / 2
    return Parameters(levels + crossed * np.array([-1, 1]), np.sort(np.clip(edges, 0, 1), axis=-1))


def _mean(some: list[Parameters]) -> Parameters:
    joined = Parameters.joined(some)
    return Parameters(joined.levels.mean(axis=0)[None], joined.edges.mean(axis=0)[None])

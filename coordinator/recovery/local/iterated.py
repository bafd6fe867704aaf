"""Iterated local search, the first stage of the polish: change many controls, repair, and repeat.

A linear program proposes each change. Its model is only right nearby, and its solution must be
rounded, so the repair has the last word. The search goes on from any result that is nearly as cheap
as the best, since the way to a cheaper schedule often leads through one that is a little dearer.
"""

import math

import numpy as np

from coordinator.recovery.local.linear_model import linearised_row
from coordinator.recovery.local.linear_program import LinearProgram
from coordinator.recovery.local.population import Population
from coordinator.recovery.local.repair import LocalSearch
from coordinator.recovery.tuning import POLISH as TUNING
from coordinator.recovery.verification import Candidate
from hydraulics.arrays import Ints
from hydraulics.runtime.allowance import Allowance
from scenarios.model.ends import Ends
from subnet_worker.model.subproblem import Subproblem


class IteratedSearch:
    def __init__(
        self, whole: Subproblem, ends: Ends, random: np.random.Generator, storage_price: float = 0.0
    ) -> None:
        self._whole, self._ends, self._random = whole, ends, random
        self._storage_price, self.effort = storage_price, 0.0

    def improve(
        self, start: Ints, allowance: Allowance, target: float = -math.inf
    ) -> list[Candidate]:
        """Return the best sequences found, the best first, or none if the start is still the best.

        It begins no change after its share of the allowance, but may finish one.
        """
        first = here = best = Population.simulated(self._whole, self._ends, start[None])
        share, idle = allowance.share(TUNING.iterated_share), 0
        while idle < TUNING.patience and self.effort < share.effort and not share.is_over:
            if best.meets(target):
                break
            if not (changed := self._changed(here, allowance)):
                break
            search = LocalSearch(self._whole, self._ends, self._random, self._storage_price)
            found = search.population(changed, Allowance(end=allowance.end), False, target)
            self.effort, idle = self.effort + search.effort, idle + 1
            violation, cost = best.standing
            if found.standing < (violation, cost + TUNING.tolerance * abs(cost)):
                here = found
            if found.standing < (violation, cost - 1e-9 * abs(cost)):
                best, idle = found, 0
        return [] if best is first else best.candidates()

    def _changed(self, here: Population, allowance: Allowance) -> list[Ints]:
        """Roundings of the best change to the first sequence, within a random trust region."""
        moves, effort = linearised_row(self._whole, here, 0, self._random, pessimistic=False)
        self.effort += effort
        most = int(np.exp(self._random.uniform(*np.log(TUNING.trust_region))))
        program = LinearProgram(
            self._whole.nominal, self._ends, moves, here.levels[0], self._random
        )
        return program.sequences(most, allowance)

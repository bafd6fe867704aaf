"""Iterated local search, the first stage of the polish: change many controls, repair, and repeat.

A linear program proposes each change. Its model is only right nearby, and its solution must be
rounded, so the repair has the last word. The search goes on from any result that is nearly as cheap
as the best, since the way to a cheaper schedule often leads through one that is a little dearer.
"""

import numpy as np

from consigne.runtime.allowance import Allowance
from consigne.runtime.arrays import Ints
from consigne.scenarios.ends import Ends
from consigne.subnet_worker.model.subproblem import Subproblem
from consigne.subnet_worker.search.linear_model import linearised
from consigne.subnet_worker.search.linear_program import LinearProgram
from consigne.subnet_worker.search.population import Population
from consigne.subnet_worker.search.repair import LocalSearch
from consigne.subnet_worker.search.tuning import ITERATED as TUNING


class IteratedSearch:
    def __init__(
        self, local: Subproblem, ends: Ends, random: np.random.Generator, storage_price: float = 0.0
    ) -> None:
        self._local, self._ends, self._random = local, ends, random
        self._storage_price, self.effort = storage_price, 0.0

    def improve(self, start: Ints, share: Allowance, allowance: Allowance) -> Population:
        """Return the best sequences found, the best first.

        It begins no second change after its `share`, but may finish one within the `allowance`.
        """
        here = best = Population.simulated(self._local, self._ends, start[None])
        idle = 0
        while idle < TUNING.patience and not allowance.is_over:
            changed = self._changed(here, allowance)
            if not changed:
                break
            search = LocalSearch(self._local, self._ends, self._random, self._storage_price)
            found = search.improve(changed, Allowance(end=allowance.end))
            self.effort, idle = self.effort + search.effort, idle + 1
            violation, cost = best.standing
            if found.standing < (violation, cost + TUNING.tolerance * abs(cost)):
                here = found
            if found.standing < (violation, cost - 1e-9 * abs(cost)):
                best, idle = found, 0
            if self.effort >= share.effort or share.is_over:
                break
        return best

    def _changed(self, here: Population, allowance: Allowance) -> list[Ints]:
        """Return roundings of the best change to the first sequence, in a random trust region."""
        moves = linearised(self._local, here, self._random)
        self.effort += moves.effort
        most = int(np.exp(self._random.uniform(*np.log(TUNING.trust_region))))
        program = LinearProgram(self._local.nominal, self._ends, moves, self._random)
        return program.sequences(most, allowance)

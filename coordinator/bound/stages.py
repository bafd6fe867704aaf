"""The outline of the lower bound, which rises in rounds.

First the relaxation: zones mix their controls freely, under prices on water. With many tanks, that
is all. With few, its prices go on to a dynamic programme over cells of levels, which takes turns
with an exhaustive search that it prunes.
"""

import math
from collections.abc import Iterator

import numpy as np

from coordinator.bound.assumptions import assumptions, refusal
from coordinator.bound.cells.lattice import MOST_TANKS
from coordinator.bound.cells.programme import Programme
from coordinator.bound.children import COST_ERROR
from coordinator.bound.controls import zone_controls
from coordinator.bound.day import Day
from coordinator.bound.exhaustive import Exhaustive
from coordinator.bound.relaxed.pricing import Pricing
from coordinator.bound.relaxed.reach import Impossible
from coordinator.bound.tuning import CELLS, TUNING
from coordinator.messages import LowerBound, Verified
from hydraulics.arrays import Floats
from hydraulics.runtime.allowance import Allowance
from scenarios.model.problem import Problem

# The cells and the search look this far past the incumbent. So if they are wrong, and lose it, the
# bound passes its cost and the failure shows.
_PAST = 3 * COST_ERROR


class Stages:
    def __init__(self, problem: Problem, allowance: Allowance) -> None:
        self._problem, self._allowance = problem, allowance
        self.incumbent: Verified | None = None  # the caller's best feasible schedule
        self._found: Verified | None = None
        self._value, self._is_searched = -math.inf, False
        self._workers: list[Pricing | Programme | Exhaustive] = []

    @property
    def effort(self) -> float:
        return sum(each.effort for each in self._workers)

    def rounds(self) -> Iterator[LowerBound]:
        """It ends when the bound can rise no more, and raises `OutOfTime` if time ends first."""
        if reason := refusal(self._problem.system):
            yield LowerBound(reason=reason)
            return
        day = Day(self._problem)
        try:
            self._pricing = pricing = Pricing(day, self._allowance)
            self._workers.append(pricing)
            network = day.system.network
            is_small = len(day.tanks) <= MOST_TANKS
            whole = is_small and zone_controls(
                day, {*network.nodes}, {*network.links}, CELLS.most_controls
            )
            has_cells = whole and day.tanks and not (day.may_empty.any() or day.unsure)
            yield from self._relax(CELLS.pricing_effort if has_cells else math.inf)
            if whole:
                programme = Programme(day, whole, *pricing.by_step()) if has_cells else None
                yield from self._search(Exhaustive(day, whole.zone), programme)
        except Impossible as why:
            yield LowerBound(reason=str(why), impossible=True, assumptions=self._assumptions())

    def _relax(self, most_effort: float) -> Iterator[LowerBound]:
        pricing, values = self._pricing, list[float]()
        while not pricing.is_done and pricing.round_effort < most_effort:
            pricing.improve(self._allowance)
            yield self._raised(pricing.value)
            values += [pricing.value] * (pricing.round_effort == TUNING.most_effort)
            if len(values) > TUNING.patience:
                gap = self._cost - values[-1] if self._best else abs(values[-1])
                if values[-1] - values[-1 - TUNING.patience] < TUNING.least_gain * gap:
                    return

    def _search(self, search: Exhaustive, programme: Programme | None) -> Iterator[LowerBound]:
        """The programme has most of the work while its passes gain much, and else the search."""
        linear = self._pricing.cost_to_go()
        self._workers += [search, *filter(None, [programme])]

        def to_go(step: int, volumes: Floats) -> Floats:
            least = linear(step, volumes)
            if not (programme and programme.tables):
                return least
            unpriced = np.zeros(volumes.shape[2])
            return np.maximum(least, programme.tables[step].over(volumes, unpriced))

        def is_due(programme: Programme) -> bool:
            pays = programme.gain >= CELLS.good_gain * (self._cost - programme.value)
            return programme.effort <= search.effort * CELLS.lead ** (1 if pays else -1)

        while not self._raised(self._value).is_met(self._cost):
            cutoff = self._cost + _PAST * abs(self._cost) + 1e-9
            can_refine = programme and programme.can_refine
            can_search = search.can_widen and not (self._best and not search.follows(self._best))
            if programme and can_refine and (not can_search or is_due(programme)):
                programme.refine(cutoff, self._allowance)
                value = programme.value
            elif can_search:
                searched = search.search(to_go, cutoff, self._allowance)
                self._found, self._is_searched = _cheapest(self._found, searched.best), True
                value = searched.bound
            else:
                return
            if value == math.inf:
                raise Impossible(
                    "Every schedule breaks a limit. Mixtures of the links' settings could keep the "
                    "levels and pressures, so a shorter --step, or freer switching, may help."
                )
            yield self._raised(value)

    @property
    def _best(self) -> Verified | None:
        return _cheapest(self._found, self.incumbent)

    @property
    def _cost(self) -> float:
        return best.verdict.cost if (best := self._best) else math.inf

    def _raised(self, value: float) -> LowerBound:
        """EPANET's cost for one schedule varies a little with which of its like pumps runs."""
        self._value = max(self._value, value)
        cost = self._value - COST_ERROR * abs(self._value)
        return LowerBound(cost, self._assumptions(), found=self._found)

    def _assumptions(self) -> tuple[str, ...]:
        covers = self._pricing.covers if self._workers else []
        return tuple(assumptions(self._problem, covers, self._is_searched))


def _cheapest(*schedules: Verified | None) -> Verified | None:
    return min(filter(None, schedules), key=lambda each: each.verdict.cost, default=None)

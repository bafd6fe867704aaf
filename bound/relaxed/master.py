"""Finding good prices: column generation in HiGHS, within a trust region (the boxstep method)."""

import itertools

import highspy
import numpy as np

from consigne.bound.relaxed.relaxation import Priced, Relaxation
from consigne.bound.tuning import TUNING
from consigne.runtime.allowance import Allowance
from consigne.runtime.arrays import Floats, Ints

_OPTIONS = {"output_flag": False, "threads": 1, "presolve": "off", "simplex_strategy": 4}
_SETTLED = 2e-5  # relative: a gain that is not worth another solution


class Master:
    """The relaxation over the points of the boxes that have been generated so far."""

    def __init__(self, relaxation: Relaxation, water: float) -> None:
        """Set up the rows. HiGHS gets costs in units of `water`, a typical price of a m3."""
        self._relaxation, self._water, self._lp = relaxation, water, highspy.Highs()
        for option, value in _OPTIONS.items():
            self._lp.setOptionValue(option, value)
        self._rows, periods = relaxation.limits.shape[1], len(relaxation.day.times)
        mixtures = np.ones((2, periods * len(relaxation.covers)))
        low, high = np.hstack([relaxation.limits, mixtures])
        self._lp.addRows(len(low), low, high, 0, np.zeros(len(low), np.int32), [], [])
        # Each row may be missed either way, at a cost that sets the edges of the trust region.
        both = np.arange(2 * self._rows)
        self._add(np.zeros(len(both)), both % self._rows, both, np.repeat([1.0, -1.0], self._rows))
        ranges, (rows, variables, values) = relaxation.ranges, relaxation.entries
        self._add(np.zeros(ranges.shape[1]), rows, variables, values, ranges)

    def offer(self, zones: list[Priced], count: int) -> None:
        """Add a column for each of the cheapest boxes of every zone and period."""
        for k, (cover, priced) in enumerate(zip(self._relaxation.covers, zones, strict=True)):
            boxes = _cheapest(cover.boxes.periods, priced.values, count)
            costs, rows, values = self._relaxation.columns(k, boxes, priced)
            mixtures = self._rows + k * len(priced.least) + cover.boxes.periods[boxes]
            rows, values = np.c_[rows, mixtures], np.c_[values, np.ones(len(boxes))]
            columns = np.repeat(np.arange(len(boxes)), rows.shape[1])
            self._add(costs / self._water, rows.ravel(), columns, values.ravel())

    def solve(self, centre: Floats, radius: float, seconds: float) -> tuple[float, Floats] | None:
        """Return the value that the columns promise at the best prices in reach, and the prices."""
        radii = radius * self._relaxation.scales
        edges = np.concatenate([centre + radii, radii - centre]) / self._water
        self._lp.changeColsCost(len(edges), np.arange(len(edges), dtype=np.int32), edges)
        self._lp.setOptionValue("time_limit", self._lp.getRunTime() + max(seconds, 0))
        self._lp.run()
        if self._lp.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        prices = np.array(self._lp.getSolution().row_dual[: self._rows]) * self._water
        return self._lp.getObjectiveValue() * self._water, self._relaxation.admissible(prices)

    def _add(
        self, costs: Floats, rows: Ints, columns: Ints, values: Floats, ranges: Floats | None = None
    ) -> None:
        if ranges is None:
            ranges = np.repeat([[0], [np.inf]], len(costs), axis=1)
        kept = np.flatnonzero(values)
        kept = kept[np.argsort(columns[kept], kind="stable")]
        starts = np.searchsorted(columns[kept], np.arange(len(costs))).astype(np.int32)
        entries = len(kept), starts, rows[kept].astype(np.int32), values[kept]
        self._lp.addCols(len(costs), costs, *ranges, *entries)


def _cheapest(periods: Ints, values: Floats, count: int) -> Ints:
    starts = np.searchsorted(periods, np.arange(periods[-1] + 2))
    found = []
    for first, last in itertools.pairwise(starts):
        order = np.argpartition(values[first:last], min(count, last - first) - 1)
        found.append(first + order[:count])
    return np.concatenate(found)


def better_prices(
    relaxation: Relaxation,
    water: float,
    prices: Floats,
    radius: float,
    enough: float,
    allowance: Allowance,
) -> tuple[Floats, float, bool]:
    """Return the prices, the radius to go on with, and whether no others promise more."""
    master, (best, zones) = Master(relaxation, water), relaxation.lagrangian(prices)
    master.offer(zones, 4 * TUNING.columns)
    for _ in range(TUNING.master_rounds):
        answer = master.solve(prices, radius, allowance.left)
        if not answer:
            allowance.require_time()
            return prices, radius / 2, False
        promised, trial = answer
        at_edge = np.abs((trial - prices) / relaxation.scales).max() > 0.99 * radius
        if promised - best <= max(_SETTLED * abs(best), enough):
            return prices, 4 * radius if at_edge else radius, True
        value, zones = relaxation.lagrangian(trial)
        master.offer(zones, TUNING.columns)
        share = (value - best) / (promised - best)
        radius *= 2 if share > 0.5 and at_edge else TUNING.shrink if share < 0 else 1
        if value > best:
            best, prices = value, trial
    return prices, radius, False

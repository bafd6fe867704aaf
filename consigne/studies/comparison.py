"""What a study found: its runs, a row for each variant, and how the rows rank."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from consigne.coordinator.messages import Iteration
from consigne.hydraulics.system import System
from consigne.preparation import Input
from consigne.studies.candidates import Candidate
from consigne.studies.ranking import Sample, ranks
from consigne.studies.variants import Variant

NEAR = 0.01  # of the study's least cost: a run that is within it has done most of its work
NOT_RUN = "Not run yet."
_OBSERVED = 3  # iterations, after which noise hides the contraction


@dataclass(frozen=True)
class RunRecord:
    """What one variant came to with one seed."""

    cost: float
    feasible: bool
    converged_at: int | None
    seconds: float
    iterations: tuple[Iteration, ...]
    flows: list[list[float]]  # (sweeps, steps): the predictions at the busiest interface, in m3/s
    heads: list[list[float]]  # m
    link: str  # of that interface


@dataclass(frozen=True)
class Run:
    record: RunRecord
    options: dict[str, Any]  # with which `solve` repeats it
    command: str

    @property
    def unanchored(self) -> list[Iteration]:
        """List the iterations whose predictions came from the parts alone."""
        return [each for each in self.record.iterations if self.record.link and not each.anchored]

    @property
    def cost(self) -> float:
        return self.record.cost if self.record.feasible else math.inf

    def last(self, figure: str) -> float | None:
        """Return a figure of the last iteration, if there was one."""
        records = self.record.iterations
        return getattr(records[-1], figure) if records else None


@dataclass(frozen=True)
class Row:
    variant: Variant
    runs: tuple[Run, ...]  # one for each seed that has ended
    error: str = ""

    @property
    def name(self) -> str:
        return self.variant.name

    @property
    def median_run(self) -> Run:
        return sorted(self.runs, key=lambda run: (run.cost, run.record.cost))[len(self.runs) // 2]

    @property
    def costs(self) -> Sample:
        return Sample(tuple(run.cost for run in self.runs))

    @property
    def assembled_costs(self) -> Sample:
        found = (run.last("assembled_cost") for run in self.runs)
        return Sample(tuple(math.inf if cost is None else cost for cost in found))

    @property
    def convergence(self) -> Sample:
        return Sample(tuple(run.record.converged_at or math.inf for run in self.runs))

    @property
    def head_mismatch(self) -> Sample:
        """Return each run's mean, in metres, over the later half of its unanchored iterations."""
        later = (run.unanchored[len(run.unanchored) // 2 :] for run in self.runs if run.unanchored)
        return Sample(tuple(statistics.mean(x.head_mismatch for x in each) for each in later))

    @property
    def equal_work(self) -> bool:
        """Tell whether the time limit let every run finish its iterations."""
        wanted = self.variant.options.iterations
        return all(len(run.record.iterations) == wanted for run in self.runs)

    @property
    def observed_ratio(self) -> float | None:
        return observed_ratio([each.head_mismatch for each in self.median_run.unanchored])


@dataclass(frozen=True)
class Ranks:
    cost: int
    assembled: int
    convergence: int | None  # None if it is uncut
    work: int


@dataclass(frozen=True)
class Comparison:
    source: Input
    rows: list[Row]  # the reference first
    cuts: list[Candidate]  # those that were listed or run, the most promising first
    runs_left: int = 0  # if it was stopped

    @property
    def system(self) -> System:
        return self.source.case.problem.system

    @cached_property
    def measured(self) -> list[Row]:
        return [row for row in self.rows if row.runs]

    @cached_property
    def least_cost(self) -> float:
        return min((row.costs.low for row in self.measured), default=math.inf)

    def work(self, row: Row) -> Sample:
        """Count each run's iterations until it was near the least cost. The polish is one more."""
        near, counts = self.least_cost + NEAR * abs(self.least_cost), []
        for run in row.runs:
            costs = [*(each.best_cost for each in run.record.iterations), run.cost]
            within = (k for k, x in enumerate(costs, 1) if x is not None and x <= near < math.inf)
            counts.append(next(within, math.inf))
        return Sample(tuple(counts))

    @cached_property
    def ranks(self) -> dict[str, Ranks]:
        """Rank the variants on each measure, and return their ranks by name."""
        rows, cut = self.measured, [row for row in self.measured if row.variant.cuts]
        names = [row.name for row in cut]
        settling = dict(zip(names, ranks([row.convergence for row in cut]), strict=True))
        costs, works = ranks([row.costs for row in rows]), ranks(list(map(self.work, rows)))
        assembled = ranks([row.assembled_costs for row in rows])
        return {
            row.name: Ranks(cost, own, settling.get(row.name), work)
            for row, cost, own, work in zip(rows, costs, assembled, works, strict=True)
        }

    @property
    def description(self) -> str:
        options = self.source.options
        last = options.seed + options.seeds - 1
        seeds = f"seeds {options.seed} to {last}" if options.seeds > 1 else f"seed {last}"
        return (
            f"Each variant had {options.iterations} iterations at an effort of {options.effort:g}, "
            f"with {seeds}. The file's own operation {self.source.case.own_cost_text}."
        )


def observed_ratio(mismatches: Sequence[float]) -> float | None:
    """Return the mean factor from one of the first mismatches to the next."""
    first = mismatches[:_OBSERVED]
    return (first[-1] / first[0]) ** (1 / (len(first) - 1)) if len(first) > 1 and first[0] else None

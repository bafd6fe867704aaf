"""What the caller and the coordinator say to each other."""

from dataclasses import dataclass

from coordinator.planning import Plan
from hydraulics.arrays import Floats
from partitioning.parts import Partition
from scenarios.problem import Problem
from scenarios.verdict import Verdict
from subnet_worker.messages import Exchange, Greeting

JACOBI, GAUSS_SEIDEL = "jacobi", "gauss-seidel"


@dataclass(frozen=True)
class Settings:
    scheme: str = GAUSS_SEIDEL
    relaxation: float | None = None  # the weight of a new answer; None lets it fall with time
    smoothing: bool = True
    prices: bool = True
    slopes: bool = True  # the side that predicts flow is told how the head falls as it draws
    iterations: int | None = None  # None goes by the clock
    effort: float | None = None  # of each iteration; None lets it grow
    seed: int = 0


@dataclass(frozen=True)
class Verified:
    """A schedule that EPANET has replayed."""

    schedule: Floats  # (steps, scheduled links)
    verdict: Verdict


@dataclass(frozen=True)
class Job:
    problem: Problem
    plan: Plan
    settings: Settings
    fallback: Verified  # what to return if nothing better is found

    @property
    def partition(self) -> Partition:
        return self.plan.partition


@dataclass(frozen=True)
class Iteration:
    cost: float  # of the schedule recovered in this iteration
    feasible: bool
    best_cost: float | None  # of the feasible ones recovered so far
    parts_cost: float  # the sum of what the parts expect to pay for their own pumping
    flow_mismatch: float
    head_mismatch: float
    price_mismatch: float
    anchored: bool  # its predictions leant on the best schedule, not on the parts alone
    seconds: float


@dataclass(frozen=True)
class Marginals:
    """Per m3, with a column for each step."""

    stores: Floats
    sources: Floats


@dataclass(frozen=True)
class Progress:
    """All that is known so far. It is a usable result at any time."""

    best: Verified
    workers: tuple[Greeting, ...] = ()
    iterations: tuple[Iteration, ...] = ()
    exchange: Exchange | None = None
    marginals: Marginals | None = None
    converged_at: int | None = None  # the iteration at which the stop test passed
    stop_reason: str | None = None  # set once the iterations are over
    finished: bool = False

    @property
    def converged(self) -> bool:
        return self.converged_at is not None

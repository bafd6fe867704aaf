"""What the caller and the coordinator say to each other."""

from dataclasses import dataclass, replace

from coordinator.planning import Plan
from hydraulics.arrays import Floats
from partitioning.parts import Partition
from scenarios.problem import Problem
from scenarios.verdict import Verdict
from subnet_worker.messages import Assignment, Exchange, Greeting
from subnet_worker.outlook import Values
from subnet_worker.penalties import dearest_pumping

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
    rounds: bool = True  # the parts revise each schedule; a feedback law needs only their values


@dataclass(frozen=True)
class Verified:
    """A schedule that EPANET has replayed."""

    schedule: Floats  # (steps, scheduled links)
    verdict: Verdict
    drift: Floats | None = None  # if robust: how much lower more demand leaves (steps, stores)


@dataclass(frozen=True)
class Iteration:
    cost: float  # of the schedule recovered in this iteration
    feasible: bool
    best_cost: float | None  # of the feasible ones recovered so far
    parts_cost: float  # the sum of what the parts expect to pay for their own pumping
    flow_mismatch: float
    head_mismatch: float
    price_mismatch: float
    effort: float
    anchored: bool  # its predictions leant on the best schedule, not on the parts alone
    seconds: float


@dataclass(frozen=True)
class Marginals:
    """Per m3, with a column for each step."""

    stores: Floats
    sources: Floats


@dataclass(frozen=True)
class Learnt:
    """What a search needs to go on, besides the predictions. See `Lessons`."""

    leader: Floats | None  # the best schedule of the searches
    cautions: Floats
    spillers: tuple[str, ...]
    cushion: float


@dataclass(frozen=True)
class Progress:
    """All that is known so far. It is a usable result at any time, and a run can go on from it."""

    best: Verified
    workers: tuple[Greeting, ...] = ()
    iterations: tuple[Iteration, ...] = ()
    exchange: Exchange | None = None
    marginals: Marginals | None = None
    converged_at: int | None = None  # the iteration at which the stop test passed
    stop_reason: str | None = None  # set once the iterations are over
    finished: bool = False
    learnt: Learnt | None = None
    values: tuple[tuple[Values, ...], ...] = ()  # of each part: at the end, or from an earlier run
    incidents: tuple[str, ...] = ()  # the faults that the run came through, in words

    @property
    def converged(self) -> bool:
        return self.converged_at is not None

    def stopped(self, reason: str) -> "Progress":
        return replace(self, stop_reason=reason, finished=True)


@dataclass(frozen=True)
class Job:
    problem: Problem
    plan: Plan
    settings: Settings
    start: Progress  # at least a schedule to return if nothing better is found

    @property
    def partition(self) -> Partition:
        return self.plan.partition

    @property
    def assignments(self) -> list[Assignment]:
        plan, water = self.plan, dearest_pumping(self.problem.system)[0]
        return [
            Assignment(part, method, plan.preselect, water, self.settings.seed)
            for part, method in zip(plan.partition.parts, plan.part_methods, strict=True)
        ]


@dataclass(frozen=True)
class Order:
    """What Ray is asked to do: one job on actors, or several, each inline within one."""

    jobs: tuple[Job, ...]
    seconds: float  # for each
    side_by_side: bool = False


@dataclass(frozen=True)
class News:
    """Of an order. Each piece carries one of these things; an empty one says that Ray is up."""

    progress: Progress | None = None
    failure: str = ""
    incident: str = ""
    delay: float = 0.0  # s spent on compiling, which the time limit does not count
    job: int | None = None  # side by side: the one whose last progress, or failure, this is
    seconds: float = 0.0  # that it took
    over: bool = False

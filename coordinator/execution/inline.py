"""Running a job in this process, with the same objects that the actors hold."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TypeVar

from threadpoolctl import threadpool_limits

from coordinator.budget import Budget
from coordinator.execution.messages import News
from coordinator.messages import Job, Progress
from coordinator.optimiser import Optimiser
from coordinator.recovery.search import Searcher, SearchReply, SearchRequest, search_assignment
from coordinator.recovery.verification import Trial
from hydraulics.arrays import Floats
from hydraulics.errors import describe
from hydraulics.runtime.tasks import machine_cores, start, threads
from scenarios.model.verdict import Rank
from subnet_worker.dp.values import ValueFunction
from subnet_worker.messages import BestResponse, Policy, Reply, Request
from subnet_worker.worker import Worker

Answer = TypeVar("Answer")


class InlineExecutor:
    def __init__(self, job: Job) -> None:
        self.searcher, self.incidents = Searcher(search_assignment(job)), list[str]()
        self._workers = [Worker(assignment) for assignment in job.assignments]
        self.workers = [worker.info() for worker in self._workers]

    def solve(self, requests: Mapping[int, Request]) -> dict[int, Reply]:
        return self._ask(Worker.solve, requests)

    def respond(self, requests: Mapping[int, Request]) -> dict[int, BestResponse]:
        return self._ask(Worker.respond, requests)

    def policies(self, requests: Mapping[int, Request]) -> dict[int, Policy]:
        return self._ask(Worker.policy, requests)

    def search(self, request: SearchRequest, values: tuple[ValueFunction, ...]) -> SearchReply:
        return self.searcher.search(request, values)

    def verify(self, schedule: Floats, bar: Rank) -> Trial:
        return self.searcher.verify(schedule, bar)

    def tidy(self, trial: Trial, seconds: float) -> Trial:
        return self.searcher.tidy(trial, seconds)

    def _ask(
        self, method: Callable[[Worker, Request], Answer], requests: Mapping[int, Request]
    ) -> dict[int, Answer]:
        waits = {k: start(partial(method, self._workers[k], each)) for k, each in requests.items()}
        return {part: wait() for part, wait in waits.items()}


def budget_of(job: Job, seconds: float) -> Budget:
    settings = job.settings
    has_target = settings.target is not None
    budget = Budget(seconds, settings.iterations, settings.effort, has_target, job.stress_seconds)
    return budget if settings.demand_error is None else budget.before_policies()


def run_inline(job: Job, seconds: float) -> Iterator[Progress]:
    # As in the actors, numpy has one thread: more could change a sum's round-off.
    with threadpool_limits(1), threads(job.settings.cores or machine_cores()):
        yield from Optimiser(job, InlineExecutor(job), budget_of(job, seconds)).run()


def attempt(job: Job, seconds: float) -> News:
    """Run a job to its end, and report a failure instead of raising it."""
    clock = Budget(seconds)
    try:
        *_, last = run_inline(job, seconds)
    except Exception as error:
        return News(failure=describe(error), seconds=clock.elapsed)
    return News(last, seconds=clock.elapsed)

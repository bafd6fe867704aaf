"""Running a job in this process, with the same objects that the actors hold."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TypeVar

from threadpoolctl import threadpool_limits

from coordinator.budget import Budget
from coordinator.execution.messages import News
from coordinator.messages import Job, Progress
from coordinator.optimiser import Optimiser
from coordinator.recovery.search import SearchAssignment, Searcher, SearchReply, SearchRequest
from hydraulics.errors import describe
from hydraulics.runtime.tasks import machine_cores, start, threads
from subnet_worker.dp.values import ValueFunction
from subnet_worker.messages import Assignment, BestResponse, Policy, Reply, Request
from subnet_worker.worker import Worker

Answer = TypeVar("Answer")


class InlineExecutor:
    def __init__(self) -> None:
        self.incidents: list[str] = []

    def assign(self, assignments: Sequence[Assignment]) -> None:
        self._workers = [Worker(assignment) for assignment in assignments]
        self.workers = [worker.info() for worker in self._workers]

    def solve(self, requests: Mapping[int, Request]) -> dict[int, Reply]:
        return self._ask(Worker.solve, requests)

    def respond(self, requests: Mapping[int, Request]) -> dict[int, BestResponse]:
        return self._ask(Worker.respond, requests)

    def policies(self, requests: Mapping[int, Request]) -> dict[int, Policy]:
        return self._ask(Worker.policy, requests)

    def assign_searches(self, assignment: SearchAssignment, count: int) -> None:
        self._searcher = Searcher(assignment)

    def search(self, request: SearchRequest, values: tuple[ValueFunction, ...]) -> SearchReply:
        return self._searcher.search(request, values)

    def _ask(
        self, method: Callable[[Worker, Request], Answer], requests: Mapping[int, Request]
    ) -> dict[int, Answer]:
        waits = {k: start(partial(method, self._workers[k], each)) for k, each in requests.items()}
        return {part: wait() for part, wait in waits.items()}


def budget_of(job: Job, seconds: float) -> Budget:
    settings = job.settings
    budget = Budget(seconds, settings.iterations, settings.effort, settings.target is not None)
    return budget if settings.demand_error is None else budget.before_policies()


def run_inline(job: Job, seconds: float) -> Iterator[Progress]:
    # As in the actors, numpy has one thread: more could change a sum's round-off.
    with threadpool_limits(1), threads(job.settings.cores or machine_cores()):
        yield from Optimiser(job, InlineExecutor(), budget_of(job, seconds)).run()


def attempt(job: Job, seconds: float) -> News:
    """Run a job to its end, and report a failure instead of raising it."""
    clock = Budget(seconds)
    try:
        *_, last = run_inline(job, seconds)
    except Exception as error:
        return News(failure=describe(error), seconds=clock.elapsed)
    return News(last, seconds=clock.elapsed)

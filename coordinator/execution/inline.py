"""Running a job in this process, with the same objects that the actors hold."""

from collections.abc import Iterator, Mapping, Sequence

from threadpoolctl import threadpool_limits

from coordinator.budget import Budget
from coordinator.execution.messages import News
from coordinator.messages import Job, Progress
from coordinator.optimiser import Optimiser
from hydraulics.errors import describe
from hydraulics.runtime.threads import cores
from hydraulics.stepping import Lender
from subnet_worker.messages import Assignment, Reply, Request
from subnet_worker.worker import Worker


class InlineExecutor:
    lender: Lender | None = None

    def __init__(self) -> None:
        self.incidents: list[str] = []
        self.cores = cores()

    def assign(self, assignments: Sequence[Assignment]) -> None:
        self._workers = [Worker(assignment) for assignment in assignments]
        self.workers = [worker.info() for worker in self._workers]

    def solve(self, requests: Mapping[int, Request]) -> dict[int, Reply]:
        return {part: self._workers[part].solve(request) for part, request in requests.items()}


def budget_of(job: Job, seconds: float) -> Budget:
    return Budget(seconds, job.settings.iterations, job.settings.effort)


def run_inline(job: Job, seconds: float) -> Iterator[Progress]:
    with threadpool_limits(1):  # as in the actors: threads could change a sum's round-off
        yield from Optimiser(job, InlineExecutor(), budget_of(job, seconds)).run()


def attempt(job: Job, seconds: float) -> News:
    """Run a job to its end, and report a failure instead of raising it."""
    clock = Budget(seconds)
    try:
        *_, last = run_inline(job, seconds)
    except Exception as error:
        return News(failure=describe(error), seconds=clock.elapsed)
    return News(last, seconds=clock.elapsed)

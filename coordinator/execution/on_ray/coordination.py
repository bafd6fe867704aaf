"""One job on actors. A coordinator that is lost is replaced, and goes on from its last progress."""

import contextvars
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from coordinator.budget import Budget
from coordinator.execution.inline import budget_of
from coordinator.execution.messages import Order
from coordinator.execution.on_ray.nodes import Cluster, Node
from coordinator.execution.on_ray.tasks import RayPool
from coordinator.execution.on_ray.watching import Loss, Watched, gather
from coordinator.execution.on_ray.workers import RayExecutor
from coordinator.messages import Job, Progress
from coordinator.optimiser import Optimiser
from hydraulics.runtime.allowance import OutOfTime
from hydraulics.runtime.codec import pack, unpack
from hydraulics.runtime.tasks import using
from hydraulics.runtime.timesheet import Timesheet, keeping, timed
from subnet_worker.actor import Actor

_GRACE = 0.3  # s past the deadline that the coordinator may take to answer
_MOST_LOSSES = 2  # after which the job is left unfinished


class CoordinatorActor(Actor):
    """It starts the other actors, so Ray ends them when it ends."""

    def prepare(self, job: bytes, cluster: Cluster) -> None:
        """Start the job's actors, which need nothing of its start."""
        self._job, self._sheet = unpack(Job, job), Timesheet(self._name)
        with using(self._pool), keeping(self._sheet):
            self._context = contextvars.copy_context()
            with timed():
                self._executor = RayExecutor(self._job, cluster, self._pool.incidents)

    def begin(self, start: bytes, seconds: float) -> bytes:
        job = replace(self._job, start=unpack(Progress, start))
        self._run = self._steps(job, budget_of(job, seconds))
        return self.advance()

    def advance(self) -> bytes:
        return pack(self._context.run(timed()(next), self._run))

    def _steps(self, job: Job, budget: Budget) -> Iterator[Progress]:
        self._sheet.merge(job.start.busy)
        for progress in Optimiser(job, self._executor, budget).run():
            yield replace(progress, busy=self._sheet.entries)


def run_on_actors(
    order: Order, start: Callable[[], Progress], cluster: Cluster, deadline: float
) -> Iterator[Progress]:
    """`start` waits for the job's start, and is called once its actors have been asked for."""
    (job,), tried, progress = order.jobs, list[Node](), None
    while len(tried) <= _MOST_LOSSES and not (progress and progress.finished):
        nodes = tuple(node for node in cluster.nodes if node not in tried)
        cluster = replace(cluster, nodes=nodes or cluster.nodes)
        tried.append(home := cluster.home)
        pool = partial(RayPool, cluster, home)
        actor = Watched.start(CoordinatorActor, home, "coordinator", pool)
        prepared, progress = actor.handle.prepare.remote(job, cluster), progress or start()
        try:
            for answer in _answers(actor, prepared, progress, order.parts, deadline):
                if isinstance(answer, Loss):
                    text = f"The coordinator, on {home.name}, {answer.how}. The run went on "
                    text += f"from iteration {len(progress.iterations)}."
                    answer = replace(progress, incidents=(*progress.incidents, text))
                yield (progress := answer)
        except OutOfTime:
            yield (progress := progress.stopped("time limit"))
        finally:
            actor.kill()


def _answers(
    actor: Watched, prepared: Any, start: Progress, parts: int, deadline: float
) -> Iterator[Progress | Loss]:
    """Up to the last progress, or the loss of the coordinator."""

    def answer_to(call: Any) -> Any:
        return gather({0: (actor, call)}, deadline + _GRACE, parts)[0]

    if not isinstance(answer := answer_to(prepared), Loss):
        seconds = deadline - time.monotonic()  # its time counts from when it is ready
        answer = answer_to(actor.handle.begin.remote(pack(start), seconds))
    while not isinstance(answer, Loss):
        yield (progress := unpack(Progress, answer))
        if progress.finished:
            return
        answer = answer_to(actor.handle.advance.remote())
    yield answer

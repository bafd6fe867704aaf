"""One job on actors. A coordinator that is lost is replaced, and goes on from its last progress."""

import contextvars
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from coordinator.execution.inline import budget_of
from coordinator.execution.on_ray.nodes import Cluster, Node
from coordinator.execution.on_ray.tasks import RayPool
from coordinator.execution.on_ray.watching import Loss, Watched, gather
from coordinator.execution.on_ray.workers import RayExecutor
from coordinator.messages import Job, Progress
from coordinator.optimiser import Optimiser
from hydraulics.epanet.isolated import start_epanet
from hydraulics.runtime.allowance import OutOfTime
from hydraulics.runtime.codec import pack, unpack
from hydraulics.runtime.tasks import using
from hydraulics.runtime.timesheet import Timesheet, keeping, timed
from subnet_worker.actor import Actor

_GRACE = 0.3  # s past the deadline that the coordinator may take to answer
_MOST_LOSSES = 2  # after which the job is left unfinished


class CoordinatorActor(Actor):
    """It starts the other actors, so Ray ends them when it ends."""

    def start(self, job: bytes, cluster: Cluster, seconds: float) -> None:
        start_epanet()
        self._context, self._run = contextvars.Context(), self._steps(job, cluster, seconds)

    def advance(self) -> bytes:
        return pack(self._context.run(timed()(next), self._run))

    def _steps(self, packed: bytes, cluster: Cluster, seconds: float) -> Iterator[Progress]:
        end, job = time.monotonic() + seconds, unpack(Job, packed)
        with using(self._pool), keeping(Timesheet(self._name)) as sheet:
            sheet.merge(job.start.busy)
            executor = RayExecutor(cluster, self._pool.incidents)
            for progress in Optimiser(job, executor, budget_of(job, end - time.monotonic())).run():
                yield replace(progress, busy=sheet.entries)


def run_on_actors(job: Job, cluster: Cluster, deadline: float) -> Iterator[Progress]:
    progress, tried = job.start, list[Node]()
    while len(tried) <= _MOST_LOSSES and not progress.finished:
        nodes = tuple(node for node in cluster.nodes if node not in tried)
        cluster = replace(cluster, nodes=nodes or cluster.nodes)
        tried.append(home := cluster.home)
        pool = partial(RayPool, cluster, home)
        actor = Watched.start(CoordinatorActor, home, "coordinator", pool)
        try:
            for answer in _answers(actor, replace(job, start=progress), cluster, deadline):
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
    actor: Watched, job: Job, cluster: Cluster, deadline: float
) -> Iterator[Progress | Loss]:
    """Up to the last progress, or the loss of the coordinator."""
    call, started = actor.handle.ping.remote(), False  # its time counts from when it is up
    while True:
        answer = gather({0: (actor, call)}, deadline + _GRACE, len(job.partition.parts))[0]
        if isinstance(answer, Loss):
            yield answer
            return
        if answer:
            yield (progress := unpack(Progress, answer))
            if progress.finished:
                return
        if started:
            call = actor.handle.advance.remote()
        else:
            seconds, started = deadline - time.monotonic(), True
            call = actor.handle.start.remote(pack(job), cluster, seconds)

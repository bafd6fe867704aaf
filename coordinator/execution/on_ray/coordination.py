"""One job on actors. A coordinator that is lost is replaced, and goes on from its last progress."""

import contextvars
import time
from collections.abc import Iterator
from dataclasses import replace

from consigne.coordinator.budget import Budget
from consigne.coordinator.execution.messages import Order
from consigne.coordinator.execution.on_ray.nodes import Cluster, Node
from consigne.coordinator.execution.on_ray.watching import Loss, Watched, gather
from consigne.coordinator.execution.on_ray.workers import RaySubnetworks
from consigne.coordinator.messages import TIME_LIMIT, Job, Progress
from consigne.coordinator.optimiser import Optimiser
from consigne.hydraulics.epanet.isolated import start_epanet
from consigne.runtime.allowance import Allowance, OutOfTime
from consigne.runtime.codec import pack, unpack
from consigne.runtime.tasks import threads
from consigne.runtime.timesheet import Timesheet, keeping, timed
from consigne.subnet_worker.actor import Actor

_GRACE = 0.3  # s past the deadline that the coordinator may take to answer
_MOST_LOSSES = 2  # after which the job is left unfinished


class CoordinatorActor(Actor):
    """It starts the sub-networks' actors, so Ray ends them when it ends."""

    def begin(self, job: bytes, start: bytes, cluster: Cluster, seconds: float) -> bytes:
        deadline = Allowance.lasting(seconds)
        start_epanet()
        resumed = replace(unpack(Job, job), start=unpack(Progress, start))
        self._run, self._context = self._steps(resumed, cluster, deadline), contextvars.Context()
        return self.advance()

    def advance(self) -> bytes:
        """Return the next progress. Ray may make each call on another thread."""
        return pack(self._context.run(timed()(next), self._run))

    def _steps(self, job: Job, cluster: Cluster, deadline: Allowance) -> Iterator[Progress]:
        with threads(cluster.cores, cluster.home.cores), keeping(Timesheet(self._name)) as sheet:
            sheet.merge(job.start.busy)
            subnetworks = RaySubnetworks(job, cluster)
            for progress in Optimiser(job, subnetworks, Budget.of(job, deadline.left)).run():
                yield replace(progress, busy=sheet.entries)


def run_on_actors(
    order: Order, progress: Progress, cluster: Cluster, deadline: float
) -> Iterator[Progress]:
    (job,), tried = order.jobs, list[Node]()
    while len(tried) <= _MOST_LOSSES and not progress.finished:
        nodes = tuple(node for node in cluster.nodes if node not in tried)
        cluster = replace(cluster, nodes=nodes or cluster.nodes)
        tried.append(home := cluster.home)
        actor = Watched(CoordinatorActor, home, "coordinator")
        try:
            _, answer = gather({0: (actor, actor.handle.ping.remote())}, deadline + _GRACE)
            seconds = deadline - time.monotonic()  # they count from when it is ready
            call = actor.handle.begin.remote(job, pack(progress), cluster, seconds)
            while not isinstance(answer, Loss) and not progress.finished:
                _, answer = gather({0: (actor, call)}, deadline + _GRACE, order.actors)
                if not isinstance(answer, Loss):
                    progress = unpack(Progress, answer)
                    call = None if progress.finished else actor.handle.advance.remote()
                    yield progress
            if isinstance(answer, Loss):
                text = f"The coordinator, on {home.name}, {answer.how}. The run went on "
                text += f"from iteration {len(progress.iterations)}."
                yield (progress := replace(progress, incidents=(*progress.incidents, text)))
        except OutOfTime:
            yield (progress := progress.stopped(TIME_LIMIT))
        finally:
            actor.kill()

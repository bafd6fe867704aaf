"""One job on actors. A coordinator that is lost is replaced, and goes on from its last progress."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace

from coordinator.execution.inline import budget_of
from coordinator.execution.on_ray.nodes import Node
from coordinator.execution.on_ray.watching import Loss, Watched, gather
from coordinator.execution.on_ray.workers import ActorPool, RayExecutor
from coordinator.execution.placement import Placement, placements
from coordinator.messages import Job, Progress
from coordinator.optimiser import Optimiser
from hydraulics.epanet.isolated import start_epanet
from hydraulics.runtime.allowance import OutOfTime
from hydraulics.runtime.codec import pack, unpack
from subnet_worker.actor import Actor, SteppingActor, SubnetActor
from subnet_worker.worker import Worker

_GRACE = 0.3  # s past the deadline that the coordinator may take to answer
_MOST_LOSSES = 2  # after which the job is left unfinished


class CoordinatorActor(Actor):
    def __init__(self, cores: int) -> None:
        start_epanet()
        super().__init__(cores)

    def start(self, job: bytes, pool: ActorPool, home: Node, seconds: float) -> None:
        budget = budget_of(order := unpack(Job, job), seconds)
        self._run = Optimiser(order, RayExecutor(pool, home), budget).run()

    def advance(self) -> bytes:
        return pack(next(self._run))


def run_on_actors(job: Job, nodes: list[Node], deadline: float) -> Iterator[Progress]:
    progress, spoilt = job.start, list[Node]()
    while len(spoilt) <= _MOST_LOSSES and not progress.finished:
        nodes = [node for node in nodes if node not in spoilt] or nodes
        spoilt.append(home := max(nodes, key=lambda node: node.cores))
        with contextlib.ExitStack() as stack:
            actor, pool = Watched.start(CoordinatorActor, home), _pool(job, nodes)
            for each in (actor, *pool.workers, *pool.hands):
                stack.callback(each.kill)
            try:
                for answer in _answers(actor, replace(job, start=progress), pool, deadline):
                    if isinstance(answer, Loss):
                        text = f"The coordinator, on {home.name}, {answer.how}. The run went on "
                        text += f"from iteration {len(progress.iterations)}."
                        answer = replace(progress, incidents=(*progress.incidents, text))
                    yield (progress := answer)
            except OutOfTime:
                yield (progress := progress.stopped("time limit"))


def _answers(
    actor: Watched, job: Job, pool: ActorPool, deadline: float
) -> Iterator[Progress | Loss]:
    """Up to the last progress, or the loss of the coordinator."""
    call, started = actor.handle.ping.remote(), False  # its time counts from when it is up
    while True:
        answer = gather({0: (actor, call)}, deadline + _GRACE, len(pool.workers))[0]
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
            call = actor.handle.start.remote(pack(job), pool, actor.node, seconds)


def _pool(job: Job, nodes: list[Node]) -> ActorPool:
    places, hands = [Placement(0, ())] * len(job.partition.parts), []
    if len(nodes) > 1:
        work_estimates = [Worker(assignment).info().work_estimate for assignment in job.assignments]
        places = placements(work_estimates, [node.cores for node in nodes])
        hands = [Watched.start(SteppingActor, node) for node in nodes]
    workers = [Watched.start(SubnetActor, nodes[seat.node]) for seat in places]
    return ActorPool(nodes, workers, [[hands[k] for k in seat.borrowed] for seat in places], hands)

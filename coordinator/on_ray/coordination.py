"""One job on actors. A coordinator that is lost is replaced, and goes on from its last progress."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace

from coordinator.coordinator import Coordinator
from coordinator.messages import Job, Progress
from coordinator.on_ray.nodes import Node
from coordinator.on_ray.watching import Loss, Watched, gather
from coordinator.on_ray.workers import Crew, RayExecutor
from coordinator.placement import Seat, seats
from hydraulics.codec import pack, unpack
from hydraulics.isolated import start_epanet
from subnet_worker.actor import Actor, SteppingActor, SubnetActor
from subnet_worker.backward import OutOfTime
from subnet_worker.worker import Worker

_GRACE = 0.3  # s past the deadline that the coordinator may take to answer
_MOST_LOSSES = 2  # after which the job is left unfinished


class CoordinatorActor(Actor):
    def __init__(self, cores: int) -> None:
        start_epanet()
        super().__init__(cores)

    def start(self, job: bytes, crew: Crew, home: Node) -> None:
        self._coordinator = Coordinator(unpack(Job, job), RayExecutor(crew, home))

    def advance(self, seconds: float) -> bytes:
        return pack(self._coordinator.advance(seconds))


def coordinate(job: Job, nodes: list[Node], deadline: float) -> Iterator[Progress]:
    progress, spoilt = job.start, list[Node]()
    while len(spoilt) <= _MOST_LOSSES and not progress.finished:
        nodes = [node for node in nodes if node not in spoilt] or nodes
        spoilt.append(home := max(nodes, key=lambda node: node.cores))
        with contextlib.ExitStack() as stack:
            actor, crew = Watched.start(CoordinatorActor, home), _crew(job, nodes)
            for each in (actor, *crew.workers, *crew.hands):
                stack.callback(each.kill)
            try:
                for answer in _answers(actor, replace(job, start=progress), crew, deadline):
                    if isinstance(answer, Loss):
                        text = f"The coordinator, on {home.name}, {answer.how}. The run went on "
                        text += f"from iteration {len(progress.iterations)}."
                        answer = replace(progress, incidents=(*progress.incidents, text))
                    yield (progress := answer)
            except OutOfTime:
                yield (progress := progress.stopped("time limit"))


def _answers(actor: Watched, job: Job, crew: Crew, deadline: float) -> Iterator[Progress | Loss]:
    """Up to the last progress, or the loss of the coordinator."""
    call = actor.handle.start.remote(pack(job), crew, actor.node)
    while True:
        answer = gather({0: (actor, call)}, deadline + _GRACE, len(crew.workers))[0]
        if isinstance(answer, Loss):
            yield answer
            return
        if answer:
            yield (progress := unpack(Progress, answer))
            if progress.finished:
                return
        call = actor.handle.advance.remote(deadline - time.monotonic())


def _crew(job: Job, nodes: list[Node]) -> Crew:
    places, hands = [Seat(0, ())] * len(job.partition.parts), []
    if len(nodes) > 1:
        appetites = [Worker(assignment).greet().appetite for assignment in job.assignments]
        places = seats(appetites, [node.cores for node in nodes])
        hands = [Watched.start(SteppingActor, node) for node in nodes]
    workers = [Watched.start(SubnetActor, nodes[seat.node]) for seat in places]
    return Crew(nodes, workers, [[hands[k] for k in seat.borrowed] for seat in places], hands)

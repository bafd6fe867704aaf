"""The executor whose workers are Ray actors. One that is lost is replaced exactly."""

import contextlib
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

from coordinator.execution.inline import budget_of
from coordinator.execution.on_ray.nodes import Cluster, Node
from coordinator.execution.on_ray.sharing import CoreShares
from coordinator.execution.on_ray.tasks import RayPool
from coordinator.execution.on_ray.watching import Loss, Watched, gather
from coordinator.messages import Job
from coordinator.recovery.search import (
    SearchAssignment,
    Searcher,
    SearchReply,
    SearchRequest,
    beam_count,
    search_assignment,
)
from coordinator.recovery.verification import Trial
from hydraulics.arrays import Floats
from hydraulics.epanet.isolated import crashes, start_epanet
from hydraulics.runtime.codec import pack, unpack
from hydraulics.runtime.tasks import cores, start
from hydraulics.runtime.timesheet import timesheet
from scenarios.model.verdict import Rank
from subnet_worker.actor import Actor, Answer, SubnetActor
from subnet_worker.dp.values import ValueFunction
from subnet_worker.messages import (
    BestResponse,
    Policy,
    Reply,
    Request,
    WorkerInfo,
    WorkerState,
)

Message = TypeVar("Message")

_MOST_LOSSES = 2  # of one worker, after which the coordinator does its work


class SearchActor(Actor):
    def assign(self, assignment: bytes) -> None:
        start_epanet()
        self._searcher = Searcher(unpack(SearchAssignment, assignment))

    def search(self, request: bytes, values: bytes) -> SearchReply:
        functions = unpack(tuple[ValueFunction, ...], values)
        return self._searcher.search(unpack(SearchRequest, request), functions)

    def verify(self, schedule: bytes, bar: bytes) -> Trial:
        return self._searcher.verify(unpack(Floats, schedule), unpack(Rank, bar))

    def tidy(self, trial: bytes, seconds: bytes) -> Trial:
        return self._searcher.tidy(unpack(Trial, trial), unpack(float, seconds))


@dataclass
class _Worker:
    """A part's worker or a search's, through all the actors that take its place in turn."""

    name: str
    kind: type[Actor]
    assignment: Callable[[], bytes]  # all that a new actor has to be told
    actor: Watched | Actor
    answer: bytes | None = None  # the latest answer to the assignment, from any of its actors
    is_assigned: bool = False  # whether the present actor has answered it
    losses: int = 0
    lock: threading.Lock = field(default_factory=threading.Lock)  # held while it is assigned


class RayExecutor:
    def __init__(self, job: Job, cluster: Cluster, incidents: list[str]) -> None:
        """It starts the actors, and does not wait for them."""
        self._cluster, self.incidents = cluster, incidents
        self._load, self._losses = Counter[Node](), Counter[Node]()
        self._served, self._last = Counter[int](), dict[int, Reply]()
        self._shares, self._lock, self._searches = CoreShares(), threading.Lock(), 0
        self._assignments, assignment = job.assignments, search_assignment(job)
        self._search_assignment = pack(assignment)
        self._idle_searches = [self._new_search()]  # it is needed first, to verify the start
        self._parts = [
            self._new_worker(each.part.name, SubnetActor, partial(self._assignment, k))
            for k, each in enumerate(self._assignments)
        ]
        self.searcher = Searcher(assignment)
        if cores() > self.searcher.cores:  # without a spare core, each starts when it is needed
            beams = beam_count(budget_of(job, math.inf))
            self._idle_searches[:0] = [self._new_search() for _ in range(beams)]

    @property
    def workers(self) -> list[WorkerInfo]:
        """It waits for a part's first actor, but not for one that takes another's place."""
        return [unpack(WorkerInfo, each.answer or self._assigned(each)) for each in self._parts]

    def solve(self, requests: Mapping[int, Request]) -> dict[int, Reply]:
        self._last |= (replies := self._ask("solve", Reply, requests))
        self._served.update(requests.keys())
        return replies

    def respond(self, requests: Mapping[int, Request]) -> dict[int, BestResponse]:
        return self._ask("respond", BestResponse, requests)

    def policies(self, requests: Mapping[int, Request]) -> dict[int, Policy]:
        return self._ask("policy", Policy, requests)

    def search(self, request: SearchRequest, values: tuple[ValueFunction, ...]) -> SearchReply:
        return self._ask_search("search", SearchReply, request, values)

    def verify(self, schedule: Floats, bar: Rank) -> Trial:
        return self._ask_search("verify", Trial, schedule, bar)

    def tidy(self, trial: Trial, seconds: float) -> Trial:
        return self._ask_search("tidy", Trial, trial, seconds)

    def _assignment(self, part: int) -> bytes:
        """With all that the part's worker has kept, if this one takes another's place."""
        if not (last := self._last.get(part)):
            return pack(self._assignments[part])
        kept = WorkerState(last.reference, last.value_function, self._served[part])
        return pack(replace(self._assignments[part], state=kept))

    def _new_search(self) -> _Worker:
        self._searches += 1
        name = f"search {self._searches}"
        return self._new_worker(name, SearchActor, lambda: self._search_assignment)

    def _ask_search(self, method: str, kind: type[Message], *messages: object) -> Message:
        """A search keeps no state, so any of their actors that is idle will do."""
        with self._lock:
            worker = self._idle_searches.pop() if self._idle_searches else self._new_search()
        answer = self._call(worker, method, *map(pack, messages))
        self._idle_searches.append(worker)
        return unpack(kind, answer)

    def _ask(
        self, method: str, kind: type[Message], requests: Mapping[int, Request]
    ) -> dict[int, Message]:
        """The parts take turns at the free cores. The longest goes first, so as not to end last."""
        todo = iter(sorted(requests, key=lambda part: -requests[part].effort))  # for all threads
        began, answers = time.monotonic(), dict[int, Callable[[], Message]]()

        def take_turns() -> None:
            for part in todo:
                worker, request = self._parts[part], requests[part]
                request = replace(request, seconds=request.seconds - (time.monotonic() - began))
                answer = self._call(worker, method, pack(request))
                answers[part] = start(partial(unpack, kind, answer))

        for wait in [start(take_turns) for _ in range(min(self._shares.free, len(requests)))]:
            wait()
        return {part: answers[part]() for part in requests}

    def _call(self, worker: _Worker, method: str, *messages: bytes) -> bytes:
        answer = None
        while answer is None:
            self._assigned(worker)
            answer = self._attempt(worker, method, *messages)
        return answer

    def _assigned(self, worker: _Worker) -> bytes:
        with worker.lock:
            while not (worker.is_assigned and worker.answer):
                if answer := self._attempt(worker, "assign", worker.assignment(), brief=True):
                    worker.answer, worker.is_assigned = answer, True
            return worker.answer

    def _attempt(
        self, worker: _Worker, method: str, *messages: bytes, brief: bool = False
    ) -> bytes | None:
        """None if the actor was lost, in which case another has been started.

        A `brief` call takes no share of the cores from the others.
        """
        if isinstance(actor := worker.actor, Actor):
            return pack(getattr(actor, method)(*messages))
        with contextlib.nullcontext(1) if brief else self._shares.busy(actor) as share:
            call = actor.handle.call.remote(method, share, *messages)
            outcome = gather({0: (actor, call)}, neighbours=self._load.total())[0]
        if isinstance(outcome, Loss):
            self._replace(worker, actor.node, outcome)
            return None
        answer = unpack(Answer, outcome)
        timesheet().merge(answer.busy)
        crashes.total += answer.crashes
        self.incidents += [text for text in set(answer.incidents) if text not in self.incidents]
        return answer.message

    def _new_worker(self, name: str, kind: type[Actor], assignment: Callable[[], bytes]) -> _Worker:
        worker = _Worker(name, kind, assignment, self._started(name, kind))
        start(partial(self._assigned, worker))
        return worker

    def _started(self, name: str, kind: type[Actor]) -> Watched:
        """On the node with the fewest actors for its cores, of those that have lost the fewest."""
        node = min(self._cluster.nodes, key=lambda n: (self._losses[n], self._load[n] / n.cores))
        self._load[node] += 1
        return Watched.start(kind, node, name, partial(RayPool, self._cluster, node))

    def _replace(self, worker: _Worker, node: Node, loss: Loss) -> None:
        worker.losses, worker.is_assigned = worker.losses + 1, False
        self._losses[node] += 1
        self._load[node] -= 1
        if worker.losses > _MOST_LOSSES:
            pool = partial(RayPool, self._cluster, self._cluster.home)
            worker.actor = worker.kind(worker.name, pool)
            sequel = "The coordinator took it on."
        else:
            worker.actor = self._started(worker.name, worker.kind)
            sequel = "A new one took up its work."
        self.incidents.append(f"The worker of {worker.name}, on {node.name}, {loss.how}. {sequel}")

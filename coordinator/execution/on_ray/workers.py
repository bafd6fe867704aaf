"""The executor whose workers are Ray actors. One that is lost is replaced exactly."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from coordinator.execution.on_ray.nodes import Cluster, Node
from coordinator.execution.on_ray.tasks import RayPool
from coordinator.execution.on_ray.watching import Loss, Watched, gather
from coordinator.recovery.search import SearchAssignment, Searcher, SearchReply, SearchRequest
from hydraulics.epanet.isolated import crashes, start_epanet
from hydraulics.runtime.codec import pack, unpack
from hydraulics.runtime.tasks import cores, gives_way, start
from hydraulics.runtime.timesheet import timesheet
from subnet_worker.actor import Actor, Answer, Share, SubnetActor
from subnet_worker.dp.values import ValueFunction
from subnet_worker.messages import (
    Assignment,
    Policy,
    Reply,
    Request,
    Revision,
    WorkerInfo,
    WorkerState,
)

Message = TypeVar("Message")

_MOST_LOSSES = 2  # of one worker, after which the coordinator does its work
_LARGE = 0.5  # of one core's share of a group's effort: a part with more would be the last to end


class SearchActor(Actor):
    def assign(self, assignment: bytes) -> None:
        start_epanet()
        self._searcher = Searcher(unpack(SearchAssignment, assignment))

    def search(self, request: bytes, values: bytes) -> SearchReply:
        functions = unpack(tuple[ValueFunction, ...], values)
        return self._searcher.search(unpack(SearchRequest, request), functions)


@dataclass
class _Worker:
    """A part's worker or a search's, through all the actors that take its place in turn."""

    name: str
    kind: type[Actor]
    assignment: Callable[[], bytes]  # all that a new actor has to be told
    actor: Watched | Actor
    assigned: bytes | None = None  # the present actor's answer to its assignment
    losses: int = 0


class RayExecutor:
    def __init__(self, cluster: Cluster, incidents: list[str]) -> None:
        self._cluster, self.incidents = cluster, incidents
        self._load, self._losses = Counter[Node](), Counter[Node]()
        self._served, self._last = Counter[int](), dict[int, Reply]()
        self._parts: list[_Worker] = []
        self._searches: dict[int, _Worker] = {}

    def assign(self, assignments: Sequence[Assignment]) -> None:
        def assignment(part: int) -> bytes:
            if not (last := self._last.get(part)):
                return pack(assignments[part])
            kept = WorkerState(last.reference, last.value_function, self._served[part])
            return pack(replace(assignments[part], state=kept))

        self._parts = [
            self._new_worker(each.part.name, SubnetActor, partial(assignment, k))
            for k, each in enumerate(assignments)
        ]
        waits = [start(partial(self._assigned, worker)) for worker in self._parts]
        self.workers = [unpack(WorkerInfo, wait()) for wait in waits]

    def solve(self, requests: Mapping[int, Request]) -> dict[int, Reply]:
        self._last |= (replies := self._ask("solve", Reply, requests))
        self._served.update(requests.keys())
        return replies

    def revise(self, requests: Mapping[int, Request]) -> dict[int, Revision]:
        return self._ask("revise", Revision, requests)

    def policies(self, requests: Mapping[int, Request]) -> dict[int, Policy]:
        return self._ask("policy", Policy, requests)

    def assign_searches(self, assignment: SearchAssignment, count: int) -> None:
        self._search_assignment = pack(assignment)
        self._assigning = {
            k: start(partial(self._assigned, self._searcher(k))) for k in range(count)
        }

    def search(
        self, number: int, request: SearchRequest, values: tuple[ValueFunction, ...]
    ) -> SearchReply:
        if wait := self._assigning.pop(number, None):
            wait()
        answer = self._call(
            self._searcher(number), "search", Share.ALL, pack(request), pack(values)
        )
        return unpack(SearchReply, answer)

    def _searcher(self, number: int) -> _Worker:
        if number not in self._searches:
            name = f"search {number + 1}"
            self._searches[number] = self._new_worker(
                name, SearchActor, lambda: self._search_assignment
            )
        return self._searches[number]

    def _ask(
        self, method: str, kind: type[Message], requests: Mapping[int, Request]
    ) -> dict[int, Message]:
        per_core = sum(request.effort for request in requests.values()) / cores()

        def ask(part: int) -> Message:
            worker, request = self._parts[part], requests[part]
            share = Share.ALL if request.effort > _LARGE * per_core else Share.ONE
            answer = self._call(worker, method, share, pack(request))
            self.workers[part] = unpack(WorkerInfo, self._assigned(worker))
            return unpack(kind, answer)

        todo, answers = list(requests), dict[int, Message]()
        while todo and gives_way():  # many at once would add up to a core, however low each is
            part = todo.pop(0)
            answers[part] = ask(part)
        waits = {part: start(partial(ask, part)) for part in todo}
        return answers | {part: wait() for part, wait in waits.items()}

    def _call(self, worker: _Worker, method: str, share: Share, *messages: bytes) -> bytes:
        answer = None
        while answer is None:
            self._assigned(worker)
            answer = self._attempt(worker, method, share, *messages)
        return answer

    def _assigned(self, worker: _Worker) -> bytes:
        while worker.assigned is None:
            worker.assigned = self._attempt(worker, "assign", Share.ONE, worker.assignment())
        return worker.assigned

    def _attempt(
        self, worker: _Worker, method: str, share: Share, *messages: bytes
    ) -> bytes | None:
        """None if the actor was lost, in which case another has been started."""
        if isinstance(actor := worker.actor, Actor):
            return pack(getattr(actor, method)(*messages))
        call = actor.handle.call.remote(method, Share.LEFTOVER if gives_way() else share, *messages)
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
        return _Worker(name, kind, assignment, self._started(name, kind))

    def _started(self, name: str, kind: type[Actor]) -> Watched:
        """On the node with the fewest actors for its cores, of those that have lost the fewest."""
        node = min(self._cluster.nodes, key=lambda n: (self._losses[n], self._load[n] / n.cores))
        self._load[node] += 1
        return Watched.start(kind, node, name, partial(RayPool, self._cluster))

    def _replace(self, worker: _Worker, node: Node, loss: Loss) -> None:
        worker.losses, worker.assigned = worker.losses + 1, None
        self._losses[node] += 1
        self._load[node] -= 1
        if worker.losses > _MOST_LOSSES:
            worker.actor = worker.kind(worker.name, partial(RayPool, self._cluster))
            sequel = "The coordinator took it on."
        else:
            worker.actor = self._started(worker.name, worker.kind)
            sequel = "A new one took up its work."
        self.incidents.append(f"The worker of {worker.name}, on {node.name}, {loss.how}. {sequel}")

"""The executor whose workers are Ray actors. One that is lost is replaced exactly."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from coordinator.execution.on_ray.lending import Hands
from coordinator.execution.on_ray.nodes import Node
from coordinator.execution.on_ray.watching import Loss, Watched, gather
from hydraulics.runtime.codec import pack, unpack
from hydraulics.stepping import Lender
from subnet_worker.actor import SubnetActor
from subnet_worker.messages import (
    Assignment,
    Reply,
    Request,
    WorkerInfo,
    WorkerState,
)

_MOST_LOSSES = 2  # of one part's worker, after which the coordinator does its work


@dataclass(frozen=True)
class ActorPool:
    """The actors of a job, but for its coordinator."""

    nodes: list[Node]
    workers: list[Watched]
    borrowed: list[list[Watched]]  # for each part, the actors that lend it other nodes' cores
    hands: list[Watched]  # one on each node, where there are several


class RayExecutor:
    def __init__(self, pool: ActorPool, home: Node) -> None:
        self._pool, self._actors = pool, dict(enumerate(pool.workers))
        self._local: dict[int, SubnetActor] = {}
        self._losses, self._mishaps = Counter[int](), Counter[Node]()
        self._served, self._last = Counter[int](), dict[int, Reply]()
        self._home, self.incidents = home, list[str]()
        self.cores = sum(node.cores for node in pool.nodes)
        others = [hand for hand in pool.hands if hand.node != home]
        self.lender: Lender | None = Hands(others, self.incidents)

    def assign(self, assignments: Sequence[Assignment]) -> None:
        self._assignments, self.workers = assignments, [WorkerInfo(0, "", 0)] * len(assignments)
        self._brief(range(len(assignments)))

    def solve(self, requests: Mapping[int, Request]) -> dict[int, Reply]:
        replies = {k: unpack(Reply, data) for k, data in self._ask("solve", requests).items()}
        self._last |= replies
        return replies

    def _ask(self, method: str, requests: Mapping[int, object]) -> dict[int, bytes]:
        answers: dict[int, bytes] = {}
        while owing := [part for part in requests if part not in answers]:
            found = self._call(method, {part: (pack(requests[part]),) for part in owing})
            answers |= found
            self._brief([part for part in owing if part not in found])
        self._served.update(requests.keys())
        return {part: answers[part] for part in requests}

    def _brief(self, parts: Sequence[int]) -> None:
        while parts:
            found = self._call("assign", {part: self._briefing(part) for part in parts})
            for part, data in found.items():
                self.workers[part] = unpack(WorkerInfo, data)
            parts = [part for part in parts if part not in found]

    def _briefing(self, part: int) -> tuple[bytes, Lender | None]:
        last = self._last.get(part)
        kept = (
            WorkerState(last.reference, last.value_function, self._served[part]) if last else None
        )
        assignment = replace(self._assignments[part], state=kept)
        borrowed = self._pool.borrowed[part]
        return pack(assignment), Hands(borrowed, []) if borrowed else None

    def _call(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> dict[int, bytes]:
        """The answers that came. The workers that gave none are replaced, and not yet briefed."""
        calls = {
            part: (worker, getattr(worker.handle, method).remote(*arguments[part]))
            for part in arguments
            if (worker := self._actors.get(part))
        }
        here = {k: getattr(self._local[k], method)(*arguments[k]) for k in arguments.keys() - calls}
        found = gather(calls, neighbours=len(self._actors))
        for part, answer in found.items():
            if isinstance(answer, Loss):
                self._replace(part, answer)
        return here | {k: answer for k, answer in found.items() if not isinstance(answer, Loss)}

    def _replace(self, part: int, loss: Loss) -> None:
        node, name = self._actors.pop(part).node, self._assignments[part].part.name
        self._losses[part] += 1
        self._mishaps[node] += 1
        if self._losses[part] > _MOST_LOSSES:
            self._local[part], sequel = SubnetActor(self._home.cores), "The coordinator took it on."
        else:
            busy = Counter(worker.node for worker in self._actors.values())
            best = min(self._pool.nodes, key=lambda n: (self._mishaps[n], busy[n] / n.cores))
            self._actors[part] = Watched.start(SubnetActor, best)
            sequel = "A new one took up its work."
        self.incidents.append(f"The worker of {name}, on {node.name}, {loss.how}. {sequel}")

"""The sub-networks, as the coordinator sees them, whether they are Ray actors or not."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from consigne.coordinator.messages import Job
from consigne.runtime.allowance import Allowance
from consigne.runtime.arrays import Floats
from consigne.subnet_worker.messages import Policy, Reply, Request, WorkerInfo
from consigne.subnet_worker.search.messages import SearchReply, SearchRequest
from consigne.subnet_worker.subnetwork import Requests, Subnetwork

Asked = TypeVar("Asked")
Answered = TypeVar("Answered")
Method = Callable[[Subnetwork, Asked, Allowance], Answered]


@dataclass(frozen=True)
class Call(Generic[Asked]):
    message: Asked
    subnetworks: tuple[int, ...]  # any of which may answer it
    effort: float  # beside that of the other calls that are made with it


class Subnetworks(ABC):
    """All the sub-networks. They may answer a batch of calls at once, and in any order."""

    workers: list[WorkerInfo]  # the one that each part now has

    def __init__(self, job: Job) -> None:
        held = enumerate(job.decomposition.subnetworks)
        self._holders = {part: number for number, parts in held for part in parts}
        self.incidents: list[str] = []

    def solve(self, requests: Mapping[int, Request], deadline: Allowance) -> dict[int, Reply]:
        return self._ask_parts(Subnetwork.solve, requests, deadline)

    def respond(self, requests: Mapping[int, Request], deadline: Allowance) -> dict[int, Floats]:
        return self._ask_parts(Subnetwork.respond, requests, deadline)

    def policies(self, requests: Mapping[int, Request], deadline: Allowance) -> dict[int, Policy]:
        return self._ask_parts(Subnetwork.policies, requests, deadline)

    def search(
        self, calls: Sequence[Call[SearchRequest]], deadline: Allowance
    ) -> list[SearchReply]:
        return self._call(Subnetwork.search, calls, deadline)

    def holders(self, parts: Sequence[int]) -> tuple[int, ...]:
        """Return the sub-networks that hold any of these parts."""
        return tuple(dict.fromkeys(self._holders[part] for part in parts))

    def _ask_parts(
        self,
        method: Method[Requests, tuple[Answered, ...]],
        requests: Mapping[int, Request],
        deadline: Allowance,
    ) -> dict[int, Answered]:
        """Make one call to each sub-network that holds any of the parts that are asked."""
        batches = defaultdict[int, list[tuple[int, Request]]](list)
        for part, request in requests.items():
            batches[self._holders[part]].append((part, request))
        calls = [
            Call(tuple(batch), (holder,), sum(request.effort for _, request in batch))
            for holder, batch in batches.items()
        ]
        answers: dict[int, Answered] = {}
        for call, replies in zip(calls, self._call(method, calls, deadline), strict=True):
            answers.update(zip((part for part, _ in call.message), replies, strict=True))
        return {part: answers[part] for part in requests}

    @abstractmethod
    def _call(
        self, method: Method[Asked, Answered], calls: Sequence[Call[Asked]], deadline: Allowance
    ) -> list[Answered]:
        """Return the answers in the order of the calls."""

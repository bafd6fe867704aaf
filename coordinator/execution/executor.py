"""Where the parts' workers and the searches run. The mathematics sees only this interface."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from coordinator.recovery.search import SearchAssignment, SearchReply, SearchRequest
from subnet_worker.dp.values import ValueFunction
from subnet_worker.messages import Assignment, BestResponse, Policy, Reply, Request, WorkerInfo


class Executor(Protocol):
    workers: list[WorkerInfo]  # the one that each part now has
    incidents: list[str]

    def assign(self, assignments: Sequence[Assignment]) -> None: ...

    def solve(self, requests: Mapping[int, Request]) -> dict[int, Reply]:
        """Return the replies of these parts, which may work at the same time."""
        ...

    def respond(self, requests: Mapping[int, Request]) -> dict[int, BestResponse]: ...

    def policies(self, requests: Mapping[int, Request]) -> dict[int, Policy]: ...

    def assign_searches(self, assignment: SearchAssignment, count: int) -> None:
        """`count` is the number of searches that are expected to run at once."""
        ...

    def search(self, request: SearchRequest, values: tuple[ValueFunction, ...]) -> SearchReply:
        """It may be called from several threads at once."""
        ...

"""Where the parts' workers and the searches run. The mathematics sees only this interface."""

from collections.abc import Mapping
from typing import Protocol

from coordinator.recovery.search import Searcher, SearchReply, SearchRequest
from coordinator.recovery.verification import Trial
from hydraulics.arrays import Floats
from scenarios.model.verdict import Rank
from subnet_worker.dp.values import ValueFunction
from subnet_worker.messages import BestResponse, Policy, Reply, Request, WorkerInfo


class Executor(Protocol):
    """It is made for one job, and needs nothing of the job's start."""

    searcher: Searcher  # in this process
    incidents: list[str]

    @property
    def workers(self) -> list[WorkerInfo]:
        """The one that each part now has."""
        ...

    def solve(self, requests: Mapping[int, Request]) -> dict[int, Reply]:
        """Return the replies of these parts, which may work at the same time."""
        ...

    def respond(self, requests: Mapping[int, Request]) -> dict[int, BestResponse]: ...

    def policies(self, requests: Mapping[int, Request]) -> dict[int, Policy]: ...

    def search(self, request: SearchRequest, values: tuple[ValueFunction, ...]) -> SearchReply:
        """It may be called from several threads at once."""
        ...

    def verify(self, schedule: Floats, bar: Rank) -> Trial: ...

    def tidy(self, trial: Trial, seconds: float) -> Trial: ...

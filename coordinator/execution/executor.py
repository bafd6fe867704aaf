"""Where the parts' workers run. The mathematics sees only this interface."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from hydraulics.stepping import Lender
from subnet_worker.messages import Assignment, Reply, Request, WorkerInfo


class Executor(Protocol):
    workers: list[WorkerInfo]  # the one that each part now has
    incidents: list[str]
    lender: Lender | None  # for the searches on the whole network
    cores: int

    def assign(self, assignments: Sequence[Assignment]) -> None: ...

    def solve(self, requests: Mapping[int, Request]) -> dict[int, Reply]:
        """Return the replies of these parts, which may work at the same time."""
        ...

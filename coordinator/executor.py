"""Where the workers run. The mathematics sees only this interface."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, TypeVar

from hydraulics.sharing import cores
from hydraulics.stepping import Lender
from subnet_worker.messages import Assignment, Greeting, Reply, Request, Revised, Revision
from subnet_worker.worker import Worker

Mine = TypeVar("Mine")
Theirs = TypeVar("Theirs")


class Executor(Protocol):
    greetings: list[Greeting]  # of the worker that each part now has
    incidents: list[str]
    lender: Lender | None  # for the searches on the whole network
    cores: int

    def assign(self, assignments: Sequence[Assignment]) -> None: ...

    def solve(self, requests: Mapping[int, Request]) -> dict[int, Reply]:
        """The replies of these parts, which may work at the same time."""
        ...

    def revise(self, requests: Mapping[int, Revision]) -> dict[int, Revised]: ...

    def both(self, mine: Callable[[], Mine], theirs: Callable[[], Theirs]) -> tuple[Mine, Theirs]:
        """Work of the coordinator's own, and work that waits on the parts: at once, if it can."""
        ...


class InlineExecutor:
    lender: Lender | None = None

    def __init__(self) -> None:
        self.incidents: list[str] = []
        self.cores = cores()

    def assign(self, assignments: Sequence[Assignment]) -> None:
        self._workers = [Worker(assignment) for assignment in assignments]
        self.greetings = [worker.greet() for worker in self._workers]

    def solve(self, requests: Mapping[int, Request]) -> dict[int, Reply]:
        return {part: self._workers[part].solve(request) for part, request in requests.items()}

    def revise(self, requests: Mapping[int, Revision]) -> dict[int, Revised]:
        return {part: self._workers[part].revise(request) for part, request in requests.items()}

    def both(self, mine: Callable[[], Mine], theirs: Callable[[], Theirs]) -> tuple[Mine, Theirs]:
        return mine(), theirs()

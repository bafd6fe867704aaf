"""The shell that Ray puts round a sub-network: packed messages in, packed messages out."""

import functools
import gc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from consigne.hydraulics.compiled.stepper import load_kernel
from consigne.runtime.allowance import Allowance
from consigne.runtime.codec import pack, prepare_to_unpack, unpack
from consigne.runtime.tasks import threads
from consigne.runtime.timesheet import Busy, Timesheet, keeping, timed
from consigne.subnet_worker.dp.interpolation import load_interpolation
from consigne.subnet_worker.messages import Assignment
from consigne.subnet_worker.model.level_limits import load_level_limits
from consigne.subnet_worker.model.switching import load_switching
from consigne.subnet_worker.search.messages import SearchRequest, Window
from consigne.subnet_worker.subnetwork import Requests, Subnetwork

Assignments = tuple[tuple[int, Assignment], ...]  # each with the number of its part


def load_compiled() -> None:
    load_kernel()
    load_interpolation()
    load_level_limits()
    load_switching()


@functools.cache
def prepare_process() -> None:
    """Load all that an actor needs, in its process or in the one that it is forked from."""
    load_compiled()
    prepare_to_unpack(Assignments, Requests, SearchRequest, Window)
    gc.freeze()  # or every full collection goes through all of numba
    threadpool_limits(1)


@dataclass(frozen=True)
class Answer:
    """What an actor returns from a call, with its account of the work."""

    message: bytes
    busy: tuple[Busy, ...]


class Actor:
    def __init__(self, name: str) -> None:
        prepare_process()
        self._name = name

    def ping(self) -> None:
        """Show that the actor is alive. Another thread answers, even while the actor works."""


class SubnetActor(Actor):
    """The actor of a `Subnetwork`. Each call may take so many seconds, on so many cores."""

    def assign(self, assignments: bytes, seconds: float, cores: int) -> bytes:
        def assigned(each: Assignments, _: Allowance) -> object:
            self._subnetwork = Subnetwork(each)
            return self._subnetwork.infos()

        return self._answer(assigned, Assignments, assignments, seconds, cores)

    def solve(self, requests: bytes, seconds: float, cores: int) -> bytes:
        return self._answer(self._subnetwork.solve, Requests, requests, seconds, cores)

    def respond(self, requests: bytes, seconds: float, cores: int) -> bytes:
        return self._answer(self._subnetwork.respond, Requests, requests, seconds, cores)

    def policies(self, requests: bytes, seconds: float, cores: int) -> bytes:
        return self._answer(self._subnetwork.policies, Requests, requests, seconds, cores)

    def search(self, request: bytes, seconds: float, cores: int) -> bytes:
        return self._answer(self._subnetwork.search, SearchRequest, request, seconds, cores)

    def _answer(
        self,
        work: Callable[[Any, Allowance], object],
        kind: Any,
        message: bytes,
        seconds: float,
        cores: int,
    ) -> bytes:
        deadline = Allowance.lasting(seconds)
        with threads(cores), keeping(Timesheet(self._name)) as sheet, timed("messages"):
            answer = pack(work(unpack(kind, message), deadline))
        return pack(Answer(answer, sheet.entries))

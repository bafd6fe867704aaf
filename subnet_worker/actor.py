"""The shells that Ray puts in processes of their own: packed messages in, packed messages out."""

import functools
import gc
from collections.abc import Callable
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from hydraulics.compiled.stepper import load_kernel
from hydraulics.epanet.isolated import crashes
from hydraulics.runtime.codec import pack, prepare_to_unpack, unpack
from hydraulics.runtime.tasks import Pool, using
from hydraulics.runtime.timesheet import Busy, Timesheet, keeping, timed
from subnet_worker.dp.interpolation import load_interpolation
from subnet_worker.messages import Assignment, Request
from subnet_worker.model.level_limits import load_level_limits
from subnet_worker.model.switching import load_switching
from subnet_worker.worker import Worker


def load_compiled() -> None:
    load_kernel()
    load_interpolation()
    load_level_limits()
    load_switching()


@functools.cache
def prepare_process() -> None:
    """Once for each process, or for the one that it is forked from."""
    load_compiled()
    prepare_to_unpack(Assignment, Request)
    gc.freeze()  # or every full collection goes through all of numba
    threadpool_limits(1)


@dataclass(frozen=True)
class Answer:
    """What an actor returns from a call, with its account of the work."""

    message: bytes
    busy: tuple[Busy, ...]
    incidents: tuple[str, ...]
    crashes: int  # of EPANET


class Actor:
    def __init__(self, name: str, pool: Callable[[], Pool]) -> None:
        prepare_process()
        self._name, self._pool = name, pool()

    def ping(self) -> None:
        """Answered by another thread, even while this actor works."""

    def allow(self, cores: int) -> None:
        """Set the cores that its tasks may take from now on. Likewise answered while it works."""
        self._pool.allowed = cores

    def call(self, method: str, cores: int, *messages: bytes) -> bytes:
        """Return the packed `Answer` of one of this actor's methods."""
        self.allow(cores)
        before = crashes.total
        with using(self._pool), keeping(Timesheet(self._name)) as sheet, timed("messages"):
            message = pack(getattr(self, method)(*messages))
        incidents, self._pool.incidents = tuple(self._pool.incidents), []
        return pack(Answer(message, sheet.entries, incidents, crashes.total - before))


class SubnetActor(Actor):
    def assign(self, assignment: bytes) -> object:
        self._worker = Worker(unpack(Assignment, assignment))
        return self._worker.info()

    def solve(self, request: bytes) -> object:
        return self._worker.solve(unpack(Request, request))

    def respond(self, request: bytes) -> object:
        return self._worker.respond(unpack(Request, request))

    def policy(self, request: bytes) -> object:
        return self._worker.policy(unpack(Request, request))

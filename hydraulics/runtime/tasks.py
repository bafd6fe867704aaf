"""Tasks: pieces of work that are independent of each other, and so may run on any core.

The mathematics calls `spread` and `start`, and never knows where the work runs. How it cuts its
work into pieces follows from the problem alone, so no result depends on the number of cores.
"""

import contextlib
import contextvars
import itertools
import operator
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from hydraulics.runtime.allowance import OutOfTime
from hydraulics.runtime.timesheet import WORKING_THREAD, timed

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_THREAD_EFFORT = 5e-4  # s of work that is worth handing to another thread
_MOST_SLICES = 64  # of one batch, since each has a fixed cost


def machine_cores() -> int:
    """Count the cores that this process may use, within its affinity and its container's quota."""
    from loky import cpu_count  # late, since most of the processes that import this never ask

    return cpu_count()


class Pool:
    """The cores that tasks run on. These are threads, since the kernel releases Python's lock."""

    def __init__(self, cores: int, threads: int | None = None) -> None:
        self._cores, self.closed, self.incidents = cores, False, list[str]()
        self.allowed = sys.maxsize  # the cores that one `spread` may take, while others are busy
        threads = cores * (cores > 1) if threads is None else threads
        self._threads = ThreadPoolExecutor(threads, WORKING_THREAD) if threads else None
        self._background = self._threads  # those of `start`

    @property
    def cores(self) -> int:
        return self._cores

    def start(self, work: Callable[[], Result]) -> Callable[[], Result]:
        """Return a function that waits for the result. It does the work itself if no thread has."""
        return self._start_on(self._background, work)

    def spread(
        self, function: Callable[[Piece], Result], pieces: Sequence[Piece], effort: float
    ) -> list[Result]:
        """Each thread takes the next piece when it is free, so a late one holds nobody up.

        More threads join in if more come to be allowed.
        """
        todo, done = iter([*enumerate(pieces)]), dict[int, Result]()
        helpers: list[Callable[[], None]] = []

        def take_pieces(leads: bool = False) -> None:
            for k, piece in todo:
                while leads and len(helpers) + 1 < self.threads_for(pieces, effort):
                    helpers.append(self._start_on(self._threads, take_pieces))
                done[k] = function(piece)

        take_pieces(leads=True)
        for wait in helpers:
            wait()
        return [done[k] for k in range(len(pieces))]

    def threads_for(self, pieces: Sequence[Piece], effort: float) -> int:
        return min(int(effort / _THREAD_EFFORT), len(pieces), self.cores, self.allowed)

    def close(self) -> None:
        """Work that is still going on ends at its next `spread`."""
        self.closed = True
        for each in filter(None, (self._threads, self._background)):
            each.shutdown(wait=False, cancel_futures=True)

    def _start_on(
        self, threads: ThreadPoolExecutor | None, work: Callable[[], Result]
    ) -> Callable[[], Result]:
        if not threads or self.closed:
            return work
        future: Future[Result] = threads.submit(contextvars.copy_context().run, timed()(work))
        return lambda: work() if future.cancel() else future.result()


_pool = contextvars.ContextVar("pool", default=Pool(1))  # noqa: B039


@contextlib.contextmanager
def using(pool: Pool) -> Iterator[Pool]:
    before = _pool.get()
    _pool.set(pool)
    try:
        yield pool
    finally:
        _pool.set(before)


@contextlib.contextmanager
def threads(cores: int) -> Iterator[Pool]:
    with contextlib.closing(Pool(cores)) as pool, using(pool):
        yield pool


def cores() -> int:
    return _pool.get().cores


def start(work: Callable[[], Result]) -> Callable[[], Result]:
    """Begin this work in the background. On one core, it waits until its result is asked for."""
    return _pool.get().start(work)


def spread(
    function: Callable[[Piece], Result], pieces: Sequence[Piece], effort: float
) -> list[Result]:
    """Apply a pure function to each piece. `effort` is the rough seconds of all of them."""
    if (pool := _pool.get()).closed:
        raise OutOfTime
    return pool.spread(function, pieces, effort)


def in_turn(*works: Callable[[], Any]) -> list[Any]:
    """Do these in this process, one on each core at a time. The longest should come first."""
    return Pool.spread(_pool.get(), operator.call, works, effort=len(works))


def slices(rows: int, least: float) -> list[slice]:
    """Cut a batch into equal slices of at least so many rows: a power of two, as cores are."""
    count = 1 << max(int(min(rows / least, _MOST_SLICES)).bit_length() - 1, 0)
    return [
        slice(*ends) for ends in itertools.pairwise(rows * k // count for k in range(count + 1))
    ]

"""Tasks: pieces of work that are independent of each other, and so may run on any core.

The mathematics calls `spread` and `start`, and never knows where the work runs. How it cuts its
work into pieces follows from the problem alone, so no result depends on the number of cores.
"""

import contextlib
import contextvars
import itertools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from hydraulics.runtime.allowance import OutOfTime
from hydraulics.runtime.timesheet import timed

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_MOST_SLICES = 64  # of one batch, since each has a fixed cost


def machine_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pool:
    """The cores that tasks run on. These are threads, since the kernel releases Python's lock."""

    least_effort = 5e-4  # s of work that is worth handing to another core

    def __init__(self, cores: int, threads: int | None = None) -> None:
        self._cores, self.closed, self.incidents = cores, False, list[str]()
        self.allowed = sys.maxsize  # the cores that one `spread` may take, while others are busy
        threads = cores * (cores > 1) if threads is None else threads
        self._threads = ThreadPoolExecutor(threads, "thread") if threads else None

    @property
    def cores(self) -> int:
        return self._cores

    def start(self, work: Callable[[], Result]) -> Callable[[], Result]:
        """Return a function that waits for the result. It does the work itself if no thread has."""
        if not self._threads or self.closed:
            return work
        future: Future[Result] = self._threads.submit(contextvars.copy_context().run, timed()(work))
        return lambda: work() if future.cancel() else future.result()

    def submit(
        self, function: Callable[[Piece], Result], tasks: Sequence[Sequence[Piece]]
    ) -> list[Callable[[], list[Result]]]:
        """Start a task for each list of pieces."""
        return [self.start(partial(each_of, function, pieces)) for pieces in tasks]

    def close(self) -> None:
        """Work that is still going on ends at its next `spread`."""
        self.closed = True
        if self._threads:
            self._threads.shutdown(wait=False, cancel_futures=True)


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
    count = min(int(effort / pool.least_effort), len(pieces))
    count = min(count, pool.cores, pool.allowed) if count > 1 else 1
    own, *others = (pieces[k::count] for k in range(count))
    waits = pool.submit(function, others) if others else []
    done = [each_of(function, own), *(wait() for wait in waits)]
    return [done[k % count][k // count] for k in range(len(pieces))]


def each_of(function: Callable[[Piece], Result], pieces: Sequence[Piece]) -> list[Result]:
    return [function(piece) for piece in pieces]


def slices(rows: int, least: float) -> list[slice]:
    """Cut a batch into equal slices of at least so many rows: a power of two, as cores are."""
    count = 1 << max(int(min(rows / least, _MOST_SLICES)).bit_length() - 1, 0)
    return [
        slice(*ends) for ends in itertools.pairwise(rows * k // count for k in range(count + 1))
    ]

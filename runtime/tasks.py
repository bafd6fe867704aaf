"""Tasks: pieces of work that are independent of each other, and so may run on any thread.

The mathematics calls `spread` and `start`, and never knows how many threads there are.
How it cuts its work into pieces follows from the problem alone, so no result depends on the cores.
"""

import contextlib
import contextvars
import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from consigne.runtime.allowance import OutOfTime
from consigne.runtime.timesheet import WORKING_THREAD, timed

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
        """Make a pool for a run on `cores`, with fewer `threads` in this process if given."""
        self.cores, self.closed, self._count = cores, False, threads or cores
        self._threads = ThreadPoolExecutor(self._count, WORKING_THREAD) if self._count > 1 else None

    def start(self, work: Callable[[], Result]) -> Callable[[], Result]:
        """Start the work, and return a function that waits for it, or does it if no thread has."""
        if not self._threads or self.closed:
            return work
        future = self._threads.submit(contextvars.copy_context().run, timed()(work))
        return lambda: work() if future.cancel() else future.result()

    def spread(
        self, function: Callable[[Piece], Result], pieces: Sequence[Piece], effort: float
    ) -> list[Result]:
        """Apply a function to each piece. Each thread takes the next piece when it is free."""
        todo, done = iter([*enumerate(pieces)]), dict[int, Result]()

        def take_pieces() -> None:
            for k, piece in todo:
                done[k] = function(piece)

        count = min(int(effort / _THREAD_EFFORT), len(pieces), self._count)
        helpers = [self.start(take_pieces) for _ in range(count - 1)]
        take_pieces()
        for wait in helpers:
            wait()
        return [done[k] for k in range(len(pieces))]

    def close(self) -> None:
        """Close the pool. Work that is still going on ends at its next `spread`."""
        self.closed = True
        if self._threads:
            self._threads.shutdown(wait=False, cancel_futures=True)


_pool = contextvars.ContextVar("pool", default=Pool(1))  # noqa: B039


@contextlib.contextmanager
def threads(cores: int, count: int | None = None) -> Iterator[Pool]:
    """Run tasks on a new `Pool`, within this context."""
    before = _pool.get()
    with contextlib.closing(Pool(cores, count)) as pool:
        _pool.set(pool)
        try:
            yield pool
        finally:
            _pool.set(before)


def cores() -> int:
    return _pool.get().cores


def start(work: Callable[[], Result]) -> Callable[[], Result]:
    """Begin this work in the background. On one core, it waits until its result is asked for."""
    return _pool.get().start(work)


def spread(
    function: Callable[[Piece], Result], pieces: Sequence[Piece], effort: float
) -> list[Result]:
    """Apply a pure function to each piece. `effort` is the rough seconds of all of them."""
    pool = _pool.get()
    if pool.closed:
        raise OutOfTime
    return pool.spread(function, pieces, effort)


def in_turn(*works: Callable[[], Any]) -> list[Any]:
    """Call each function, one on each core at a time. The longest should come first."""
    return _pool.get().spread(operator.call, works, effort=len(works))


def slices(rows: int, least: float) -> list[slice]:
    """Cut a batch into equal slices of at least so many rows: a power of two, as cores are."""
    count = 1 << max(int(min(rows / least, _MOST_SLICES)).bit_length() - 1, 0)
    return [
        slice(*ends) for ends in itertools.pairwise(rows * k // count for k in range(count + 1))
    ]

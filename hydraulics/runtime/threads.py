"""Splitting a batch of states over the cores.

The shares follow from the batch alone, so an outcome never depends on the number of cores.
"""

import functools
import itertools
import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Part = TypeVar("Part")

_SHARE_SECONDS = 4e-4  # less work than this is not worth a thread
_MOST_SHARES = 256
_LEAST_ROWS = 45  # for two shares; n need this many times n^1.5, since each starts cold


def cores() -> int:
    """That this process may use. An actor is told those that its node offers to Ray."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(own, int(os.environ.get("CONSIGNE_CORES") or own))


def share_edges(rows: int, effort: float) -> tuple[int, ...]:
    """The first row of each share, and then `rows`. `effort` is that of one row."""
    most = max((rows / _LEAST_ROWS) ** (2 / 3), 2 * (rows >= _LEAST_ROWS))
    most = min(most, rows * effort / _SHARE_SECONDS, _MOST_SHARES)
    count = 1 << max(int(most).bit_length() - 1, 0)
    return tuple(rows * k // count for k in range(count + 1))


def over_shares(work: Callable[[slice], Part], edges: Sequence[int]) -> list[Part]:
    """`work` should release the interpreter's lock for most of its time."""
    todo, done = deque(enumerate(itertools.pairwise(edges))), dict[int, Part]()

    def take_shares() -> None:
        while True:
            try:
                number, (first, last) = todo.popleft()
            except IndexError:
                return
            done[number] = work(slice(first, last))

    others = [_threads().submit(take_shares) for _ in range(min(cores(), len(todo)) - 1)]
    try:
        take_shares()  # this thread is awake already, which another takes time to be
    finally:
        todo.clear()
    for other in others:
        if not other.cancel():
            other.result()
    return [done[number] for number in range(len(edges) - 1)]


@functools.cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), thread_name_prefix="share")

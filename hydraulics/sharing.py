"""Splitting a batch of states over the cores.

The shares follow from the batch alone, so an outcome never depends on the number of cores.
"""

import functools
import itertools
import os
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
    shares = list(itertools.starmap(slice, itertools.pairwise(edges)))
    if len(shares) == 1 or cores() == 1:
        return list(map(work, shares))
    return list(_threads().map(work, shares))


@functools.cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), thread_name_prefix="share")

"""How many cores each busy actor may hand its tasks to.

A task costs messages, so it pays only if a core is idle. While there are as many busy actors as
cores, each keeps its work to itself.
"""

import contextlib
import math
import threading
from collections.abc import Iterator

from coordinator.execution.on_ray.watching import Watched
from hydraulics.runtime.tasks import cores


class CoreShares:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._told: dict[Watched, int] = {}  # the share of each busy actor

    @property
    def free(self) -> int:
        """The cores that no actor is working on, or one if there is none."""
        return max(cores() - len(self._told), 1)

    @contextlib.contextmanager
    def busy(self, actor: Watched) -> Iterator[int]:
        """Yield the actor's share at the start of a call. It is told of any change meanwhile."""
        with self._lock:
            self._told[actor] = share = self._shared_among(len(self._told) + 1)
        try:
            yield share
        finally:
            with self._lock:
                del self._told[actor]
                self._shared_among(len(self._told))

    def _shared_among(self, count: int) -> int:
        share = math.ceil(cores() / max(count, 1))
        for actor, told in self._told.items():
            if told != share:
                actor.handle.allow.remote(share)
                self._told[actor] = share
        return share

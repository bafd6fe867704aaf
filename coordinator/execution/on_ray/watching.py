"""Waiting on actors that may die, or freeze.

Each has a thread that answers `ping` while it works, so a slow actor is not taken for a frozen one.
"""

import functools
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import ray

from consigne.coordinator.execution.on_ray.nodes import Node
from consigne.runtime.allowance import OutOfTime
from consigne.runtime.errors import InputError

_ROUND = 0.5  # s between looks at those that have not answered
_SILENCE = 4.0  # s without an answer to a ping
_STARTING = 12.0, 1.5  # s more while an actor starts, and s for each other that starts with it
_THREADS = 2  # one works, and the other answers pings
# An actor reserves no CPU, or it would wait for ever once parts outnumber cores.
_remote: Any = functools.cache(ray.remote(num_cpus=0))


class Watched:
    def __init__(self, kind: type, node: Node, name: str) -> None:
        """Start an actor of this kind, on this node."""
        options = {"max_concurrency": _THREADS, "scheduling_strategy": node.affinity()}
        placed = _remote(kind).options(**options)
        self.handle, self.node, self.started = placed.remote(name), node, False
        self._ping: tuple[Any, float] | None = None

    def is_frozen(self, neighbours: int) -> bool:
        if self._ping and ray.wait([self._ping[0]], timeout=0)[0]:
            self._ping, self.started = None, True
        self._ping = self._ping or (self.handle.ping.remote(), time.monotonic())
        starting = 0 if self.started else _STARTING[0] + _STARTING[1] * neighbours
        return time.monotonic() - self._ping[1] > _SILENCE + starting

    def kill(self) -> None:
        ray.kill(self.handle)


@dataclass(frozen=True)
class Loss:
    how: str  # "died" or "stopped answering"


def gather(
    calls: Mapping[int, tuple[Watched, Any]], deadline: float = math.inf, neighbours: int = 0
) -> tuple[int, Any]:
    """Wait for some call to end. Return its key, and its answer or the `Loss` of its actor.

    `neighbours` are the actors that may be starting at the same time.
    """
    keys = {call: key for key, (_, call) in calls.items()}
    while True:
        for call in ray.wait(list(keys), timeout=_ROUND)[0]:
            return keys[call], _outcome(calls[keys[call]][0], call)
        for key, (actor, _) in calls.items():
            if actor.is_frozen(neighbours):
                actor.kill()
                return key, Loss("stopped answering")
        if time.monotonic() > deadline:
            raise OutOfTime


def _outcome(actor: Watched, call: Any) -> Any:
    try:
        answer = ray.get(call, timeout=_SILENCE + _STARTING[0])
    except ray.exceptions.RayTaskError as error:  # which a new actor would raise too
        raise error.cause if isinstance(error.cause, InputError) else error from None
    except ray.exceptions.RayError:
        actor.kill()
        return Loss("died")
    actor.started = True
    return answer

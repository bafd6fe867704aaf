"""The coordinator and the workers as Ray actors. Import it only inside `ray_session`."""

import contextlib
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import ray
from threadpoolctl import threadpool_limits

from coordinator.coordinator import Coordinator
from coordinator.messages import Job, Progress
from hydraulics.compiled.stepper import load_kernel
from subnet_worker.actor import SubnetActor
from subnet_worker.backward import OutOfTime
from subnet_worker.codec import Message, pack, unpack
from subnet_worker.messages import Assignment, Greeting, Reply, Request, Revised, Revision

_GRACE = 1.0  # s past the deadline that the caller waits for an answer


class RayExecutor:
    def __init__(self, actors: Sequence[Any]) -> None:
        self._actors = actors

    def assign(self, assignments: Sequence[Assignment]) -> tuple[Greeting, ...]:
        calls = [
            actor.greet.remote(pack(each))
            for actor, each in zip(self._actors, assignments, strict=True)
        ]
        return tuple(unpack(Greeting, data) for data in ray.get(calls))

    def solve(self, requests: Mapping[int, Request]) -> dict[int, Reply]:
        return self._ask("solve", requests, Reply)

    def revise(self, requests: Mapping[int, Revision]) -> dict[int, Revised]:
        return self._ask("revise", requests, Revised)

    def _ask(
        self, method: str, requests: Mapping[int, object], kind: type[Message]
    ) -> dict[int, Message]:
        calls = [
            getattr(self._actors[part], method).remote(pack(each))
            for part, each in requests.items()
        ]
        return {
            part: unpack(kind, data) for part, data in zip(requests, ray.get(calls), strict=True)
        }


class CoordinatorActor:
    def __init__(self) -> None:
        load_kernel()
        threadpool_limits(1)

    def start(self, job: bytes, workers: list[Any]) -> None:
        self._coordinator = Coordinator(unpack(Job, job), RayExecutor(workers))

    def advance(self, seconds: float) -> bytes:
        return pack(self._coordinator.advance(seconds))


class RemoteCoordinator:
    """The caller's handle. Past its deadline it raises `OutOfTime` rather than wait."""

    def __init__(self, actor: Any) -> None:
        self._actor = actor

    def start(self, job: Job, workers: list[Any], seconds: float) -> None:
        self._wait(self._actor.start.remote(pack(job), workers), seconds)

    def advance(self, seconds: float) -> Progress:
        return unpack(Progress, self._wait(self._actor.advance.remote(seconds), seconds))

    @staticmethod
    def _wait(call: Any, seconds: float) -> Any:
        try:
            return ray.get(call, timeout=max(seconds, 0) + _GRACE)
        except ray.exceptions.GetTimeoutError:
            raise OutOfTime from None


@contextlib.contextmanager
def remote_coordinator(job: Job, deadline: float) -> Iterator[RemoteCoordinator]:
    # An actor that reserved a CPU would wait for ever once parts outnumber cores.
    workers: list[Any] = [ray.remote(num_cpus=0)(SubnetActor).remote() for _ in job.partition.parts]
    actor: Any = ray.remote(num_cpus=0)(CoordinatorActor).remote()
    try:
        coordinator = RemoteCoordinator(actor)
        coordinator.start(job, workers, deadline - time.monotonic())
        yield coordinator
    finally:
        for each in (actor, *workers):
            ray.kill(each)

"""Driving a job to its end, in this process or on Ray."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

from threadpoolctl import threadpool_limits

from coordinator.coordinator import Coordinator
from coordinator.executor import InlineExecutor
from coordinator.messages import Job, Progress
from coordinator.ray_session import ray_session
from subnet_worker.backward import OutOfTime


class _Advancing(Protocol):
    def advance(self, seconds: float) -> Progress: ...


def run(job: Job, executor: str, address: str | None, deadline: float) -> Iterator[Progress]:
    """The progress after each step. The last is finished, and comes by `deadline`."""
    progress = Progress(job.fallback)
    try:
        with _coordinator(job, executor, address, deadline) as coordinator:
            while not progress.finished:
                progress = coordinator.advance(deadline - time.monotonic())
                yield progress
    except OutOfTime:
        yield replace(progress, stop_reason="time limit", finished=True)


@contextlib.contextmanager
def _coordinator(
    job: Job, executor: str, address: str | None, deadline: float
) -> Iterator[_Advancing]:
    if executor == "inline":
        with threadpool_limits(1):  # as in the actors: threads could change a sum's round-off
            yield Coordinator(job, InlineExecutor())
        return
    with ray_session(address):
        from coordinator.actors import remote_coordinator

        with remote_coordinator(job, deadline) as coordinator:
            yield coordinator

"""Many whole jobs side by side, each inline within one Ray task."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from coordinator.messages import Job, Progress
from coordinator.ray_session import ray_session
from coordinator.running import run
from hydraulics.compiled.stepper import load_kernel
from hydraulics.errors import describe
from subnet_worker.codec import pack, unpack


@dataclass(frozen=True)
class Done:
    progress: Progress | None
    seconds: float = 0.0
    failure: str = ""


def run_all(
    jobs: Sequence[Job], seconds: float, executor: str, address: str | None
) -> Iterator[tuple[int, Done]]:
    """Each job's number and outcome, as it ends. Each has `seconds`, and may fail alone."""
    if executor == "inline":
        yield from ((k, unpack(Done, _attempt(pack(job), seconds))) for k, job in enumerate(jobs))
        return
    with ray_session(address):
        import ray

        task = ray.remote(num_cpus=1, max_retries=0)(_attempt)
        waiting = {task.remote(pack(job), seconds): k for k, job in enumerate(jobs)}
        while waiting:
            (ready,), _ = ray.wait(list(waiting))
            try:
                done = unpack(Done, ray.get(ready))
            except ray.exceptions.RayError as error:  # its process died
                done = Done(None, failure=describe(error))
            yield waiting.pop(ready), done


def _attempt(job: bytes, seconds: float) -> bytes:
    load_kernel()
    began = time.monotonic()
    try:
        *_, last = run(unpack(Job, job), "inline", None, began + seconds)
    except Exception as error:
        return pack(Done(None, time.monotonic() - began, describe(error)))
    return pack(Done(last, time.monotonic() - began))

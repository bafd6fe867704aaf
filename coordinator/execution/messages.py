"""What the caller and Ray's driver say to each other."""

from collections.abc import Sequence
from dataclasses import dataclass

from coordinator.messages import Job, Progress
from hydraulics.runtime.codec import pack


@dataclass(frozen=True)
class Order:
    """What Ray is asked to do: one job on actors, or several, each inline within one actor.

    The start of a job on actors is a message of its own, so that they need not wait for it.
    """

    jobs: tuple[bytes, ...]  # packed, since the driver only passes them on
    seconds: float  # for each
    side_by_side: bool = False
    parts: int = 0  # of a job on actors
    cores: int | None = None  # likewise, as in its settings

    @staticmethod
    def on_actors(job: Job, seconds: float) -> "Order":
        return Order((pack(job),), seconds, False, len(job.partition.parts), job.settings.cores)

    @staticmethod
    def of_several(jobs: Sequence[Job], seconds: float) -> "Order":
        return Order(tuple(map(pack, jobs)), seconds, side_by_side=True)


@dataclass(frozen=True)
class News:
    """One report on an order. It carries one of these things; an empty one says that Ray is up."""

    progress: Progress | None = None
    failure: str = ""
    incident: str = ""
    delay: float = 0.0  # s spent on compiling, which the time limit does not count
    job: int | None = None  # side by side: the one whose last progress, or failure, this is
    seconds: float = 0.0  # that it took
    over: bool = False

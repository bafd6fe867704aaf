"""Where the time went: the seconds for which each worker was busy in each stage."""

import contextlib
import contextvars
import os
import socket
import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

WORKING_THREAD = "thread"  # the prefix of the names of threads that share out a batch


@dataclass(frozen=True)
class Busy:
    host: str
    pid: int
    worker: str  # a process's role, a thread's name, or both
    stage: str
    seconds: float


class Timesheet:
    def __init__(self, worker: str | None = None) -> None:
        """Make a sheet for one worker. Without the worker's name, each thread counts as one."""
        self._worker, self._lock, self._host = worker, threading.Lock(), socket.gethostname()
        self._seconds: dict[tuple[str, int, str, str], float] = {}

    def add(self, stage: str, seconds: float) -> None:
        thread = threading.current_thread().name.replace("MainThread", "main").replace("_", " ")
        worker = self._worker or thread
        if self._worker and thread.startswith(WORKING_THREAD):
            worker += f", {thread}"
        self.merge([Busy(self._host, os.getpid(), worker, stage, seconds)])

    def merge(self, entries: Iterable[Busy]) -> None:
        with self._lock:
            for each in entries:
                key = each.host, each.pid, each.worker, each.stage
                self._seconds[key] = self._seconds.get(key, 0.0) + each.seconds

    @property
    def entries(self) -> tuple[Busy, ...]:
        with self._lock:
            return tuple(Busy(*key, seconds) for key, seconds in self._seconds.items())


_sheet = contextvars.ContextVar[Timesheet | None]("timesheet", default=None)
_stage = contextvars.ContextVar("stage", default="coordination")
_thread = threading.local()  # `counted` is how much of its processor time is on a timesheet


@contextlib.contextmanager
def keeping(sheet: Timesheet) -> Iterator[Timesheet]:
    before = _sheet.get()
    _sheet.set(sheet)
    try:
        yield sheet
    finally:
        _sheet.set(before)


def timesheet() -> Timesheet:
    return _sheet.get() or Timesheet()


@contextlib.contextmanager
def timed(stage: str | None = None) -> Iterator[None]:
    """Count this thread's processor time in a stage, or in the current stage if none is named.

    The time of the stages within is left out.
    """
    token, began = _stage.set(stage or _stage.get()), _uncounted()
    try:
        yield
    finally:
        seconds = _uncounted() - began
        _thread.counted = getattr(_thread, "counted", 0.0) + seconds
        timesheet().add(_stage.get(), seconds)
        _stage.reset(token)


def _uncounted() -> float:
    return time.thread_time() - getattr(_thread, "counted", 0.0)

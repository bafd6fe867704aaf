"""Candidates go through EPANET in other processes, so that a crash costs only its candidate."""

import math
import os
import tempfile
import time
from collections import deque
from dataclasses import dataclass, replace

from consigne.hydraulics.epanet.recording import NO_PROBES, Probes, Replay, failed_replay
from consigne.hydraulics.epanet.steering import Conditions
from consigne.hydraulics.epanet.violations import Breach, Violation
from consigne.hydraulics.system import System
from consigne.runtime.arrays import Floats
from consigne.runtime.child import Child, Died
from consigne.runtime.codec import pack, unpack
from consigne.runtime.timesheet import timesheet

CRASH, UNKNOWN_SYSTEM = b"!", b"?"  # in place of an answer
FOLDER = "CONSIGNE_EPANET_FOLDER"
_GRACE = 1.0  # s past its deadline, after which a replay is taken to hang
_idle: deque[Child] = deque()
_inherited: list[Child] = []  # in a fork; dropping them would remove their folders


@dataclass
class _Tally:
    total: int = 0


crashes = _Tally()  # the candidates that this process has lost


@dataclass(frozen=True)
class Question:
    """A schedule to replay."""

    digest: bytes  # of the system
    schedule: Floats | None
    probes: Probes
    seconds: float
    conditions: Conditions | None
    system: bytes | None = None  # sent only to a process that asks for it


class _Replayer(Child):
    """A process that runs EPANET, and its temporary folder. The last process to end removes it."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="consigne-", ignore_cleanup_errors=True)
        variables = {"OPENBLAS_NUM_THREADS": "1", FOLDER: self._folder.name}
        super().__init__("consigne.hydraulics.epanet.process", variables)

    def kill(self) -> None:
        super().kill()
        self._folder.cleanup()


def _leave_to_parent() -> None:
    """Make a fork start processes of its own, since the inherited ones answer to its parent."""
    _inherited.extend(_idle)
    _idle.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_parent)


def start_epanet() -> None:
    """Start a process now, so that one is ready for the first replay."""
    if not _idle:
        _idle.append(_Replayer())


def safe_replay(
    system: System,
    schedule: Floats | None,
    probes: Probes = NO_PROBES,
    deadline: float = math.inf,
    conditions: Conditions | None = None,
) -> Replay:
    """Call `replay` in another process. A crash that happens twice becomes the replay's fault."""
    for _ in range(2):
        began = time.monotonic()
        question = Question(system.digest, schedule, probes, deadline - began, conditions)
        try:
            return unpack(Replay, _ask(system, question))
        except TimeoutError:
            late = Violation(Breach.OUT_OF_TIME, "", 0, "time ran out before EPANET answered")
            return failed_replay(system, probes, late)
        except Died as death:
            # An exception in Python is a failure of ours, and not the candidate's.
            if str(death).partition(":")[0].endswith(("Error", "Exception")):
                raise RuntimeError(f"The process that runs EPANET failed: {death}") from None
        finally:
            timesheet().add("EPANET replays", time.monotonic() - began)
    crashes.total += 1
    crash = Violation(Breach.STOPPED, "", 0, "EPANET crashed on this schedule")
    return failed_replay(system, probes, crash)


def _ask(system: System, question: Question) -> bytes:
    seconds = max(question.seconds, 0) + _GRACE
    try:
        child = _idle.pop()
    except IndexError:
        child = _Replayer()
    try:
        child.send(pack(question))
        answer = child.receive(seconds + _GRACE)  # it may still be starting
        if answer == UNKNOWN_SYSTEM:
            child.send(pack(replace(question, system=system.packed)))
            answer = child.receive(seconds)
    except BaseException:
        child.kill()
        raise
    _idle.append(child)
    if answer == CRASH:
        raise Died
    return answer

"""Forking a process that never returns to its parent's code."""

import ctypes
import os
import signal
import sys
import traceback
from collections.abc import Callable, Iterable

_SET_DEATH_SIGNAL = 1  # PR_SET_PDEATHSIG


def fork(title: str, work: Callable[[], object], closing: Iterable[int] = ()) -> int:
    """Do `work` in a child that dies with this thread, and lacks the descriptors in `closing`."""
    from ray._raylet import setproctitle  # type: ignore[attr-defined]

    parent = os.getpid()
    if pid := os.fork():
        return pid
    status = 1
    try:
        ctypes.CDLL(None).prctl(_SET_DEATH_SIGNAL, signal.SIGKILL)
        if os.getppid() == parent:
            for number in closing:
                os.close(number)
            setproctitle(title)
            work()
            status = 0
    except SystemExit as leaving:
        status = int(bool(leaving.code))
    except BaseException:
        traceback.print_exc()
        sys.stderr.flush()
    finally:
        os._exit(status)

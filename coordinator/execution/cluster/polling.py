"""Stopping an actor from polling for signals, which it does every 10 ms. Ray has no setting for it.

The wake-ups of 160 idle actors take most of a core. They come from the timer of the event loop in
which the main thread waits for calls, and that loop has no other use for its timer. Where Linux
does not show the loop, the actor is left as it is.
"""

import contextlib
import ctypes
import os
import re
import select
import signal
import sys
import time
from pathlib import Path

_LOOKS, _PAUSE = 100, 0.01  # at the main thread, which may be busy; and s between them


def stop_polling(_actor: object) -> None:
    """It must run in the actor, on another thread than the main one."""
    if sys.platform != "linux":
        return
    with contextlib.suppress(OSError):
        for _ in range(_LOOKS):
            if (loop := _awaited_loop()) is not None and len(timers := _timers_of(loop)) == 1:
                # Python's handler would now never run, so SIGTERM has to end the process itself.
                ctypes.CDLL(None).signal(signal.SIGTERM, None)
                with select.epoll.fromfd(os.dup(loop)) as events:
                    events.unregister(*timers)
                return
            time.sleep(_PAUSE)


def _awaited_loop() -> int | None:
    """The epoll descriptor on which the main thread is blocked, if any."""
    _call, *arguments = Path(f"/proc/self/task/{os.getpid()}/syscall").read_text().split()
    return first if arguments and _is("eventpoll", first := int(arguments[0], 16)) else None


def _timers_of(loop: int) -> list[int]:
    watched = re.findall(r"^tfd: *(\d+)", Path(f"/proc/self/fdinfo/{loop}").read_text(), re.M)
    return [each for each in map(int, watched) if _is("timerfd", each)]


def _is(kind: str, descriptor: int) -> bool:
    try:
        return os.readlink(f"/proc/self/fd/{descriptor}") == f"anon_inode:[{kind}]"
    except OSError:
        return False

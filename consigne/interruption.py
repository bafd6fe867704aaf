"""Ctrl-C, SIGTERM and SIGHUP end the search, and never the writing of its result."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator

INTERRUPTED = "interrupted"
_SIGNALS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]
_ECHO = 5.0  # s in which another signal is the same request: many launchers send two


def interrupt_on_signals() -> None:
    """Raise `KeyboardInterrupt` on each signal. Only the command does so, and no Python call."""
    last = -math.inf

    def interrupt(*_: object) -> None:
        nonlocal last
        if time.monotonic() - last > _ECHO:
            last = time.monotonic()
            raise KeyboardInterrupt

    for number in _SIGNALS:
        under_nohup = number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
        if not under_nohup:
            signal.signal(number, interrupt)


@contextlib.contextmanager
def uninterrupted() -> Iterator[list[int]]:
    """Hold off signals for a block, and yield the list of those that come meanwhile."""
    came: list[int] = []
    with contextlib.ExitStack() as stack:
        for number in _SIGNALS if threading.current_thread() is threading.main_thread() else ():
            handler = signal.getsignal(number)
            if callable(handler):
                stack.callback(signal.signal, number, handler)
                signal.signal(number, lambda number, _: came.append(number))
        yield came

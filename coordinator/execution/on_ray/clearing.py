"""Ending all the processes that a child of ours has started."""

import contextlib
import os
import shutil
from typing import NoReturn

import psutil


def clear_up() -> NoReturn:
    """End this child with all that it started, and remove its private home."""
    kill_offspring(os.getpid())
    shutil.rmtree(os.environ["CONSIGNE_HOME"], ignore_errors=True)
    os._exit(0)


def kill_offspring(leader: int) -> None:
    """End all that the `leader` started, orphans and frozen ones included, but not the leader."""
    for _ in range(10):  # one may be starting another
        found = _offspring(leader)
        if not found:
            return
        for process in found:
            with contextlib.suppress(psutil.Error):
                process.kill()


def _offspring(leader: int) -> set[psutil.Process]:
    found = set()
    with contextlib.suppress(psutil.Error):
        found.update(psutil.Process(leader).children(recursive=True))
    for pid in psutil.pids() if hasattr(os, "getsid") else ():
        with contextlib.suppress(psutil.Error, OSError):
            if pid != leader and os.getsid(pid) == leader:
                found.add(psutil.Process(pid))
    return found

"""The other end of `isolated`: it answers questions until its parent is gone."""

import os
import select
import shutil
import tempfile
import threading
import time
import traceback
from typing import IO

from consigne.hydraulics.epanet.isolated import CRASH, FOLDER, UNKNOWN_SYSTEM, Question
from consigne.hydraulics.epanet.replay import replay
from consigne.hydraulics.system import System
from consigne.runtime.child import parent_streams, read_frames, write_frame
from consigne.runtime.codec import pack, unpack

_MOST_SYSTEMS = 64


def _answer(question: Question, systems: dict[bytes, System]) -> bytes:
    """Replay a schedule on one of `systems`, which keeps the last few that were sent."""
    os.makedirs(os.environ[FOLDER], 0o700, exist_ok=True)  # a cleaner may have taken it
    deadline = time.monotonic() + question.seconds
    if question.system:
        if len(systems) >= _MOST_SYSTEMS:
            del systems[next(iter(systems))]
        systems[question.digest] = unpack(System, question.system)
    if question.digest not in systems:
        return UNKNOWN_SYSTEM
    system, conditions = systems[question.digest], question.conditions
    return pack(replay(system, question.schedule, question.probes, deadline, conditions=conditions))


def _serve(incoming: IO[bytes], outgoing: IO[bytes]) -> None:
    systems: dict[bytes, System] = {}
    for frame in read_frames(incoming):
        write_frame(outgoing, _answer(unpack(Question, frame), systems))


def _end_with_parent(incoming: IO[bytes]) -> None:
    """End this process when its input closes, even in the middle of a replay."""
    poller = select.poll()
    poller.register(incoming, 0)
    poller.poll()
    os._exit(0)


def _serve_in_forks(incoming: IO[bytes], outgoing: IO[bytes]) -> None:
    """Answer questions in a fork, and replace the fork at once whenever it crashes."""
    while fork := os.fork():
        if not os.WIFSIGNALED(os.waitpid(fork, 0)[1]):
            return
        write_frame(outgoing, CRASH)
    threading.Thread(target=_end_with_parent, args=(incoming,), daemon=True).start()
    try:
        _serve(incoming, outgoing)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


def main() -> None:
    tempfile.tempdir = os.environ[FOLDER]
    try:
        (_serve_in_forks if hasattr(os, "fork") else _serve)(*parent_streams())
    finally:
        shutil.rmtree(os.environ[FOLDER], ignore_errors=True)


if __name__ == "__main__":
    main()

"""The other end of `isolated`: it answers questions until its parent is gone."""

import os
import select
import shutil
import tempfile
import threading
import time
import traceback
from typing import IO

from consigne.hydraulics.epanet.isolated import CRASH, FOLDER, Question
from consigne.hydraulics.epanet.recording import Probes
from consigne.hydraulics.epanet.replay import replay
from consigne.hydraulics.system import System
from consigne.runtime.child import parent_streams, read_frames, write_frame
from consigne.runtime.codec import pack, unpack

_MOST_SYSTEMS = 64


class _Server:
    def __init__(self) -> None:
        self._systems: dict[bytes, System] = {}

    def answer(self, question: Question) -> bytes:
        """Nothing, if it has to be sent the system."""
        os.makedirs(os.environ[FOLDER], 0o700, exist_ok=True)  # a cleaner may have taken it
        key, deadline = question.digest, time.monotonic() + question.seconds
        if question.system:
            if len(self._systems) >= _MOST_SYSTEMS:
                del self._systems[next(iter(self._systems))]
            self._systems[key] = unpack(System, question.system)
        if not (system := self._systems.get(key)):
            return b""
        probes, conditions = question.probes or Probes(), question.conditions
        return pack(replay(system, question.schedule, probes, deadline, conditions=conditions))


def _serve(incoming: IO[bytes], outgoing: IO[bytes]) -> None:
    server = _Server()
    for frame in read_frames(incoming):
        write_frame(outgoing, server.answer(unpack(Question, frame)))


def _end_with_parent(incoming: IO[bytes]) -> None:
    """A replay may take hours, and reads nothing meanwhile. This wakes only if the pipe closes."""
    (poller := select.poll()).register(incoming, 0)
    poller.poll()
    os._exit(0)


def _serve_in_forks(incoming: IO[bytes], outgoing: IO[bytes]) -> None:
    """After a crash, another fork starts at once."""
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

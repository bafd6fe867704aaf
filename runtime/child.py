"""A Python process of our own, which may crash without taking this one with it.

The two speak in frames over its standard input and output. Its input ends when this process
does, however that comes about, and it then ends too.
"""

import contextlib
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from typing import IO

import msgpack

_Frames = queue.SimpleQueue[bytes | None]  # None ends them


class Died(Exception):
    """The child has ended. The message is the last line that it wrote, if any."""


class Child:
    def __init__(
        self, module: str, environment: Mapping[str, str], folder: str | None = None
    ) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            cwd=folder,
            env={**os.environ, **environment},
            # Ctrl-C is for its parent to deal with. Each system ignores the other's way to say so.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.pid = self._process.pid
        self._frames, self._unsent = _Frames(), _Frames()
        for work in (self._listen, self._speak):
            threading.Thread(target=work, daemon=True).start()

    def send(self, frame: bytes) -> None:
        """Queue a frame and return at once, even if the child is too busy to read."""
        self._unsent.put(frame)

    def receive(self, seconds: float) -> bytes:
        """Return the child's next frame, or raise `TimeoutError` or `Died`."""
        try:
            frame = self._frames.get(timeout=min(max(seconds, 0), threading.TIMEOUT_MAX / 2))
        except queue.Empty:
            raise TimeoutError from None
        if frame is None:
            self._errors.seek(0)
            lines = self._errors.read().decode(errors="replace").strip().splitlines()
            raise Died(lines[-1] if lines else "")
        return frame

    def kill(self) -> None:
        with contextlib.suppress(OSError, AttributeError):  # with its forks, where there are any
            os.killpg(self.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        self._errors.close()
        self._unsent.put(None)

    def _speak(self) -> None:
        assert self._process.stdin
        # If the process has died, `receive` will say so.
        with contextlib.suppress(OSError), self._process.stdin as stream:
            for frame in iter(self._unsent.get, None):
                write_frame(stream, frame)

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as stream:
            for frame in read_frames(stream):
                self._frames.put(frame)
        self._frames.put(None)


def parent_streams() -> tuple[IO[bytes], IO[bytes]]:
    """Take a child's input and output out of reach of libraries, and return both streams."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return incoming, outgoing


def read_frames(stream: IO[bytes]) -> Iterator[bytes]:
    """Yield each frame as soon as it is whole, until the stream ends."""
    unbuffered = open(stream.fileno(), "rb", buffering=0, closefd=False)  # noqa: SIM115
    return msgpack.Unpacker(unbuffered, read_size=2**16, max_buffer_size=0)


def write_frame(stream: IO[bytes], frame: bytes) -> None:
    msgpack.pack(frame, stream)
    stream.flush()

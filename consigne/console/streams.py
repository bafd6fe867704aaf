"""Standard output and error, which a run outlives when their pipe or terminal is closed."""

import errno
import os
import sys
from collections.abc import Callable
from typing import Any, TextIO


def outlive_readers() -> None:
    """Drop any output that nobody is left to read, and change neither results nor exit status."""
    if sys.stdout:
        sys.stdout = _Stream(sys.stdout, raised=(errno.ENOSPC,))  # a cut summary is a failure
    if sys.stderr:
        sys.stderr = _Stream(sys.stderr, raised=())


class _Stream:
    def __init__(self, stream: TextIO, raised: tuple[int, ...]) -> None:
        self._stream, self._raised = stream, raised

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, writing: Callable[[], object]) -> None:
        try:
            writing()
        except OSError as error:
            with open(os.devnull, "wb") as nowhere:  # or its buffer fails again as Python exits
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if error.errno in self._raised:
                raise

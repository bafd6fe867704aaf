"""A user's text file, decoded so that it can be written back as it came."""

import codecs
from dataclasses import dataclass
from pathlib import Path

from hydraulics.errors import InputError

_MARKS = {
    "utf-8": codecs.BOM_UTF8,
    "utf-16-le": codecs.BOM_UTF16_LE,
    "utf-16-be": codecs.BOM_UTF16_BE,
}


@dataclass(frozen=True)
class Source:
    name: str  # as messages should give it
    text: str  # with its own line ends, and without a byte-order mark
    encoding: str = "utf-8"
    marked: bool = False

    def encode(self, text: str) -> bytes:
        """`text`, stored the way this file was."""
        return (_MARKS[self.encoding] if self.marked else b"") + text.encode(self.encoding)


def read_source(path: Path) -> Source:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    source = _decode(str(path), data)
    if not source.text.strip():
        raise InputError(f"{path} is empty.")
    return source


def _decode(name: str, data: bytes) -> Source:
    for encoding, mark in _MARKS.items():
        if data.startswith(mark):
            try:
                return Source(name, data[len(mark) :].decode(encoding), encoding, marked=True)
            except UnicodeDecodeError as error:
                raise InputError(
                    f"{name} is marked as {encoding}, but is damaged at byte {error.start}."
                ) from None
    if b"\0" in data.rstrip(b"\0"):
        raise InputError(f"{name} is not text, or is UTF-16 without a byte-order mark.")
    for encoding in ("utf-8", "cp1252"):
        try:
            return Source(name, data.decode(encoding), encoding)
        except UnicodeDecodeError:
            continue
    return Source(name, data.decode("latin-1"), "latin-1")

"""A user's text file, decoded so that it can be written back as it came."""

import codecs
from dataclasses import dataclass
from pathlib import Path

from consigne.runtime.errors import InputError

MOST_BYTES = 250 * 10**6  # several times a model of the largest size that is solved
_MARKS = {
    "utf-8": codecs.BOM_UTF8,
    "utf-32-le": codecs.BOM_UTF32_LE,  # before UTF-16's, with which it begins
    "utf-32-be": codecs.BOM_UTF32_BE,
    "utf-16-le": codecs.BOM_UTF16_LE,
    "utf-16-be": codecs.BOM_UTF16_BE,
}
# GB 2312 is the common part of GBK. Most western words are valid GBK too, but not valid GB 2312.
_CODE_PAGES = ["cp1252", "gb2312", "latin_1"]
_NOT_TEXT = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or an archive. Save the table as CSV",
    (b"\x06\x09<EPANET2>",): "an EPANET project. Export its network as an .inp file",
}


@dataclass(frozen=True)
class Source:
    name: str  # as messages should give it
    text: str  # with its own line ends, and without a byte-order mark
    encoding: str = "utf-8"
    marked: bool = False

    def encode(self, text: str) -> bytes:
        """Encode a text as this file was encoded."""
        return (_MARKS[self.encoding] if self.marked else b"") + text.encode(self.encoding)

    def width(self, text: str) -> int:
        """Count the bytes that EPANET would see in a text. In UTF-16, count its characters."""
        wide = self.encoding.startswith(("utf-16", "utf-32"))
        return len(text if wide else text.encode(self.encoding))


def read_source(path: Path, code_page: str | None = None) -> Source:
    """Read a text file. `code_page` is its encoding if it is not Unicode."""
    code_pages = [checked_encoding(code_page)] if code_page else _CODE_PAGES
    name = str(path).encode(errors="replace").decode()  # a path's bytes need not be text
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"{name} is too large: the limit is {MOST_BYTES // 10**6} MB.")
    source = _decode(name, data, code_pages)
    if not source.text.strip():
        raise InputError(f"{name} is empty.")
    return source


def checked_encoding(name: str) -> str:
    """Return Python's own name for the encoding that `--encoding` names."""
    try:
        return codecs.lookup(name).name
    except LookupError:
        raise InputError(f"--encoding should be a name such as cp1250, not '{name}'.") from None


def _decode(name: str, data: bytes, code_pages: list[str]) -> Source:
    for encoding, mark in _MARKS.items():
        if data.startswith(mark):
            try:
                return Source(name, data[len(mark) :].decode(encoding), encoding, marked=True)
            except UnicodeDecodeError as error:
                raise InputError(
                    f"{name} is marked as {encoding}, but is damaged at byte {error.start}."
                ) from None
    for signatures, kind in _NOT_TEXT.items():
        if data.startswith(signatures):
            raise InputError(f"{name} is not text, but {kind}.")
    from charset_normalizer import from_bytes  # late, since only one process of a run reads files

    # The library samples a long file, so it is shown only the words that are not ASCII. They may be
    # IDs that are unlike any language, so no reading is dropped for looking odd.
    sample = b" ".join(dict.fromkeys(word for word in data.split() if not word.isascii()))
    candidates = ["utf_8", *code_pages]
    if b"\0" in data.rstrip(b"\0"):
        sample, candidates = data, ["utf_16_le", "utf_16_be"]
    readings = from_bytes(sample, cp_isolation=candidates, threshold=10, preemptive_behaviour=False)
    encodings = [each.encoding for each in readings if _is_text(str(each), sample)]
    if not encodings:
        raise InputError(f"{name} is not text, or not in the encoding of --encoding.")
    best = "utf_8" if "utf_8" in encodings else encodings[0].replace("gb2312", "gbk")
    return Source(name, data.decode(best), codecs.lookup(best).name)


def _is_text(reading: str, data: bytes) -> bool:
    """Say whether a reading holds no NUL, and keeps most of the line ends of its bytes."""
    line_ends = reading.count("\n") + reading.count("\r")
    return "\0" not in reading.rstrip("\0") and 2 * line_ends >= data.count(b"\n")

"""A file as rows of text: a CSV file under each delimiter, a workbook's sheets, or JSON records."""

import contextlib
import csv
import datetime
import io
import itertools
import json
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from consigne.hydraulics.inp.source import read_source
from consigne.runtime.errors import InputError

MOST_BYTES = 150 * 10**6  # of a table, or of a workbook once it is unpacked
MOST_ROWS, MOST_CELLS = 2 * 10**6, 10**7
END = "\0"  # a last line, which an open quote would swallow
_DELIMITERS = "\t;|, "  # a comma may be a decimal mark, and a space anything
_CHUNK, _PIECE = 256, 2**20  # rows that are handled together; characters that are split at once
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CURE = "Export a shorter period, or fewer areas or tags."

Chunk = tuple[Sequence[int], list[list[str]]]  # some rows, after the line on which each begins


@dataclass(frozen=True)
class Grid:
    name: str  # as messages should give it
    delimiter: str
    chunks: Callable[[], Iterator[Chunk]]


@dataclass(frozen=True)
class Content:
    name: str
    sheets: dict[str, list[Grid]]  # each with the ways in which it might be read
    document: Any = None  # if it is JSON


def read_content(path: Path) -> Content:
    with contextlib.suppress(OSError):  # which `read_source` explains
        require_at_most(path.stat().st_size, MOST_BYTES, "bytes", str(path))
        if path.is_file() and _begins(path, _WORKBOOKS):
            return Content(str(path), _sheets(path))
    name, text = (source := read_source(path)).name, source.text.lstrip("\ufeff").rstrip("\0\x1a")
    if re.match(r'\s*(?:\[\s*)?\{\s*"', text):
        return _json(name, text)
    text = re.sub(r'\A"?sep=."?(?=[\r\n])', "", text)  # a hint for Excel
    if "\n" not in text[:_PIECE] or re.search(r"\r(?!\n)", text[:_PIECE]):
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    require_at_most(text.count("\n"), MOST_ROWS, "lines", name)
    grids = [Grid(name, each, partial(_csv_chunks, name, text, each)) for each in _DELIMITERS]
    return Content(name, {"": grids})


def require_at_most(size: int, limit: int, what: str, name: str) -> None:
    if size > limit:
        raise InputError(
            f"{name} is too large: {size:,} {what}, and the limit is {limit:,}. {_CURE}"
        )


def _begins(path: Path, signatures: tuple[bytes, ...]) -> bool:
    with path.open("rb") as file:
        return file.read(4) in signatures


def _lines(text: str) -> Iterator[Iterable[str]]:
    """A piece at a time, so that a long file is never in memory twice."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE) + 1 or len(text)
        yield io.StringIO(text[start:end], newline=None)
        start = end
    yield [END]


def _csv_chunks(name: str, text: str, delimiter: str) -> Iterator[Chunk]:
    lines = itertools.chain.from_iterable(_lines(text))
    reader, first = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        while rows := list(itertools.islice(reader, _CHUNK)):
            numbers: Sequence[int] = range(first, reader.line_num + 1)
            if len(numbers) > len(rows):  # a quoted cell holds a line break
                spans = (1 + sum(cell.count("\n") for cell in row) for row in rows[:-1])
                numbers = list(itertools.accumulate(spans, initial=first))
            yield numbers, rows
            first = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {reader.line_num}: this is not CSV: {error}.") from None


def _value_chunks(rows: Iterable[Iterable[object]]) -> Iterator[Chunk]:
    texts, first = (list(map(_text, row)) for row in rows), 1
    while chunk := list(itertools.islice(texts, _CHUNK)):
        yield range(first, first + len(chunk)), chunk
        first += len(chunk)


@lru_cache(maxsize=2**16, typed=True)
def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, datetime.datetime):  # a workbook's times are a little inexact
        return str((value + datetime.timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)


def _sheets(path: Path) -> dict[str, list[Grid]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(path):
            _require_small_workbook(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        found = {x: book.get_sheet_by_name(x).to_python(False) for x in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile, NotImplementedError, RuntimeError) as error:
        raise InputError(f"Cannot read {path} as a workbook: {error}. Save it as CSV.") from None
    return {
        title: [Grid(f"{path}, sheet '{title}'", ",", partial(_value_chunks, rows))]
        for title, rows in found.items()
    }


def _require_small_workbook(path: Path) -> None:
    """A sheet is read as a rectangle, so one stray cell far away counts for all that it spans."""
    with zipfile.ZipFile(path) as archive:
        unpacked, cells = sum(each.file_size for each in archive.infolist()), 0
        require_at_most(unpacked, MOST_BYTES, "bytes once it is unpacked", str(path))
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{path} is an archive, but not an .xlsx. Unpack it, or save it as CSV."
            )
        for name in (x for x in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+", x)):
            data = archive.read(name)
            last_row = re.match(rb'<row r="(\d+)"', data[max(data.rfind(b"<row "), 0) :][:40])
            letters = {b"Z", *re.findall(rb'<c r="([A-Z]{2,3})', data)}
            width = max(sum((x - 64) * 26**k for k, x in enumerate(each[::-1])) for each in letters)
            cells += (int(last_row[1]) if last_row else 0) * (width if len(letters) > 1 else 1)
    require_at_most(cells, MOST_CELLS, "cells up to its farthest ones", str(path))


def _json(name: str, text: str) -> Content:
    """Each list of flat records is a sheet."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}.") from None
    sheets = {}
    for title, records in (document if isinstance(document, dict) else {"": document}).items():
        if isinstance(records, list) and records and all(isinstance(x, dict) for x in records):
            keys = list(dict.fromkeys(key for record in records for key in record))
            require_at_most(len(keys) * len(records), MOST_CELLS, "cells", name)
            rows = [
                keys,
                *(
                    [str(x) if isinstance(x, dict | list) else x for x in map(record.get, keys)]
                    for record in records
                ),
            ]
            sheets[title] = [Grid(name, ",", partial(_value_chunks, rows))]
    return Content(name, sheets, document)

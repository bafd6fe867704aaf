"""A file as rows of text: CSV under each delimiter, a workbook's sheets, or records in JSON."""

import csv
import datetime
import io
import json
import re
import sys
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from charset_normalizer import from_bytes

from consigne.hydraulics.inp.source import checked_encoding
from consigne.runtime.errors import InputError

MOST_BYTES = 150 * 10**6  # of a table, or of a workbook once it is unpacked
MOST_ROWS, MOST_CELLS = 2 * 10**6, 10**7
_DELIMITERS = "\t;|, "  # a comma may be a decimal mark, and a space anything
_WITH_UNITS = rb'numFmtId="(9|10)"|formatCode="[^"]*(%|(&quot;|\\) ?[A-Za-z\xc2\xc3])'

Row = tuple[int, tuple[str, ...]]  # the line on which it begins, and its cells


class Grid(NamedTuple):
    name: str  # as messages should give it
    delimiter: str
    rows: Callable[[], Iterator[Row]]  # those that are not empty


class Content(NamedTuple):
    name: str
    sheets: dict[str, list[Grid]]  # each with the ways in which it might be split
    document: Any = None  # if it is JSON


def read_content(path: Path, encoding: str | None = None) -> Content:
    name = str(path).encode(errors="replace").decode()  # a path's bytes need not be text
    try:
        require_at_most(path.stat().st_size, MOST_BYTES, "bytes", name)
        with path.open("rb") as file:
            data = file.read(MOST_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return Content(name, dict(_workbook(name, data)))
    text, label = _decoded(name, data, encoding)
    if re.match(r'\s*(?:\[\s*)?\{\s*"', text):
        return _json(name, text)
    lines = re.sub(r'\A"?sep=."?', "", text, count=1).splitlines(True)  # a hint for Excel
    require_at_most(len(lines), MOST_ROWS, "lines", name)
    return Content(
        name, {"": [Grid(label, x, partial(_csv, label, lines, x)) for x in _DELIMITERS]}
    )


def require_at_most(size: int, limit: int, what: str, name: str) -> None:
    if size > limit:
        cure = "Export a shorter period, or fewer areas or tags."
        raise InputError(
            f"{name} is too large: {size:,} {what}, and the limit is {limit:,}. {cure}"
        )


def _decoded(name: str, data: bytes, encoding: str | None) -> tuple[str, str]:
    """Return the text, and a name for messages that says if its encoding was not certain."""
    code_page = checked_encoding(encoding or "cp1252")
    # A few lone accents fit any code page, and the detector would take öre for Chinese.
    is_open = not encoding and re.search(rb"\0|[\x80-\xff]{4}", data[:100_000])
    allowed = None if is_open else ["utf_8", "utf_16", code_page]
    matches = from_bytes(data, cp_isolation=allowed, threshold=10, preemptive_behaviour=False)
    match = min(matches, key=lambda each: each.encoding != "utf_8", default=None)
    if match is None:
        raise InputError(f"{name} is not text in {encoding or 'UTF-8'}. Give its --encoding.")
    if not (encoding or match.encoding.startswith(("utf", "ascii"))):
        name += f" (read as {match.encoding}; see --encoding)"
    return str(match).replace("\ufeff", "").replace("\u200b", "").rstrip("\0\x1a"), name


def _csv(name: str, lines: list[str], delimiter: str) -> Iterator[Row]:
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    swallowed_row = re.compile(rf"[\r\n](?=.*\d).*{re.escape(delimiter)}")
    try:
        for row in reader:
            if reader.line_num > line and any(map(swallowed_row.search, row)):
                raise InputError(f"{name}, line {line}: a quotation mark is not closed.")
            cells = tuple(map(sys.intern, map(str.strip, row)))  # a long table repeats its cells
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: this is not CSV: {error}.") from None


def _texts(rows: Iterable[Iterable[object]]) -> Iterator[Row]:
    texts = (tuple(map(_text, row)) for row in rows)
    return ((line, cells) for line, cells in enumerate(texts, 1) if any(cells))


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, datetime.date) and value.year == 1900:  # 24:00 or more, shown as hh:mm
        value = datetime.datetime.fromisoformat(str(value)) - datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.datetime):  # a workbook's times are a little inexact
        return str((value + datetime.timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value).strip()


def _workbook(name: str, data: bytes) -> Iterator[tuple[str, list[Grid]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        xml = _unpacked(name, data) if data.startswith(b"PK") else b""
        is_uncalculated = b'fullCalcOnLoad="1"' in xml and bool(re.search(rb"<f[ >]", xml))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for title in book.sheet_names:
            sheet = book.get_sheet_by_name(title, load_merged_cells=True)
            values = np.array(sheet.to_python(False), dtype=object, ndmin=2)
            if values.size and (is_uncalculated or re.search(_WITH_UNITS, xml)):
                _show_formats(values, data, title, is_uncalculated)
            for (top, left), (bottom, right) in sheet.merged_cell_ranges:
                merged = values[top : bottom + 1, left : right + 1]
                merged[:] = merged[:1, :1]
            yield title, [Grid(f"{name}, sheet '{title}'", ",", partial(_texts, values))]
    except (CalamineError, zipfile.BadZipFile, KeyError, RuntimeError) as error:
        raise InputError(f"Cannot read {name} as a workbook: {error}. Save it as CSV.") from None


def _unpacked(name: str, data: bytes) -> bytes:
    """Return a workbook's XML, unless it is too large. A stray cell counts for all it spans."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(each.file_size for each in archive.infolist())
        require_at_most(size, MOST_BYTES, "bytes once it is unpacked", name)
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{name} is an archive, not an .xlsx. Unpack it, or save it as CSV.")
        xml = b"".join(archive.read(x) for x in archive.namelist() if x.endswith(".xml"))
    rows = max(map(int, re.findall(rb'<row r="(\d+)', xml)), default=0)
    letters = max(map(len, re.findall(rb'<c r="([A-Z]{2,3})', xml)), default=1)
    require_at_most(rows * 26 ** (letters - 1), MOST_CELLS, "cells up to its farthest ones", name)
    return xml


def _show_formats(values: np.ndarray, data: bytes, title: str, is_uncalculated: bool) -> None:
    """Give each number the unit that its format shows, and mark formulas that have no result."""
    import openpyxl  # only it reads formats, but it is too slow for every workbook

    sheet = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[title]
    for row, cells in zip(
        values, sheet.iter_rows(1, len(values), 1, values.shape[1]), strict=False
    ):
        for k, cell in enumerate(cells):
            parts = re.split(r'"(.*?)"|\\(.)', (cell.number_format or "").partition(";")[0])
            codes, unit = "".join(parts[::3]), "".join(filter(None, parts[1::3] + parts[2::3]))
            if cell.data_type == "f" and is_uncalculated and row[k] in ("", 0):
                row[k] = f"{cell.value} (never calculated: open the workbook, and save it)"
            elif type(row[k]) in (int, float) and "%" in codes:
                row[k] = f"{100 * row[k]:.13g}%"
            elif type(row[k]) in (int, float) and "0" in codes and re.search(r"[^\W\d]|[%¢]", unit):
                row[k] = f"{row[k]:.15g} {unit}"


def _json(name: str, text: str) -> Content:
    """Make one sheet of all the lists of records that have the same fields."""
    lists, sheets = dict[str, list[dict]](), dict[tuple[str, ...], list[dict]]()
    try:
        document = json.loads(text)
        for record in _records(document, {"list": ""}):
            lists.setdefault(record["list"], []).append(record)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}.") from None
    for records in lists.values():
        sheets.setdefault(tuple({k: 0 for each in records for k in each}), []).extend(records)
    grids = {}
    for keys, records in sheets.items():
        require_at_most(len(keys) * len(records), MOST_CELLS, "cells", name)
        rows = [keys, *([record.get(key) for key in keys] for record in records)]
        grids[str(records[0]["list"])] = [Grid(f"{name}, as JSON", ",", partial(_texts, rows))]
    return Content(name, grids, document)


def _records(node: object, inherited: dict) -> Iterator[dict]:
    """Yield the innermost records, each with the texts of the objects that hold it."""
    for each in node if isinstance(node, list) else [node]:
        fields = dict(_fields(each, "")) if isinstance(each, dict) else {}
        arrays = {k: x for k, x in fields.items() if isinstance(x, list) and x}
        nested = {k: x for k, x in arrays.items() if isinstance(x[0], dict)}
        if not nested and len(arrays) > 1 and len({*map(len, arrays.values())}) == 1:
            columns = zip(*arrays.values(), strict=True)
            nested = {"": [dict(zip(arrays, row, strict=True)) for row in columns]}
        texts = {k: x for k, x in fields.items() if isinstance(x, str)}
        for key, records in nested.items():
            yield from _records(records, inherited | texts | {"list": key})
        if fields and not nested:
            yield inherited | fields


def _fields(record: dict, prefix: str) -> Iterator[tuple[str, object]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value

"""Finding the table in a CSV file: its delimiter, its header and its rows."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hydraulics.errors import InputError
from hydraulics.inp.source import Source
from scenarios.reading.spellings import parse_clock, parse_number, plain

_DELIMITERS = "\t;|, "  # a comma may be a decimal mark, and a space anything
_SYNONYMS = {
    "time": "hour hours datetime timestamp heure zeit uhrzeit stunde hora 时间",
    "date": "datum fecha data 日期",
    "price": "prices rate prix preis precio preço 电价 价格",
    "unit": "units unité einheit 单位",
}
_ENDINGS = {"end", "ending", "until", "to", "fin", "ende", "bis"}  # a time is when something begins
_END = "\0"  # a last line, which an open quote would swallow


@dataclass(frozen=True)
class Record:
    line: int
    cells: list[str]  # trimmed, and without empty ones at the end


@dataclass(frozen=True)
class Sheet:
    delimiter: str
    title: list[Record]  # whatever stands above the header
    header: Record | None
    positions: dict[str, int]  # of the columns that were asked for and found
    rows: list[Record]


def find_sheet(
    source: Source, required: Sequence[str], optional: Sequence[str], ids: bool
) -> Sheet:
    """With `ids`, the other headings are the user's IDs, so there must be a header."""
    text = source.text.lstrip("\ufeff").rstrip("\0\x1a")
    text = re.sub(r'\A"?sep=."?(?=[\r\n])', "", text)  # a hint for Excel
    readings = {each: list(_records(source.name, text, each)) for each in _DELIMITERS}
    # Words within a heading count only if no line has the very names; a title may hold them too.
    searches = [(x, exact) for exact in (True, False) for x in _DELIMITERS[:-1]] + [(" ", True)]
    for delimiter, exact in searches:
        records = readings[delimiter]
        if (start := _header_at(records, required, exact)) is not None:
            header = records[start]
            rows = [row for row in records[start + 1 :] if row.cells != header.cells]
            positions = _positions(source.name, header, (*required, *optional), ids)
            return _checked(source.name, Sheet(delimiter, records[:start], header, positions, rows))
    for delimiter, records in () if ids else readings.items():
        first = records[0].cells if records else []
        extra = len(first) - len(required)
        if 0 <= extra <= len(optional[:1]) and _is_bare_row(first, extra):
            positions = {name: k for k, name in enumerate((*optional[:extra], *required))}
            return _checked(source.name, Sheet(delimiter, [], None, positions, records))
    first_line = next(iter(readings["\t"]), Record(1, []))
    raise InputError(
        f"{source.name} needs a header line with the columns {','.join(required)}"
        f"{',<ID>,...' * ids}. Line {first_line.line} is '{' '.join(first_line.cells)[:80]}'."
    )


def _records(name: str, text: str, delimiter: str) -> Iterator[Record]:
    lines = io.StringIO(re.sub(r"\r*\n|\r", "\n", text) + f"\n{_END}")
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for record in reader:
            cells = [cell.strip().strip("\u200b\ufeff") for cell in record]
            while cells and not cells[-1]:
                cells.pop()
            if cells and cells != [_END] and not re.match(r"#( |$)", cells[0]):
                yield Record(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: this is not CSV: {error}.") from None


def _rank(heading: str, column: str) -> int:
    """3 for the column's own name, 2 for a synonym, 1 for either among other words, or 0."""
    names = {column, *_SYNONYMS.get(column, "").split()}
    text = plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", heading))
    words = re.findall(r"[^\W_]+", re.sub(r"\(.*?\)|\[.*?\]", " ", text))
    if names.isdisjoint(words) or (column == "time" and _ENDINGS & set(re.findall(r"\w+", text))):
        return 0
    return 1 if len(words) > 1 else 2 + (words == [column])


def _header_at(records: list[Record], required: Sequence[str], exact: bool) -> int | None:
    def names_all(cells: list[str]) -> bool:
        found = [{k for k, x in enumerate(cells) if _rank(x, name) > exact} for name in required]
        return all(found) and len(set().union(*found)) >= len(required)

    for k, record in enumerate(records[:100]):
        if len(record.cells) > 1 and names_all(record.cells):
            below = records[k + 1].cells if k + 1 < len(records) else []
            if not below or not names_all(below) or _is_bare_row(below, 0):
                return k
    return None


def _positions(name: str, header: Record, columns: Sequence[str], ids: bool) -> dict[str, int]:
    positions: dict[str, int] = {}
    for column in columns:
        ranks = [
            _rank(x, column) * (k not in positions.values()) for k, x in enumerate(header.cells)
        ]
        best = [k for k, rank in enumerate(ranks) if rank == max(ranks) > 0]
        if len(best) > 1 and not ids:
            first, second = (header.cells[k] for k in best[:2])
            raise InputError(
                f"{name}, line {header.line}: both '{first}' and '{second}' could be the "
                f"{column}. Remove or rename one."
            )
        if best:
            positions[column] = best[0]
    return positions


def _is_bare_row(cells: list[str], extra: int) -> bool:
    """Data, not a header in other words. With an `extra` column, that one is a date."""
    numeric = re.fullmatch(r"[^\w]*[A-Za-z]{0,3}[^\w]*\d[\d\W]*(?:[eE]-?\d+)?\D{0,8}", cells[-1])
    return bool(numeric) and not (extra and parse_clock(cells[0]) is not None)


def _checked(name: str, sheet: Sheet) -> Sheet:
    """Refuse what would lose a row or a value in silence."""
    width = len(sheet.header.cells if sheet.header else sheet.positions)
    for row in sheet.title:
        if len(row.cells) == width and all(
            parse_number(cell) or parse_clock(cell) is not None for cell in row.cells
        ):
            raise InputError(f"{name}, line {row.line}: a row of values above the header.")
    for row in sheet.rows:
        place = f"{name}, line {row.line}"
        if any(re.search(rf"\n(\d.*{re.escape(sheet.delimiter)}|\0)", cell) for cell in row.cells):
            raise InputError(f"{place}: a quotation mark is not closed.")
        if len(row.cells) > width:
            hint = " With decimal commas, separate by semicolons." * (sheet.delimiter == ",")
            raise InputError(f"{place}: {len(row.cells)} values in a table of {width}.{hint}")
    if not sheet.rows:
        raise InputError(f"{name} has no rows under its header.")
    return sheet

"""Finding the table in a file: its delimiter, its header and its rows."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from consigne.runtime.arrays import Ints
from consigne.runtime.errors import InputError
from consigne.scenarios.clock_times import parse_clock, plain
from consigne.tables.choices import Choice
from consigne.tables.dates import looks_timed
from consigne.tables.grids import END, MOST_CELLS, Content, Grid, require_at_most
from consigne.tables.headings import BEGINNINGS, ENDINGS, rank, words
from consigne.tables.spellings import parse_number
from consigne.tables.time_zones import zone_named_in

_HEAD = 100  # rows, among which the header must stand
_NUMERIC = re.compile(r"[^\w]*[A-Za-z]{0,3}[^\w]*\d[\d\W]*(?:[eE]-?\d+)?\D{0,8}")
_UNIT = re.compile(r"[(\[].*[)\]]|\S{0,5} ?/ ?[kmg]wh|hh:mm(:ss)?|m|cm|mm|ft|%")
_TOTALS = {"min", "max", "minimum", "maximum", "average", "mean", "total", "sum"}


@dataclass(frozen=True)
class Record:
    line: int
    cells: list[str]  # trimmed, and without empty ones at the end


@dataclass(frozen=True)
class Layout:
    grid: Grid
    title: list[Record]  # whatever stands above the header
    header: Record  # with no header, the names of the columns in their documented order
    first_line: int  # after the header
    is_headed: bool = True


@dataclass(frozen=True)
class Wanted:
    """With `ids`, the other headings are the user's IDs, so there must be a header."""

    names: Sequence[str]
    ids: bool = False
    timed: bool = False  # a header in any words will do, if there are times under it


def find_layout(content: Content, wanted: Wanted, choice: Choice) -> Layout:
    found = {x: each for x, grids in content.sheets.items() if (each := _layout(grids, wanted))}
    if len(found) > 1:
        return [*found.values()][choice.pick([*found], "sheets with a table", content.name)]
    if found:
        return next(iter(found.values()))
    grids = (grids[0] for grids in content.sheets.values())
    first = next((record for grid in grids for record in _records(grid)), Record(1, []))
    raise InputError(
        f"{content.name} needs a header line with the columns {','.join(wanted.names)}"
        f"{',<ID>,...' * wanted.ids}. Line {first.line} is '{' '.join(first.cells)[:80]}'."
    )


def read_cells(layout: Layout) -> tuple[Ints, list[list[str]]]:
    """The line of each row, and each column's cells. Nothing that could be a value is dropped."""
    grid, width, trimmed = layout.grid, len(layout.header.cells), _Trimmed()
    lines, columns = list[int](), [list[str]() for _ in range(width)]
    for numbers, rows in grid.chunks():
        if numbers[0] < layout.first_line:
            above = sum(number < layout.first_line for number in numbers)
            numbers, rows = numbers[above:], rows[above:]
        if set(map(len, rows)) != {width}:
            rows = [_fitted(layout, *each) for each in zip(numbers, rows, strict=True)]
        for column, cells in zip(columns, zip(*rows, strict=True), strict=False):
            column += map(trimmed.__getitem__, cells)
        lines += numbers
        require_at_most(len(lines) * width, MOST_CELLS, "cells or more", grid.name)
    _require_closed_quotes(grid, trimmed, lines, columns)
    skipped = _skipped(layout, columns)
    if len(skipped) == len(lines):
        raise InputError(f"{grid.name} has no rows under its header.")
    kept = np.ones(len(lines), dtype=bool)
    kept[skipped] = False
    flags = kept.tolist()
    return np.array(lines)[kept], [list(itertools.compress(each, flags)) for each in columns]


class _Trimmed(dict[str, str]):
    """A long table repeats its cells, and each is trimmed and kept only once."""

    def __missing__(self, cell: str) -> str:
        self[cell] = text = cell.strip().strip("\u200b\ufeff")
        return text


def _cleaned(row: list[str]) -> list[str]:
    """Empty for a comment."""
    cells = list(map(_Trimmed().__getitem__, row))
    while cells and not cells[-1]:
        cells.pop()
    return [] if not cells or cells == [END] or re.match(r"#( |$)", cells[0]) else cells


def _records(grid: Grid) -> Iterator[Record]:
    for numbers, rows in grid.chunks():
        for line, row in zip(numbers, rows, strict=True):
            if cells := _cleaned(row):
                yield Record(line, cells)


def _layout(grids: list[Grid], wanted: Wanted) -> Layout | None:
    heads = [(grid, list(itertools.islice(_records(grid), _HEAD))) for grid in grids]
    firm = [each for each in heads if each[0].delimiter != " "]
    # Words within a heading count only if no line has the very names; a title may hold them too.
    searches = [(each, exact) for exact in (True, False) for each in firm]
    for (grid, records), exact in [*searches, (heads[-1], True)]:
        if (start := _named_header(records, wanted.names, exact)) is not None:
            return _headed(grid, records, start)
    for grid, records in () if wanted.ids else heads:
        first = records[0].cells if records else []
        names = ["date", *wanted.names] if "time" in wanted.names else [*wanted.names]
        if len(first) in (len(wanted.names), len(names)) and _is_bare_row(first, wanted):
            return Layout(grid, [], Record(0, names[-len(first) :]), 0, is_headed=False)
    for grid, records in firm if wanted.timed else ():
        if (start := _header_over_times(records)) is not None:
            return _headed(grid, records, start)
    return None


def _named_header(records: list[Record], names: Sequence[str], exact: bool) -> int | None:
    def names_all(cells: list[str]) -> bool:
        found = [{k for k, x in enumerate(cells) if rank(x, name) > exact} for name in names]
        return all(found) and len(set().union(*found)) >= len(names)

    for k, record in enumerate(records):
        if len(record.cells) > 1 and names_all(record.cells):
            below = records[k + 1].cells if k + 1 < len(records) else []
            if not below or not names_all(below) or _NUMERIC.fullmatch(below[-1]):
                return k
    return None


def _header_over_times(records: list[Record]) -> int | None:
    """The row above the first run of rows with a time, or above their units."""

    def is_timed(record: Record) -> bool:
        return len(record.cells) > 1 and any(map(looks_timed, record.cells))

    valued = (k for k, x in enumerate(records) if is_timed(x) and any(map(_is_value, x.cells)))
    above = next(valued, 0) - 1
    while above >= 0 and is_timed(records[above]):
        above -= 1
    above -= above > 0 and _holds_units(records, above)
    return above if above >= 0 and len(records[above].cells) > 1 else None


def _is_value(cell: str) -> bool:
    return not looks_timed(cell) and bool(_NUMERIC.fullmatch(cell) or cell.lower() in ("on", "off"))


def _holds_units(records: list[Record], row: int) -> bool:
    """By their spelling; or, in any words, because the times are named in the row above."""
    cells = records[row].cells
    if all(_UNIT.fullmatch(plain(x)) and not parse_number(x) for x in cells if x):
        return True
    if row + 1 == len(records) or any(_is_value(x) or looks_timed(x) for x in cells):
        return False
    columns = itertools.zip_longest(*(x.cells for x in records[row - 1 : row + 2]), fillvalue="")
    over_times = [(heading, cell) for heading, cell, below in columns if looks_timed(below)]
    return bool(over_times) and all(
        _names_time(heading) and not _names_time(cell) and (not cell or zone_named_in(cell))
        for heading, cell in over_times
    )


def _names_time(cell: str) -> bool:
    return bool(rank(cell, "time") or rank(cell, "date") or words(cell) & (BEGINNINGS | ENDINGS))


def _is_bare_row(cells: list[str], wanted: Wanted) -> bool:
    """Data, and not a header in other words. Of three columns, the first is a date."""
    if "time" in wanted.names and not (cells[0][:1].isdigit() or looks_timed(cells[0])):
        return False
    return bool(_NUMERIC.fullmatch(cells[-1])) and (len(cells) < 3 or parse_clock(cells[0]) is None)


def _headed(grid: Grid, records: list[Record], start: int) -> Layout:
    header, last = records[start], records[start].line
    for row in records[:start]:
        values = (parse_number(cell) or parse_clock(cell) is not None for cell in row.cells)
        if len(row.cells) == len(header.cells) and all(values):
            raise InputError(f"{grid.name}, line {row.line}: a row of values above the header.")
    if (below := records[start + 1 : start + 2]) and _holds_units(records, start + 1):
        pairs = itertools.zip_longest(header.cells, below[0].cells, fillvalue="")
        cells = [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in pairs]
        header, last = Record(header.line, cells), below[0].line
    return Layout(grid, records[:start], header, last + 1)


def _fitted(layout: Layout, line: int, row: list[str]) -> list[str]:
    width, grid = len(layout.header.cells), layout.grid
    if len(row) > width and any(row[width:]) and len(row := _cleaned(row)) > width:
        hint = " With decimal commas, separate by semicolons." * (grid.delimiter == ",")
        raise InputError(
            f"{grid.name}, line {line}: {len(row)} values in a table of {width}.{hint}"
        )
    return row[:width] + [""] * (width - len(row))


def _require_closed_quotes(
    grid: Grid, trimmed: _Trimmed, lines: list[int], columns: list[list[str]]
) -> None:
    swallowed = re.compile(rf"\n\d.*{re.escape(grid.delimiter)}|[^\0]\0\Z")
    for raw in [raw for raw in trimmed if "\n" in raw or END in raw]:
        if swallowed.search(raw):
            row = min(each.index(trimmed[raw]) for each in columns if trimmed[raw] in each)
            raise InputError(f"{grid.name}, line {lines[row]}: a quotation mark is not closed.")


def _skipped(layout: Layout, columns: list[list[str]]) -> list[int]:
    """Empty rows, comments, the header again, and the totals under a table of times."""
    header, firsts = layout.header.cells, columns[0]
    totals = _TOTALS if any(map(looks_timed, firsts[:1])) else set()
    odd = {x for x in set(firsts) if x[:1] in ("", "#", END) or x.lower() in totals} | {header[0]}
    suspects = itertools.compress(itertools.count(), map(odd.__contains__, firsts))
    rows = ((k, _cleaned([each[k] for each in columns])) for k in suspects)
    return [k for k, row in rows if not row or row == header or row[0].lower() in totals]

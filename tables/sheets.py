"""Finding the table among a file's rows: its title, its header and its body."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from consigne.runtime.arrays import Ints
from consigne.runtime.errors import InputError
from consigne.scenarios.clock_times import plain
from consigne.tables.grids import MOST_CELLS, Content, Grid, require_at_most
from consigne.tables.headings import BEGINNINGS, PERIODS, SYNONYMS, TOTALS, Choice, has, rank
from consigne.tables.spellings import NUMBERED, is_value, looks_timed, parse_number

_HEAD = 100  # rows, among which the header must stand
_TIMES = f"{SYNONYMS['time']}|{SYNONYMS['date']}|{BEGINNINGS}|{PERIODS}"
_UNIT = re.compile(r"|[(\[].*|.*(/|per |hh:mm|local).*|[A-Z]{3,4}\S*|[kMG]Wh?|[cm]?m|ft|\W")
_COMMENT = re.compile(r"#( |$)")
Cells = Sequence[str]


class Header(NamedTuple):
    grid: Grid
    title: list[Cells]  # the rows above it
    headings: Cells  # with any units from the row below
    line: int = 0  # 0 if the file has none, and its columns stand in their documented order
    last_line: int = 0


def find_header(content: Content, names: Cells, ids: bool, choice: Choice) -> Header:
    found = {}
    for title, grids in content.sheets.items():
        if header := next(filter(None, (_header(grid, names, ids) for grid in grids)), None):
            found[title] = header
    if len(found) > 1:
        return [*found.values()][choice.pick([*found], "sheets with a table", content.name)]
    if found:
        return found.popitem()[1]
    rows = ((grids[0].name, *row) for grids in content.sheets.values() for row in grids[0].rows())
    if not (first := next(rows, None)):
        raise InputError(f"{content.name} is empty.")
    wanted = ",".join([*names, "<ID>,..."] if ids else names)
    shown = f"Line {first[1]} is '{' '.join(first[2])[:80]}'"
    raise InputError(f"{first[0]} needs a header line with the columns {wanted}. {shown}.")


def read_body(header: Header) -> tuple[Ints, np.ndarray]:
    """Return the line and the cells of each row of values."""
    name, width = header.grid.name, len(header.headings)
    rows = {line: cells for line, cells in header.grid.rows() if line > header.last_line}
    blanks = ("",) * max(width, max(map(len, rows.values()), default=0))
    require_at_most(len(rows) * len(blanks), MOST_CELLS, "cells", name)
    cells = np.array([row + blanks[len(row) :] for row in rows.values()], dtype=object)
    kept = _rows_of_values(cells, header.headings) if rows else np.zeros(0, bool)
    if not kept.any():
        raise InputError(f"{name} has no rows under its header.")
    lines, cells = np.array([*rows])[kept], cells[kept]
    for row in np.flatnonzero((cells[:, width:] != "").any(axis=1)):
        if any(map(is_value, cells[row, width:])):
            cause = f"{len(_trimmed(tuple(cells[row])))} values in a table of {width}"
            cure = "With decimal commas, separate by semicolons"
            raise InputError(f"{name}, line {lines[row]}: {cause}. {cure}.")
    return lines, cells[:, :width]


def hour_columns(headings: Cells) -> list[int]:
    """Return the positions of the hours, in a header that has a column for each."""
    numbers = {k: int(x[1]) for k, y in enumerate(headings) if (x := NUMBERED.fullmatch(plain(y)))}
    if {*range(1, 24)} <= {*numbers.values()} and [*numbers.values()] == sorted(numbers.values()):
        return [*numbers]
    clocks = [k for k, heading in enumerate(headings) if looks_timed(heading)]
    return clocks if len(clocks) >= 23 else []


def _header(grid: Grid, names: Cells, ids: bool) -> Header | None:
    head = {line: _trimmed(cells) for line, cells in itertools.islice(grid.rows(), _HEAD)}
    body = [line for line, cells in head.items() if not _COMMENT.match(cells[0])]
    found = []
    for k, (line, cells) in enumerate(head.items()):
        header = Header(grid, [*head.values()][:k], cells, line, line)
        below = [each for each in body if each > line]
        if below and _holds_units(head[below[0]]):
            pairs = itertools.zip_longest(cells, head[below[0]], fillvalue="")
            headings = [
                f"{x} ({unit.strip('()[]')})" if unit.strip("-") else x for x, unit in pairs
            ]
            header = header._replace(headings=headings, last_line=below.pop(0))
        if score := _score(cells, head[below[0]] if below else (), names):
            found.append((score, header))
    if found:
        header = max(found, key=lambda each: each[0])[1]
        for line, cells in zip(head, header.title, strict=False):
            if len(cells) == len(header.headings) and all(map(is_value, cells)):
                raise InputError(f"{grid.name}, line {line}: a row of values above the header.")
        return header
    first = head[body[0]] if body and not ids else ()
    is_dated = "time" in names and len(first) == len(names) + 1 and looks_timed(first[0])
    if (is_dated or len(first) == len(names)) and is_value(first[0 if "time" in names else -1]):
        return Header(grid, [], ["date", *names] if is_dated else names)
    return None


def _score(cells: Cells, below: Cells, names: Cells) -> tuple[int, bool, int] | None:
    """Rate a row as the header: by the columns that it names, by what follows it, and by width."""
    values, names_time = list(filter(is_value, cells)), any(has(cell, _TIMES) for cell in cells)
    is_over_values = any(map(is_value if len(below) > 1 else looks_timed, below))
    are_ids = names_time and not any(re.search(r"\d[:/]\d|\d[-.]\d+[-.]\d", x) for x in values)
    if is_over_values and hour_columns(cells):
        return len(names) + 1, True, len(cells)
    if len(set(cells)) < 2 or (values and not are_ids):
        return None
    best = {name: max(rank(cell, name) for cell in cells) for name in names}
    named = names_time + sum(best[name] > 0 for name in names if name != "time")
    is_complete = min(best.values()) > 1 or (names_time and not below)
    if is_complete or (is_over_values and (named or any(map(looks_timed, below)))):
        return named, is_over_values, len(cells)
    return None


def _holds_units(cells: Cells) -> bool:
    is_named = any(rank(cell, name) > 1 for cell in cells for name in SYNONYMS)
    if len(cells) < 2 or is_named or any(map(is_value, cells)):
        return False
    return all(map(_UNIT.fullmatch, cells)) and not any(rank(x, "price") for x in cells)


def _trimmed(cells: tuple[str, ...]) -> Cells:
    return cells[: max(k for k, cell in enumerate(cells) if cell) + 1]


def _rows_of_values(cells: np.ndarray, headings: Cells) -> np.ndarray:
    """Mark the rows that are no comment, total, repeated header or closing note."""
    first = next((row for row in cells if not _COMMENT.match(row[0])), cells[0])
    key = next((k for k, cell in enumerate(first) if is_value(cell)), 0)
    is_number = bool(parse_number(first[key])) and key + 1 == len(headings)
    odd = {x for x in set(cells[:, key]) if not x[:1].isdigit()} | {*headings}
    kept, is_closing = np.ones(len(cells), bool), is_value(first[key]) and not is_number
    for row in np.flatnonzero([cell in odd for cell in cells[:, key].tolist()])[::-1]:
        own = _trimmed(tuple(cells[row]))
        label = next(filter(None, own))
        is_total = re.match(rf"({TOTALS})\b", plain(label)) and not is_value(cells[row, key])
        is_note = is_closing and len({*own} - {""}) == 1 and not is_value(label)
        is_note = is_note and not kept[row + 1 :].any()
        kept[row] = not (is_total or is_note or _COMMENT.match(label) or [*own] == [*headings])
    return kept

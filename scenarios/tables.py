"""The one reader of the user's CSV files."""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

from hydraulics.errors import InputError
from hydraulics.source import read_source
from hydraulics.units import HOUR

_DELIMITERS = ",;\t"
_CLOCK = re.compile(r"(\d{1,2})(?::([0-5]\d)(?::([0-5]\d))?)? *(?:([ap])\.?m\.?)?", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    place: str  # the file and the line, for messages
    cells: dict[str, str]
    decimal_comma: bool

    def refuse(self, column: str, expected: str) -> InputError:
        return InputError(f"{self.place}: the {column} '{self.cells[column]}' is not {expected}.")

    def number(self, column: str) -> float:
        text = self.cells[column]
        try:
            value = float(text.replace(",", ".") if self.decimal_comma else text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.refuse(column, "a number such as 0.18")
        return value

    def clock_time(self, column: str) -> int:
        if (time := parse_clock(self.cells[column])) is None:
            raise self.refuse(column, "a clock time such as 07:00")
        return time


def parse_clock(text: str) -> int | None:
    """Seconds from midnight."""
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hours, minutes, seconds = (int(part or 0) for part in match.groups()[:3])
    half = (match[4] or "").lower()
    time = (hours % 12 + 12 * (half == "p") if half else hours) * HOUR + minutes * 60 + seconds
    return time if time <= 24 * HOUR and (not half or 1 <= hours <= 12) else None


def read_table(path: Path, columns: tuple[str, ...]) -> list[Row]:
    """The rows under the header that names `columns`, in any order or letter case."""
    lines = read_source(path).text.splitlines()
    for start, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            header = [cell.casefold() for cell in _cells(line, delimiter)]
            if set(columns) <= set(header):
                return _rows(path, lines, start, header, delimiter)
    raise InputError(f"{path} needs a header line with the columns {','.join(columns)}.")


def _cells(line: str, delimiter: str) -> list[str]:
    cells = [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows(path: Path, lines: list[str], start: int, header: list[str], delimiter: str) -> list[Row]:
    rows = []
    for number, line in enumerate(lines[start + 1 :], start=start + 2):
        cells, place = _cells(line, delimiter), f"{path}, line {number}"
        if len(cells) > len(header):
            raise InputError(f"{place}: {len(cells)} values under a header of {len(header)}.")
        if cells:
            cells += [""] * (len(header) - len(cells))
            rows.append(Row(place, dict(zip(header, cells, strict=True)), delimiter != ","))
    if not rows:
        raise InputError(f"{path} has no rows under its header.")
    return rows

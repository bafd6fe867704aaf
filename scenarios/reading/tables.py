"""The one reader of the user's CSV files, and the one writer of ours."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from hydraulics.errors import InputError
from hydraulics.inp.source import read_source
from scenarios.reading.sheets import find_sheet
from scenarios.reading.spellings import parse_clock, parse_elapsed, parse_number

Value = TypeVar("Value")
_FORMULA = re.compile(r"'*\s*[=+\-@]")  # with apostrophes too, so that a mark can be told from one
_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@dataclass(frozen=True)
class Column:
    name: str  # as messages should give it
    heading: str  # as the file gives it, with any unit; empty without a header
    cells: tuple[str, ...]
    places: tuple[str, ...]  # the file and the line of each cell
    delimiter: str

    def refuse(self, row: int, cause: str) -> InputError:
        """`cause` goes on from the cell, as in "is negative"."""
        return InputError(f"{self.places[row]}: the {self.name} '{self.cells[row]}' {cause}.")

    def parsed(self, parse: Callable[[str], Value | None], expected: str) -> list[Value]:
        values = []
        for row, cell in enumerate(self.cells):
            if not cell:
                raise InputError(f"{self.places[row]}: the {self.name} is missing.")
            if (value := parse(cell)) is None:
                raise self.refuse(row, f"is not {expected}")
            values.append(value)
        return values

    def ids(self) -> list[str]:
        return self.parsed(_unmarked, "an ID")

    def clock_times(self) -> list[int]:
        """Seconds from midnight, up to 24:00."""
        return self.parsed(parse_clock, "a clock time such as 07:00")

    def elapsed_times(self) -> list[int]:
        """Seconds from the start, however many hours that is."""
        return self.parsed(parse_elapsed, "a time such as 07:00 or 36:00")

    def numbers(self, bare: Callable[[str], str] = str) -> list[float]:
        """`bare` takes a unit off a cell. What 1,234 means, the other cells must show."""
        numbers = self.parsed(lambda cell: parse_number(bare(cell)), "a number such as 0.18")
        marks = {number.mark for number in numbers if number.mark and not number.doubtful}
        marks = marks or ({"."} if self.delimiter in ", " else set())
        for row, number in enumerate(numbers):
            if number.doubtful and marks != {number.mark}:
                whole, decimal = f"{number.value * 1000:.0f}", f"{number.value:.4f}"
                raise self.refuse(
                    row,
                    f"is ambiguous: '{number.mark}' may mark decimals or thousands. "
                    f"Write {decimal} or {whole}",
                )
        return [number.value for number in numbers]


@dataclass(frozen=True)
class Table:
    columns: dict[str, Column]  # by the names asked for
    by_id: dict[str, Column]  # the others, by their exact headings, if they were asked for
    header_place: str
    title: dict[str, str]  # place -> a line above the header

    def __getitem__(self, name: str) -> Column:
        return self.columns[name]


def read_table(path: Path, *names: str, optional: Sequence[str] = (), ids: bool = False) -> Table:
    """The columns with these lower-case names, in any order and letter case. It has a row or more.

    With no header they stand in this order, perhaps after the first optional one. Any other column
    is ignored, unless `ids` says that its heading is an ID.
    """
    source = read_source(path)
    sheet = find_sheet(source, names, optional, ids)
    headings = sheet.header.cells if sheet.header else [""] * len(sheet.positions)
    places = tuple(f"{source.name}, line {row.line}" for row in sheet.rows)
    header_place = f"{source.name}, line {sheet.header.line}" if sheet.header else source.name

    def column(name: str, k: int) -> Column:
        cells = tuple(row.cells[k] if k < len(row.cells) else "" for row in sheet.rows)
        return Column(name, headings[k], cells, places, sheet.delimiter)

    by_id: dict[str, Column] = {}
    for k, heading in enumerate(map(_unmarked, headings) if ids else ()):
        if k in sheet.positions.values():
            continue
        if heading in by_id:
            raise InputError(f"{header_place}: two columns are headed '{heading}'.")
        if heading:
            by_id[heading] = column(f"value for {heading}", k)
        elif any(column("", k).cells):
            raise InputError(f"{header_place}: column {k + 1} has values but no heading.")
    title = {f"{source.name}, line {row.line}": " ".join(row.cells) for row in sheet.title}
    columns = {name: column(name, k) for name, k in sheet.positions.items()}
    return Table(columns, by_id, header_place, title)


def table_bytes(header: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    """CSV in UTF-8. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(f"'{x}" if isinstance(x, str) and _needs_mark(x) else x for x in row)
    return text.getvalue().encode()


def _needs_mark(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def _unmarked(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _needs_mark(cell[1:]) else cell

"""The one reader of the user's tables, and the one writer of ours."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from consigne.runtime.arrays import Ints
from consigne.runtime.errors import InputError
from consigne.scenarios.clock_times import parse_clock, parse_elapsed
from consigne.tables.choices import Choice
from consigne.tables.grids import Content, read_content
from consigne.tables.headings import rank
from consigne.tables.sheets import Wanted, find_layout, read_cells
from consigne.tables.spellings import parse_number

Value = TypeVar("Value")
_FORMULA = re.compile(r"'*\s*[=+\-@]")  # with apostrophes too, so that a mark can be told from one
_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@dataclass(frozen=True, eq=False)
class Column:
    position: int
    name: str  # as messages should give it
    heading: str  # as the file gives it, with any unit
    cells: Sequence[str]
    file: str
    lines: Ints
    delimiter: str

    @cached_property
    def distinct(self) -> list[str]:
        """The cells that are not empty, each once, in their order."""
        return list(filter(None, dict.fromkeys(self.cells)))

    def called(self, name: str) -> "Column":
        return replace(self, name=name)

    def rows(self, rows: Sequence[int]) -> "Column":
        return replace(self, cells=[self.cells[k] for k in rows], lines=self.lines[list(rows)])

    def place(self, row: int) -> str:
        return f"{self.file}, line {self.lines[row]}"

    def refuse(self, row: int, cause: str) -> InputError:
        """`cause` goes on from the cell, as in "is negative"."""
        return InputError(f"{self.place(row)}: the {self.name} '{self.cells[row]}' {cause}.")

    def parsed(self, parse: Callable[[str], Value | None], expected: str) -> list[Value]:
        values = {}
        for cell in dict.fromkeys(self.cells):
            if not cell:
                raise InputError(f"{self.place(self.cells.index(''))}: the {self.name} is missing.")
            if (value := parse(cell)) is None:
                raise self.refuse(self.cells.index(cell), f"is not {expected}")
            values[cell] = value
        return list(map(values.__getitem__, self.cells))

    def ids(self) -> list[str]:
        return self.parsed(unmarked, "an ID")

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
    """It has a row or more."""

    columns: list[Column]
    header_place: str
    title: dict[str, str]  # place -> a line above the header

    def __getitem__(self, name: str) -> Column:
        if not (found := self.named(name)):
            raise InputError(f"{self.header_place}: no column is headed '{name}'.")
        return found

    def named(self, name: str) -> Column | None:
        """The column that has this lower-case name, or a synonym, in any letter case."""
        ranks = [rank(column.heading, name) for column in self.columns]
        best = [x for x, own in zip(self.columns, ranks, strict=True) if own == max(ranks) > 0]
        if len(best) > 1:
            raise InputError(
                f"{self.header_place}: both '{best[0].heading}' and '{best[1].heading}' could be "
                f"the {name}. Remove or rename one."
            )
        return best[0].called(name) if best else None

    def without(self, *columns: Column | None) -> "Table":
        gone = {column.position for column in columns if column}
        return replace(self, columns=[x for x in self.columns if x.position not in gone])

    def rows(self, rows: Sequence[int]) -> "Table":
        return replace(self, columns=[column.rows(rows) for column in self.columns])

    def by_id(self) -> dict[str, Column]:
        """For a table whose headings are the user's IDs."""
        found: dict[str, Column] = {}
        for column in self.columns:
            if (heading := unmarked(column.heading)) in found:
                raise InputError(f"{self.header_place}: two columns are headed '{heading}'.")
            if heading:
                found[heading] = column.called(f"value for {heading}")
            elif column.distinct:
                number = column.position + 1
                raise InputError(f"{self.header_place}: column {number} has values but no heading.")
        return found


def read_table(
    file: Path | Content,
    *names: str,
    ids: bool = False,
    timed: bool = False,
    choice: Choice | None = None,
) -> Table:
    """The table whose header has these names, as `Wanted` says. With none, they stand in order."""
    content = read_content(file) if isinstance(file, Path) else file
    layout = find_layout(content, Wanted(names, ids, timed), choice or Choice())
    (lines, cells), name = read_cells(layout), layout.grid.name
    columns = [
        Column(k, heading, heading, own, name, lines, layout.grid.delimiter)
        for k, (heading, own) in enumerate(zip(layout.header.cells, cells, strict=True))
    ]
    title = {f"{name}, line {row.line}": " ".join(row.cells) for row in layout.title}
    return Table(columns, f"{name}, line {layout.header.line}" if layout.is_headed else name, title)


def table_bytes(header: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    """CSV in UTF-8. Text that a spreadsheet would run as a formula gets an apostrophe before it.

    Beyond ASCII it has a byte-order mark, without which Excel garbles accents.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(f"'{x}" if isinstance(x, str) and _needs_mark(x) else x for x in row)
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def unmarked(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _needs_mark(cell[1:]) else cell


def _needs_mark(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)

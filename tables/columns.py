"""The one reader of the user's tables, and the one writer of ours."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from consigne.runtime.arrays import Floats, Ints
from consigne.runtime.errors import InputError
from consigne.scenarios.clock_times import parse_elapsed, plain
from consigne.tables.grids import Content, read_content
from consigne.tables.headings import TOTALS, Choice, has, known_as, rank
from consigne.tables.sheets import Header, find_header, hour_columns, read_body
from consigne.tables.spellings import is_value, looks_timed, parse_number

Value = TypeVar("Value")
_FORMULA = re.compile(r"'*\s*[=+\-@]")  # with apostrophes too, so that a mark can be told from one
_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_QUALITIES, _FLAGS = "quality|status|good|qualité|qualität", "questionable|bad|invalid|error"
# A code that is not known to be good is not: 0 is good to one historian and bad to another.
_GOOD = re.compile(r"|good.*|ok|valid|true|192|100|firm|final|actual|normal")


class Hints(NamedTuple):
    """The options that settle what a table leaves open."""

    encoding: str | None = None
    date_order: str | None = None
    stamps: str | None = None
    price_timezone: str | None = None

    @staticmethod
    def of(options: object) -> "Hints":
        return Hints(*(getattr(options, name) for name in Hints._fields))


NO_HINTS = Hints()


@dataclass(frozen=True, eq=False)
class Column:
    position: int
    name: str  # as messages should give it
    heading: str  # as the file gives it, with any unit
    cells: np.ndarray
    file: str
    lines: Ints
    delimiter: str

    @cached_property
    def distinct(self) -> list[str]:
        """The cells that are not empty, each once, in their order."""
        return list(filter(None, dict.fromkeys(self.cells.tolist())))

    @cached_property
    def sample(self) -> list[str]:
        """Some cells from the top and from all the way down, by which to tell what it holds."""
        spread = [*self.cells[:30], *self.cells[:: len(self.cells) // 29 + 1]]
        return list(filter(None, dict.fromkeys(spread))) or self.distinct[:30]

    @property
    def holds_values(self) -> bool:
        return any(is_value(re.sub(r"^[A-Z]{3} (?=-?\d+[.,])", "", x)) for x in self.sample)

    @property
    def is_quality(self) -> bool:
        return has(self.heading, f"{_QUALITIES}|{_FLAGS}")

    def vouches_for(self, row: int) -> bool:
        """Tell whether this column of qualities marks a row as good."""
        if has(self.heading, _QUALITIES):
            return bool(_GOOD.fullmatch(plain(self.cells[row])))
        return plain(self.cells[row]) in ("", "0", "n", "no", "false")

    def called(self, name: str) -> "Column":
        return replace(self, name=name)

    def rows(self, rows: np.ndarray) -> "Column":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def place(self, row: int) -> str:
        return f"{self.file}, line {self.lines[row]}"

    def refuse(self, row: int, cause: str) -> InputError:
        """Make the error for a cell. `cause` goes on from it, as in "is negative"."""
        if not self.cells[row]:
            return InputError(f"{self.place(row)}: the {self.name} is missing.")
        return InputError(f"{self.place(row)}: the {self.name} '{self.cells[row]}' {cause}.")

    def forbid(self, faulty: np.ndarray, cause: str) -> None:
        """Refuse the first of the rows that are marked as faulty, if there is one."""
        if faulty.any():
            raise self.refuse(int(faulty.argmax()), cause)

    def parsed(self, parse: Callable[[str], Value | None], expected: str) -> list[Value]:
        values = {cell: value for cell in self.distinct if (value := parse(cell)) is not None}
        self.forbid(np.array([cell not in values for cell in self.cells]), f"is not {expected}")
        return [values[cell] for cell in self.cells]

    def ids(self, known: Collection[str] = ()) -> list[str]:
        return self.parsed(lambda cell: known_as(unmarked(cell), known), "an ID")

    def elapsed_times(self) -> list[int]:
        """Return the seconds from the start, however many hours that is."""
        return self.parsed(parse_elapsed, "a time such as 07:00 or 36:00")

    def floats(self, bare: Callable[[str], str] = str) -> Floats:
        """Return each cell's number, or NaN. `bare` takes the unit off a cell."""
        numbers = {cell: x for cell in self.distinct if (x := parse_number(bare(cell)))}
        marks = {x.mark for x in numbers.values() if x.mark and not x.doubtful}
        marks = marks or ({"."} if self.delimiter in ", " else set())
        for cell, (value, mark, doubtful) in numbers.items():
            if doubtful and marks != {mark}:
                cause = f"is ambiguous: '{mark}' may mark decimals or thousands"
                self.forbid(self.cells == cell, f"{cause}. Write {value:.4f} or {value * 1e3:.0f}")
        return np.array([numbers[x].value if x in numbers else np.nan for x in self.cells])

    def numbers(self, bare: Callable[[str], str] = str) -> list[float]:
        values = self.floats(bare)
        self.forbid(np.isnan(values), "is not a number such as 0.18")
        return values.tolist()


@dataclass(frozen=True)
class Table:
    """It has a row or more."""

    columns: list[Column]
    header_place: str
    title: list[str]  # the lines above the header
    hints: Hints

    def __getitem__(self, name: str) -> Column:
        if found := self.named(name):
            return found
        raise InputError(f"{self.header_place}: no column is headed '{name}'.")

    def named(self, name: str) -> Column | None:
        """Return the column that has this lower-case name, or a synonym, in any letter case."""
        ranks = [rank(column.heading, name) for column in self.columns]
        best = [x for x, own in zip(self.columns, ranks, strict=True) if own == max(ranks) > 0]
        if len(best) > 1:
            both = f"both '{best[0].heading}' and '{best[1].heading}'"
            raise InputError(f"{self.header_place}: {both} could be the {name}. Rename one.")
        return best[0].called(name) if best else None

    def without(self, *columns: Column | None) -> "Table":
        gone = {column.position for column in columns if column}
        return replace(self, columns=[x for x in self.columns if x.position not in gone])

    def rows(self, rows: np.ndarray) -> "Table":
        return replace(self, columns=[column.rows(rows) for column in self.columns])

    def by_id(self, known: Collection[str] = ()) -> dict[str, Column]:
        """Return the columns by the IDs that head them, but for those that hold only remarks."""
        found: dict[str, Column] = {}
        for column in self.columns:
            name, place = known_as(unmarked(column.heading), known), self.header_place
            is_remark = has(name, "remarks?|notes?|comments?") or not column.holds_values
            if name in found:
                raise InputError(f"{place}: two columns are headed '{name}'.")
            if not (name or is_remark):
                raise InputError(
                    f"{place}: column {column.position + 1} has values but no heading."
                )
            if name in known or not is_remark:
                found[name] = column.called(f"value for {name}")
        return found


def read_table(
    file: Path | Content,
    *names: str,
    ids: bool = False,
    hints: Hints = NO_HINTS,
    choice: Choice | None = None,
) -> Table:
    """Read the table that has these columns. With `ids`, the others are headed by IDs."""
    content = read_content(file, hints.encoding) if isinstance(file, Path) else file
    header = find_header(content, names, ids, choice or Choice())
    (lines, cells), headings, grid = read_body(header), header.headings, header.grid
    if "time" in names and not ids and hour_columns(headings):
        headings, lines, cells = _row_for_each_hour(header, lines, cells, names[-1])
    columns = [
        Column(k, heading, heading, cells[:, k], grid.name, lines, grid.delimiter)
        for k, heading in enumerate(headings)
    ]
    place = f"{grid.name}, line {header.line}" if header.line else grid.name
    return Table(columns, place, [" ".join(row) for row in header.title], hints)


def _row_for_each_hour(
    header: Header, lines: Ints, cells: np.ndarray, name: str
) -> tuple[list[str], Ints, np.ndarray]:
    """Unfold a table that has a column for each hour. Its date may stand in its title."""
    headings, hours = np.array(header.headings, dtype=object), hour_columns(header.headings)
    summaries = f"{TOTALS}|base(load)?|(off)?peak(load)?"
    others = [k for k, x in enumerate(headings) if k not in hours and not has(x, summaries)]
    is_spare = [bool(re.search(r"\d[ab]\b|25$", plain(x))) for x in headings[hours]]
    rows, at = np.nonzero((cells[:, hours] != "") | ~np.array(is_spare))
    columns = [*cells[:, others][rows].T, headings[hours][at], cells[:, hours][rows, at]]
    names = [*headings[others], "hour", name]
    dates = {x for row in header.title for x in row if ":" not in x and looks_timed(x)}
    if len(dates) == 1 and not any(map(looks_timed, cells[0, others])):
        names, columns = [*names, "date"], [*columns, np.full(len(rows), dates.pop(), object)]
    return names, lines[rows], np.column_stack(columns)


def table_bytes(header: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    """Write CSV in UTF-8, with an apostrophe before text that a spreadsheet would run as a formula.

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

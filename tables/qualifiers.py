"""Columns that change what a row means: which area it is for, and whether it can be trusted."""

import itertools
from collections.abc import Sequence

from consigne.scenarios.clock_times import plain
from consigne.tables.choices import Choice
from consigne.tables.columns import Column, Table
from consigne.tables.headings import has_any
from consigne.tables.spellings import parse_number

AREAS = "zone area region node pnode location hub district dma plant station pump site meter tier"
_QUALITIES, _FLAGS = "quality status qualité qualität", "questionable bad invalid error"
_GOOD = {"", "good", "ok", "valid", "true", "192", "100", "firm", "final", "actual", "normal"}
_UNSET = {"", "0", "n", "no", "false"}
_REPEATED = 0.25  # the share of repeated times past which a table holds several series


def is_quality(column: Column) -> bool:
    return has_any(column.heading, f"{_QUALITIES} {_FLAGS}")


def is_trusted(column: Column, row: int) -> bool:
    """A code that is not known to be good is not: 0 is good to one historian and bad to another."""
    cell = plain(column.cells[row])
    if has_any(column.heading, _QUALITIES):
        return cell in _GOOD or cell.startswith("good")
    return cell in _UNSET


def require_trusted(table: Table) -> None:
    for column in filter(is_quality, table.columns):
        for row in range(len(column.cells)):
            if not is_trusted(column, row):
                raise column.refuse(row, "does not mark the row as good. Correct that row")


def one_series(
    table: Table, keys: Sequence[Column], labels: Sequence[Column], choice: Choice
) -> tuple[Table, list[str]]:
    """The rows of one area or the like, and its names. `keys` should tell its rows apart."""
    rows, names = list(range(len(keys[0].cells))), []
    # Words go before numbers, since an area's name is likelier to be known than its code.
    labels = sorted(labels, key=lambda column: bool(parse_number(column.cells[0])))
    labels = [x for x in labels if 0 < len(x.distinct) <= max(len(rows) // 2, 2)]
    for column in labels:
        if (k := choice.find(column.distinct)) is not None:
            is_chosen = map(column.distinct[k].__eq__, column.cells)
            rows = sorted({*itertools.compress(itertools.count(), is_chosen)}.intersection(rows))
            names.append(column.distinct[k])
    if names and rows:
        table, keys = table.rows(rows), [each.rows(rows) for each in keys]
        labels = [each.rows(rows) for each in labels]
    times = len(set(zip(*(each.cells for each in keys), strict=True)))
    for column in labels:
        splits = has_any(column.heading, AREAS) or not rows
        if not splits and times < (1 - _REPEATED) * len(rows):
            both = len(set(zip(*(each.cells for each in (*keys, column)), strict=True)))
            splits = times < (1 - _REPEATED) * both
        if splits and len(column.distinct) > 1:
            what = f"values under '{column.heading}'"
            raise choice.refusal(column.distinct, what, table.header_place)
        if splits and column.distinct[:1] != names[-1:] and not names:
            names += column.distinct
    return table, names

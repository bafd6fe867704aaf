"""A file of prices, as a market or a supplier publishes it."""

import re
from dataclasses import dataclass
from pathlib import Path

from consigne.hydraulics.wall_clock import WallClock
from consigne.runtime.errors import InputError
from consigne.scenarios.tariff import Reading
from consigne.tables.choices import Choice
from consigne.tables.columns import Column, Table, read_table
from consigne.tables.grids import read_content
from consigne.tables.headings import has_any, rank
from consigne.tables.price_units import KWH, WHOLESALE, Priced, bare_number, is_money, read_priced
from consigne.tables.qualifiers import is_quality, one_series
from consigne.tables.spellings import parse_number
from consigne.tables.steps import Steps, read_steps
from consigne.tables.time_columns import TimeColumns
from consigne.tables.time_of_use import is_calendar
from consigne.tables.urdb import rates_in, read_rate

_SOLD = "export sell selling feed injection"  # the price of what the customer generates
_QUANTITIES = "demand load volume quantity level factor flow consumption mw kw mwh kwh id"


@dataclass(frozen=True)
class PriceFile:
    path: Path
    column: str | None = None
    unit: str | None = None
    plant: str = ""  # whose own it is

    def option(self, name: str) -> str:
        """How the user would set `price_column` or `price_unit` for it."""
        return f"plants.{self.plant}.{name} =" if self.plant else f"--{name.replace('_', '-')}"


def read_prices(file: PriceFile, wall: WallClock, horizon: int) -> tuple[Steps, Reading]:
    """The prices are per kWh."""
    content, choice = read_content(file.path), Choice(file.column, file.option("price_column"))
    if rates := rates_in(content.document):
        if file.unit not in (None, KWH):
            raise InputError(f"{content.name} is per kWh. Leave out {file.option('price_unit')}.")
        name, steps = read_rate(rates, content.name, choice, wall, horizon)
        return steps, Reading(content.name, name, KWH, "USD", (), steps.warnings)
    table = read_table(content, "time", "price", timed=True, choice=choice)
    if not (times := TimeColumns.of(table, bool(wall.zone))):
        raise InputError(f"{table.header_place}: no column holds times, such as 07:00.")
    others = times.others(table)
    column, rivals = _price_column(others, choice)
    rest = others.without(column, *rivals).columns
    keys = [x for x in table.columns if x.position in times.found]
    keys += filter(is_calendar, rest)
    labels = [x for x in rest if x not in keys and not is_quality(x)]
    table, areas = one_series(table, keys, labels, choice)
    choice.require_used([x.heading for x in table.columns] + areas, content.name)
    read: list[Priced] = []

    def values(rows: Table) -> list[float]:
        prices = rows.columns[column.position].called("price")
        read.append(read_priced(rows.without(prices), prices, file.unit, file.option("price_unit")))
        return read[0].per_kwh

    steps = read_steps(table, times, values, wall, (0, horizon), "price")
    name, notes = ", ".join([column.heading, *areas]), filter(None, (*steps.notes, read[0].note))
    return steps, Reading(
        content.name, name, read[0].unit, read[0].currency, (*notes,), steps.warnings
    )


def _price_column(table: Table, choice: Choice) -> tuple[Column, list[Column]]:
    """The column, and the others that hold prices."""
    numeric = [x for x in table.columns if _holds_numbers(x)]
    priced = [x for x in numeric if _names_a_price(x.heading) or is_money(x.cells[0])]
    unnamed = [x for x in numeric if not (has_any(x.heading, _QUANTITIES) or is_calendar(x))]
    likely = priced or unnamed or [x for x in table.columns if rank(x.heading, "price")]
    hours = {int(n) for x in likely for n in re.findall(r"\d+", x.heading)}
    if len(likely) > 22 and hours >= set(range(1, 24)):
        raise InputError(
            f"{table.header_place}: each hour seems to have a column. Give a row for each period."
        )
    if (named := choice.find([x.heading for x in numeric])) is not None:
        return numeric[named], likely
    if not likely:
        headings = [x.heading for x in numeric]
        if len(headings) > 1:
            raise choice.refusal(
                headings, "columns, and none is headed 'price'", table.header_place
            )
        raise InputError(f"{table.header_place}: no column holds prices. Head one 'price'.")
    bought = [x for x in likely if not has_any(x.heading, _SOLD)] or likely
    best = [x for x in bought if x.heading.strip().lower() == "price"] or bought
    if len(best) > 1:
        raise choice.refusal([x.heading for x in best], "columns of prices", table.header_place)
    return best[0], likely


def _names_a_price(heading: str) -> bool:
    is_word = rank(heading, "price") or has_any(heading, WHOLESALE) or "price" in heading.lower()
    return bool(is_word) or is_money(heading)


def _holds_numbers(column: Column) -> bool:
    spread = column.cells[:: max(len(column.cells) // 50, 1)]
    return any(parse_number(bare_number(cell)) for cell in {*spread} if cell)

"""What the rows of a tariff's CSV file mean: prices per kWh, and when each begins."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from hydraulics.arrays import Ints
from hydraulics.errors import InputError
from hydraulics.units import DAY, HOUR, clock_text
from scenarios.reading.dates import UNIVERSAL, dated_times, is_date
from scenarios.reading.spellings import plain
from scenarios.reading.tables import Column, Table, read_table

_CURRENCY = re.compile(
    r"(?:us|au|ca|nz|hk|[acr])?[$€£¥₹₩₽₺元]|(?<![a-z])(?:eur|euros?|usd|gbp|chf|cad|aud|nzd|brl|"
    r"cny|rmb|jpy|inr|mxn|zar|sek|nok|dkk|pln|czk|huf|kr\.?|zł|kč)(?![a-z])"
)
_CENTS = re.compile(
    r"¢|分|(?<![^\W\d_])(?:(?:euro)?(?:cents?|ct)|cts|centimes?|centavos?|c[eé]ntimos?|pence|"
    r"[öø]re|rp|rappen|c[€$]|(?:c|p|ceur)(?= ?(?:[/_)\]]|per\b|$)))(?![^\W\d_])"
)
_ENERGY = re.compile(r"(?:/ ?|per )?([kmg]w[ .·-]?h|(?<![a-z])wh(?![a-z])|[千兆]瓦时|度)")
_KWH_BY_PREFIX = {"k": 1, "千": 1, "度": 1, "m": 1000, "兆": 1000}
_SERIES = 0.9  # the share of equal intervals from which rows are a series, not tariff bands


@dataclass(frozen=True)
class Cover:
    """The time for which a dated tariff has prices, in seconds from its first midnight."""

    start: int
    end: int
    first_place: str
    last_place: str

    def require(self, times: Ints) -> None:
        if (times < self.start).any():
            raise InputError(
                f"{self.first_place}: the prices begin at {_moment(self.start)}, after the horizon "
                f"does, at {_moment(times.min())}. Day 1 is the first date. Add earlier rows."
            )
        if (times >= self.end).any():
            raise InputError(
                f"{self.last_place}: the prices end at {_moment(self.end)}, before the horizon "
                f"does, at {_moment(times.max() + 1)}. Add later rows, or shorten --hours."
            )


def read_prices(path: Path) -> tuple[dict[int, float], Cover | None]:
    """Each price by its start, in seconds from midnight; and if they are dated, their cover."""
    table = read_table(path, "time", "price", optional=("date", "unit"))
    times = table["time"]
    if re.search(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[+-])", plain(times.heading)):
        raise InputError(f"{table.header_place}: the column '{times.heading}' {UNIVERSAL}.")
    dates = times if is_date(times.cells[0]) else table.columns.get("date")
    starts = dated_times(dates, times) if dates else times.clock_times()
    prices = _per_kwh(table)
    _require_beginnings(times, starts)
    bands: dict[int, float] = {}
    for row, (start, price) in enumerate(zip(starts, prices, strict=True)):
        time = start if dates else start % DAY
        # A repeated midnight closes one day and opens the next. No clock is put back to it.
        if time in bands and (bands[time] != price or (dates and time % DAY)):
            kind = ", different" * (bands[time] != price)
            hint = " If clocks go back, add offsets from UTC, as in 02:00+01:00." * bool(dates)
            when = _moment(time) if dates else clock_text(time)
            raise InputError(f"{times.places[row]}: a second{kind} price for {when}.{hint}")
        bands[time] = price
    return bands, _cover(times, starts) if dates else None


def _moment(time: int) -> str:
    return f"{clock_text(time % DAY)} on day {time // DAY + 1}"


def _interval(starts: list[int]) -> int | None:
    """That of a series of hourly or shorter prices."""
    gaps = Counter(b - a for a, b in itertools.pairwise(sorted(set(starts))))
    usual, count = gaps.most_common(1)[0] if gaps else (0, 0)
    return usual if count >= max(2, _SERIES * gaps.total()) and usual <= HOUR else None


def _require_beginnings(times: Column, starts: list[int]) -> None:
    """Markets number the hours from 1 to 24, by their ends."""
    last = starts.index(max(starts))
    if min(starts) == _interval(starts) and starts[last] % DAY == 0 and last > 0:
        raise times.refuse(
            last,
            f"is ambiguous: rows from {clock_text(min(starts))} to 24:00 may give the end of each "
            "period. Give the time at which each price begins, from 00:00",
        )


def _cover(times: Column, starts: list[int]) -> Cover:
    """The last price of a series holds for one interval; the last of some bands, until midnight."""
    rows, interval = {start: row for row, start in enumerate(starts)}, _interval(starts)
    for before, start in itertools.pairwise(sorted(rows)):
        if start - before > interval if interval else start // DAY - before // DAY > 1:
            raise times.refuse(
                rows[start],
                f"follows a gap: the row before is for {_moment(before)}. Add the missing rows, "
                "or if clocks go forward, offsets from UTC, as in 03:00+02:00",
            )
    first, last = min(rows), max(rows)
    end = last + interval if interval else (last // DAY + 1) * DAY
    return Cover(first, end, times.places[rows[first]], times.places[rows[last]])


def _kwh(text: str, subject: str) -> int | None:
    """In the unit that this text names, if it names one. `subject` opens a message."""
    text = plain(text)
    if _CENTS.search(text):
        raise InputError(
            f"{subject} is in cents or pence, but costs are in whole units of a currency. "
            "Give prices such as 0.18 for 18 cents."
        )
    sizes = {_KWH_BY_PREFIX.get(unit[0]) for unit in _ENERGY.findall(text)}
    if len(sizes) > 1 or None in sizes:
        raise InputError(f"{subject} should be either per kWh or per MWh.")
    return sizes.pop() if sizes else None


def _per_kwh(table: Table) -> list[float]:
    prices = table["price"]
    headed = _kwh(prices.heading, f"{table.header_place}: the column '{prices.heading}'")
    notes = table["unit"].cells if "unit" in table.columns else [""] * len(prices.cells)
    sizes, currencies = [], set()
    for row, (cell, note) in enumerate(zip(prices.cells, notes, strict=True)):
        text = f"{cell} {note}".strip()
        own = _kwh(text, f"{prices.places[row]}: the price '{text}'")
        if own and headed and own != headed:
            raise prices.refuse(row, f"is in another unit than its heading, '{prices.heading}'")
        currencies |= set(_CURRENCY.findall(plain(cell)))
        if len(currencies) > 1:
            raise prices.refuse(row, "has another currency sign than an earlier row")
        sizes.append(own or headed)
    if None in sizes:
        if 1000 in sizes:
            raise prices.refuse(sizes.index(None), "has no unit, though others are per MWh")
        _require_plain_title(table)
    values = prices.numbers(lambda cell: _CURRENCY.sub("", _ENERGY.sub("", plain(cell))))
    # Through decimal text, so that 180.1 per MWh is the very number that 0.1801 per kWh is.
    return [
        float(f"{x / 1000:.15g}") if n == 1000 else x for x, n in zip(values, sizes, strict=True)
    ]


def _require_plain_title(table: Table) -> None:
    """A title may speak of other things than the price, so its unit is neither used nor ignored."""
    for place, line in table.title.items():
        text = plain(line)
        if "mwh" in text or any(len(x[0]) > 1 or "kwh" in text for x in _CENTS.finditer(text)):
            raise InputError(
                f"{place}: the title '{line}' suggests MWh or cents, but the header has no unit. "
                "Head the column 'price per kWh' or 'price per MWh'."
            )

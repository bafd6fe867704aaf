"""A forecast of the whole network's demand: factors on the model's, or flows in its place."""

import itertools
import re
from pathlib import Path

from consigne.hydraulics.network import Network
from consigne.hydraulics.units import DAY, HOUR, flow_units
from consigne.hydraulics.wall_clock import WallClock
from consigne.runtime.errors import InputError
from consigne.scenarios.clock_times import plain
from consigne.tables.choices import Choice
from consigne.tables.columns import Column, Table, read_table
from consigne.tables.headings import has_any, words
from consigne.tables.qualifiers import AREAS, is_quality
from consigne.tables.steps import Span, Steps, read_steps
from consigne.tables.time_columns import TimeColumns
from consigne.tables.time_of_use import is_calendar

_MOST_FACTOR = 10.0
_MOST_RATIO = 3.0  # of a forecast's volume to the model's, past which its unit is in doubt
_A_FACTOR = "should be a multiplier, such as 1.1. A flow needs its unit, as in 'demand (m3/h)'"
_PER_CENT = re.compile(r"%|per ?cent|pct")


def read_demand(path: Path, network: Network, wall: WallClock, horizon: int, origin: int) -> Steps:
    """As factors, from `origin` on. A flow is the mean that the consumption is scaled to."""
    table = read_table(path, "time", "factor", timed=True)
    if not (times := TimeColumns.of(table, bool(wall.zone))):
        raise InputError(f"{table.header_place}: no column holds times, such as 07:00.")
    others = times.others(table)
    for each in others.columns:
        if has_any(each.heading, f"{AREAS} junction") and each.distinct:
            raise InputError(
                f"{table.header_place}: a forecast scales the whole network's demand, so it cannot "
                f"use the column '{each.heading}'. Give the total, without that column."
            )
    column, unit = _values(others, network)

    def values(rows: Table) -> list[float]:
        own = rows.columns[column.position].called("flow" if unit else "factor")
        found = own.numbers(lambda cell: cell.removesuffix("%").strip())
        for row, (value, cell) in enumerate(zip(found, own.cells, strict=True)):
            found[row] = value / 100 if _PER_CENT.search(plain(own.heading + cell)) else value
            if value <= 0 or (not unit and found[row] > _MOST_FACTOR):
                raise own.refuse(row, "should be over 0" if unit else _A_FACTOR)
        return found

    steps = read_steps(table, times, values, wall, (origin, horizon), "flow" if unit else "factor")
    return (
        _as_factors(steps, unit, network, (origin, horizon), table.header_place) if unit else steps
    )


def _values(table: Table, network: Network) -> tuple[Column, float]:
    """The column, and the m3/s of its unit; or 0 for factors."""
    if factors := table.named("factor"):
        return factors, 0.0
    rest = [x for x in table.columns if x.distinct and not (is_quality(x) or is_calendar(x))]
    rest = [x for x in rest if not has_any(x.heading, "unit units")]
    likely = [x for x in rest if has_any(x.heading, "demand flow forecast")] or rest
    if len(likely) != 1:
        names = [x.heading for x in likely]
        raise Choice().refusal(names, "columns, and none is headed 'factor'", table.header_place)
    units = table.named("unit")
    text = plain(" ".join([likely[0].heading, *(units.distinct if units else ())]))
    text = re.sub(r"/(h|d|s)(?:r|our|ay|ec)\b", r"/\1", re.sub(r"[ _]per[ _]", "/", text))
    found = {
        si for name, si in flow_units().items() if re.search(rf"(?<![a-z]){name}(?![a-z])", text)
    }
    if len(found) == 1:
        return likely[0], found.pop()
    if words(text) <= {"flow", "total"}:
        return likely[0], network.units.flow.si
    raise InputError(
        f"{table.header_place}: the column '{likely[0].heading}' has no one unit of flow. Head it "
        "'factor', or give its unit, as in 'demand (m3/h)'."
    )


def _as_factors(flows: Steps, unit: float, network: Network, span: Span, place: str) -> Steps:
    bands, start, end, (origin, horizon) = flows.bands, flows.wall.start, flows.end, span
    if end is None:
        days = range(-DAY, start + horizon + DAY, DAY)
        bands = {day + time: flow for day in days for time, flow in bands.items()}
        end = days[-1] + DAY + min(flows.bands)
    factors, totals = {}, [0.0, 0.0]
    for first, last in itertools.pairwise([*sorted(bands), end]):
        if first < start + horizon and last > start + origin:
            volume = bands[first] * unit * (last - first)
            if (own := network.demand_volume(first - start, last - start)) <= 0:
                when = flows.wall.text(max(first - start, 0))
                raise InputError(f"{place}: the model has no demand to scale at {when}.")
            factors[first], reached = volume / own, last
            totals = [totals[0] + volume, totals[1] + own]
    if not 1 / _MOST_RATIO < (ratio := totals[0] / totals[1]) < _MOST_RATIO:
        mean = totals[1] / (reached - min(factors)) * HOUR
        raise InputError(
            f"{place}: the forecast is {ratio:.3g} times the model's demand of {mean:,.0f} m3/h. "
            "Check its unit, and that it is for the whole network."
        )
    return Steps(factors, reached, flows.wall, flows.notes, flows.warnings)

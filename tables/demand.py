"""A forecast of the whole network's demand: factors on the model's, or flows in its place."""

import itertools
import re
from pathlib import Path

import numpy as np

from consigne.hydraulics.network import Network
from consigne.hydraulics.units import DAY, HOUR, flow_units
from consigne.hydraulics.wall_clock import WallClock
from consigne.runtime.errors import InputError
from consigne.scenarios.clock_times import plain
from consigne.tables.columns import NO_HINTS, Column, Hints, Table, read_table
from consigne.tables.headings import Choice, has, rank, words
from consigne.tables.prices import AREAS
from consigne.tables.steps import Span, Steps, read_steps
from consigne.tables.time_columns import kind_of
from consigne.tables.time_of_use import is_calendar

_MOST_FACTOR = 10.0
_MOST_RATIO = 3.0  # of a forecast's volume to the model's, past which its unit is in doubt
_A_FACTOR = "should be a multiplier, such as 1.1. A flow needs its unit, as in 'demand (m3/h)'"


def read_demand(
    path: Path,
    network: Network,
    wall: WallClock,
    horizon: int,
    origin: int,
    hints: Hints = NO_HINTS,
) -> Steps:
    """Read factors from `origin` on. A flow is the mean that the consumption is scaled to."""
    table = read_table(path, "time", "factor", hints=hints._replace(price_timezone=None))
    column, unit = _value_column(table, network)
    values, span = column.floats(lambda cell: cell.removesuffix("%")), (origin, horizon)
    is_share = [bool(re.search(r"(?i)%|per ?cent|pct", column.heading + x)) for x in column.cells]
    values = np.where(is_share, values / 100, values)
    column.forbid(values <= 0, "should be over 0")
    column.forbid(np.array(is_share) if unit else values > _MOST_FACTOR, _A_FACTOR)
    steps = read_steps(table, {column: values}, wall, span, column.name)
    return _as_factors(steps, unit, network, span, table.header_place) if unit else steps


def _value_column(table: Table, network: Network) -> tuple[Column, float]:
    """Return the column of values, and the m3/s of its unit; or 0 for factors."""
    place, units = table.header_place, table.named("unit")
    rest = [x for x in table.without(units).columns if x.sample and not kind_of(x)]
    for each in (x for x in rest if has(x.heading, f"{AREAS}|junction") and not _units(x.heading)):
        cause = f"a forecast is for the whole network, so it cannot use the column '{each.heading}'"
        raise InputError(f"{place}: {cause}. Give the total, without that column.")
    rest = [x for x in rest if not (x.is_quality or is_calendar(x))]
    names = "factor|multiplier|demand|flow|forecast"
    likely = [x for x in rest if has(x.heading, names) or _units(x.heading)] or rest
    if len(likely) != 1 or has(likely[0].heading, AREAS):
        raise Choice().refusal([x.heading for x in likely], "columns of a network's demand", place)
    text = " ".join([likely[0].heading, *(units.distinct if units else ())])
    found = _units(text)
    if len(found) == 1:
        return likely[0].called("flow"), found.pop()
    if rank(text, "factor") and not found:
        return likely[0].called("factor"), 0.0
    if {*words(text)} <= {"flow", "total"}:
        return likely[0].called("flow"), network.units.flow.si
    cure = "Head it 'factor', or give its unit, as in 'demand (m3/h)'"
    raise InputError(f"{place}: the column '{likely[0].heading}' has no one unit of flow. {cure}.")


def _units(text: str) -> set[float]:
    text = re.sub(r"/(h|d|s)(?:r|our|ay|ec)\b", r"/\1", re.sub(r"[ _]per[ _]", "/", plain(text)))
    return {si for x, si in flow_units().items() if re.search(rf"(?<![a-z]){x}(?![a-z])", text)}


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
    ratio = totals[0] / totals[1]
    if not 1 / _MOST_RATIO < ratio < _MOST_RATIO:
        mean = totals[1] / (reached - min(factors)) * HOUR
        raise InputError(
            f"{place}: the forecast is {ratio:.3g} times the model's demand of {mean:,.0f} m3/h. "
            "Check its unit, and that it is for the whole network."
        )
    return Steps(factors, reached, flows.wall, flows.notes, flows.warnings)

"""Measured levels: a row for each tank, or a historian's export in long or wide form."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from consigne.hydraulics.aquifers import AREA
from consigne.hydraulics.network import Tank
from consigne.hydraulics.system import System
from consigne.hydraulics.units import CUBIC_FOOT, DAY, HOUR, LENGTHS
from consigne.hydraulics.wall_clock import WallClock
from consigne.runtime.arrays import Floats, Ints
from consigne.runtime.errors import InputError, require_known
from consigne.scenarios.clock_times import plain
from consigne.tables.columns import Column, Table, read_table, unmarked
from consigne.tables.headings import has_any, words
from consigne.tables.moments import Moments
from consigne.tables.qualifiers import is_quality, is_trusted
from consigne.tables.spellings import parse_number
from consigne.tables.time_columns import TimeColumns

_SLIGHT = 0.05  # of a tank's height: how far out of range a gauge may read
# Historians store a level only when it changes, so an older one may hold; but hardly for long.
_FRESH, _STALE = HOUR, 12 * HOUR
_SHARES, _VOLUMES = {"%", "percent", "pct"}, {"m3": 1.0, "ft3": CUBIC_FOOT, "ml": 1000.0}
_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
_AFTER_NUMBER = re.compile(r"(?<=\d) ?(%|[a-df-z][a-z]*3?)$")


@dataclass(frozen=True)
class _Gauge:
    """One store's readings."""

    values: Column
    rows: Ints
    units: Column | None
    qualities: list[Column]

    def fault(self, row: int) -> str:
        if bad := [x for x in self.qualities if not is_trusted(x, row)]:
            return f"has a reading whose {bad[0].heading} is '{bad[0].cells[row]}'"
        if parse_number(_AFTER_NUMBER.sub("", plain(cell := self.values.cells[row]))):
            return ""
        return f"reads '{cell}', which is not a number" if cell else "has no level"


def read_levels(
    path: Path, system: System, tags: Mapping[str, str], origin: int
) -> tuple[Floats, list[str]]:
    """Each store's level `origin` seconds into the day, and warnings. An aquifer gives a volume."""
    table, stores = read_table(path, "tank", "level", timed=True), {x.id: x for x in system.stores}
    for tag, name in tags.items():
        require_known(name, stores, "tank", f"tags.{tag}")
    names, wall = {name: name for name in stores} | dict(tags), system.clock.wall
    times = TimeColumns.of(
        table.without(*(x for x in table.columns if x.heading in names)), bool(wall.zone)
    )
    others = times.others(table) if times else table
    is_wide = times and any(_tag(x.heading, names) for x in others.columns)
    gauges = dict(_wide(others, names) if is_wide else _long(others, names, bool(times)))
    if missing := [name for name in stores if name not in gauges]:
        cure = " To read a tag as a tank, add it to the scenario's [tags]." * bool(times)
        raise InputError(f"{path} gives no level for tank {', '.join(missing)}.{cure}")
    ages, warnings = np.zeros(len(table.columns[0].cells), np.int64), list[str]()
    if times and gauges:
        moments = times.moments(table, wall, periods=False)
        ages, wall = _ages(moments, gauges.values(), wall, origin)
        warnings += moments.doubts(wall)
    levels = []
    for name, store in stores.items():
        row = _last_good(name, gauges[name], ages, wall.text(origin), warnings)
        levels.append(_level(store, gauges[name], row, system, warnings))
    return np.array(levels), warnings


def _tag(heading: str, names: Mapping[str, str]) -> str | None:
    """The store whose level a column holds. A unit or the word 'level' may follow its tag."""
    bare = _BRACKETS.sub("", text := unmarked(heading))
    forms = (text, bare, re.sub(r"[ ._-](level|value)$", "", bare, flags=re.I))
    return next((names[form] for form in forms if form in names), None)


def _wide(table: Table, names: Mapping[str, str]) -> Iterator[tuple[str, _Gauge]]:
    qualities = [x for x in table.columns if is_quality(x) and not _tag(x.heading, names)]
    general = {"quality", "status", "data", "questionable", "flag"}
    seen = set()
    for column in table.columns:
        if name := _tag(column.heading, names):
            if name in seen:
                raise InputError(f"{table.header_place}: two columns are for tank {name}.")
            seen.add(name)
            tag = words(_BRACKETS.sub("", column.heading)) - {"level", "value"}
            own = [x for x in qualities if words(x.heading) - general - {"level"} in (tag, set())]
            if len(qualities) > 1:  # those with one heading each follow their own column
                own = [
                    x for x in own if words(x.heading) & tag or x.position == column.position + 1
                ]
            rows = np.flatnonzero(np.array(column.cells, dtype=object) != "")
            units = table.without(*(x for x in table.columns if _tag(x.heading, names))).named(
                "unit"
            )
            yield name, _Gauge(column.called("level"), rows, units, own)


def _long(table: Table, names: Mapping[str, str], is_history: bool) -> Iterator[tuple[str, _Gauge]]:
    """A history may hold other tags than the tanks'."""
    qualities = list(filter(is_quality, table.columns))
    table = table.without(*qualities)
    values, units = table["level"], table.named("unit")
    rest = table.without(values, units)
    holding = (x for x in rest.columns if not names.keys().isdisjoint(map(unmarked, x.distinct)))
    tanks = (next(holding, None) if is_history else None) or rest["tank"]
    tanks = tanks.called("tank")
    for column in table.without(tanks, values, units).columns:
        if has_any(column.heading, "day days zone") and len(column.distinct) > 1 and not is_history:
            raise InputError(
                f"{table.header_place}: levels cannot use the column '{column.heading}'. Give one "
                "row for each tank, or a time for each reading."
            )
    rows: dict[str, list[int]] = {}
    for row, tag in enumerate(tanks.ids()):
        if not is_history:
            require_known(tag, names, "tank", tanks.place(row))
        if tag in names:
            rows.setdefault(names[tag], []).append(row)
    for name, own in rows.items():
        yield name, _Gauge(values, np.array(own), units, qualities)


def _ages(
    moments: Moments, gauges: Collection[_Gauge], wall: WallClock, origin: int
) -> tuple[Ints, WallClock]:
    """The seconds from each reading to the start, and the clock with the history's date."""
    if not moments.is_dated:
        return (wall.local(origin) - moments.local + _STALE) % DAY - _STALE, wall
    if not wall.day:
        wall = moments.anchored(wall)
        lag = origin + _FRESH - moments.elapsed(wall)  # clocks may have changed since the first
        days, is_recent = -(lag // DAY), lag % DAY <= _STALE + _FRESH
        whole = set.intersection(*({*days[x.rows][is_recent[x.rows]].tolist()} for x in gauges))
        if len(whole) > 1:
            raise InputError(
                f"{moments.column.file} holds levels for {wall.time(origin)} on several days. Give "
                "the day on which the horizon starts, with --date YYYY-MM-DD."
            )
        wall = replace(
            wall, day=wall.day + max(whole or days[is_recent].tolist() or [int(days.max()) - 1])
        )
    wall = moments.anchored(wall)
    return origin - moments.elapsed(wall), wall


def _last_good(name: str, gauge: _Gauge, ages: Ints, start: str, warnings: list[str]) -> int:
    rows = gauge.rows[ages[gauge.rows] >= 0]
    if not len(rows):
        raise InputError(
            f"{gauge.values.file} has no reading of tank {name} by the start, at {start}. To start "
            "when it was read, give that time with --at HH:MM."
        )
    rows = rows[np.argsort(ages[rows], kind="stable")].tolist()
    fault, place = gauge.fault(rows[0]), gauge.values.place(rows[0])
    row = (
        next((k for k in rows if ages[k] <= _FRESH and not gauge.fault(k)), None)
        if fault
        else rows[0]
    )
    if row is None:
        raise InputError(f"{place}: tank {name} {fault}.")
    twins = (k for k in rows if ages[k] == ages[row] and k != row and not gauge.fault(k))
    if (
        twin := next((k for k in twins if gauge.values.cells[k] != gauge.values.cells[row]), None)
    ) is not None:
        raise InputError(f"{gauge.values.place(twin)}: tank {name} has a level already.")
    age = f"{ages[row] / HOUR:.1f} h before the start, at {start}"
    if ages[row] > _STALE:
        raise InputError(
            f"{place}: the last reading of tank {name} is from {age}. Give a later one, or check "
            "--date and --at."
        )
    if fault:
        warnings.append(f"{place}: tank {name} {fault}, so the reading before it is used.")
    if ages[row] > _FRESH:
        warnings.append(f"The level of tank {name} was read {age}.")
    return row


def _unit(gauge: _Gauge, row: int) -> str:
    """That of the cell, of its row or of its heading; or empty."""
    heading, known = plain(gauge.values.heading), {*LENGTHS, *_SHARES, *_VOLUMES}
    brackets = _BRACKETS.search(heading)
    after = _AFTER_NUMBER.search(plain(gauge.values.cells[row]))
    last = re.search(r"(?:level|value)(?:[ _]in)?[ _]?(%|[a-z]+3?)$", heading)
    found = [
        after and after[1],
        gauge.units and plain(gauge.units.cells[row]),
        brackets and brackets[1],
    ]
    named = [re.sub(r"^% .*|^per cent", "%", x) for x in found if x]
    named += [last[1]] if last and last[1] in known else []
    if unknown := [x for x in named if x not in known]:
        raise gauge.values.refuse(
            row, f"is in '{unknown[0]}', and should be in m, cm, mm, ft, in or %"
        )
    if len({"%" if x in _SHARES else LENGTHS.get(x, x) for x in named}) > 1:
        raise gauge.values.refuse(row, f"has two units: {' and '.join(named)}")
    return named[0] if named else ""


def _level(store: Tank, gauge: _Gauge, row: int, system: System, warnings: list[str]) -> float:
    units, name, unit = system.network.units, store.id, _unit(gauge, row)
    usual = units.volume if store.underground else units.length
    sizes = {x: size / AREA for x, size in _VOLUMES.items()} if store.underground else LENGTHS
    # The other readings may be needed to tell a decimal mark from one of thousands.
    sound = [row, *(k for k in range(min(len(gauge.values.cells), 100)) if not gauge.fault(k))]
    value = gauge.values.rows(sound).numbers(lambda cell: _AFTER_NUMBER.sub("", plain(cell)))[0]
    zero, scale = 0.0, usual.si / (AREA if store.underground else 1)
    if unit in _SHARES:
        zero, scale = store.min_level, (store.max_level - store.min_level) / 100
    elif unit and not (scale := sizes.get(unit, 0.0)):
        kind = "an aquifer's volume" if store.underground else "a tank's level"
        raise gauge.values.refuse(row, f"is in {unit}, which cannot be {kind}")
    low, high = ((x - zero) / scale for x in (store.min_level, store.max_level))
    level, room = zero + min(max(value, low), high) * scale, f"{low:.6g} to {high:.6g}"
    if (excess := max(low - value, value - high) / max(high - low, 1e-9)) > _SLIGHT:
        cause = f"is absurd for tank {name}, which holds {room} {unit or usual.name}"
        raise gauge.values.refuse(row, cause)
    if excess > 1e-6:
        warnings.append(
            f"Tank {name} reads {value:g}, outside its {room}, and is taken at that limit."
        )
    if level < system.reserves.get(name, 0):
        warnings.append(f"Tank {name} is under its reserve, and is held to its level instead.")
    return level

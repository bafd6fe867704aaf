"""The problem that is left partway through the day, from what was measured and what was done."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hydraulics.aquifers import AREA
from hydraulics.arrays import Floats
from hydraulics.editing.rewriting import restarted, with_demand
from hydraulics.errors import InputError, require_known
from hydraulics.system import System
from hydraulics.units import DAY, HOUR, clock_text
from scenarios.model.case import Case, build_case
from scenarios.model.duties import Changes
from scenarios.model.ends import Ends
from scenarios.model.problem import Problem
from scenarios.model.tariff import Tariff
from scenarios.model.terms import Terms
from scenarios.reading.spellings import parse_number
from scenarios.reading.tables import read_table

_SLIGHT = 0.05  # of a tank's height: how far out of range a gauge may read
_MOST_FACTOR = 10.0


@dataclass(frozen=True)
class Situation:
    origin: int  # s into the day
    levels: Floats  # of every store
    past: Mapping[str, Changes] = field(default_factory=dict)
    peak: float = 0.0  # kW, so far
    demand: Tariff | None = None  # factors, by clock time
    daily: bool = True  # or else they are by the seconds from `origin`, and do not repeat


def rest_of(day: Case, terms: Terms, now: Situation, horizon: int | None = None) -> Case:
    """Up to `horizon`, or the day's own. End levels and minimum pressures stay the day's."""
    whole, ends = day.problem.system, day.problem.ends
    seconds, units = (horizon or whole.clock.horizon) - now.origin, whole.network.units
    levels = dict(zip((store.id for store in whole.stores), now.levels.tolist(), strict=True))
    network = restarted(whole, now.origin, {name: levels[name] for name in whole.network.tanks})
    if demand := now.demand:
        first = network.times.start_clock * now.daily
        starts, factors = np.array(demand.starts), np.array(demand.prices)
        network = with_demand(
            network,
            lambda t: (
                demand.at(first + t) if now.daily else factors[starts.searchsorted(t, "right") - 1]
            ),
            [DAY, *(starts - first).tolist()]
            if now.daily and len(starts) > 1
            else starts[1:].tolist(),
            seconds,
        )
    aquifers = {
        name: each.model_copy(
            update={
                "volume": min(
                    max(levels[name] * AREA / units.volume.si, each.min_volume), each.max_volume
                )
            }
        )
        for name, each in terms.aquifers.items()
    }
    reserves = {k: min(v, levels[k] / units.length.si) for k, v in terms.reserves.items()}
    terms = replace(terms, hours=seconds / HOUR, aquifers=aquifers, reserves=reserves)
    case = build_case(network, terms, now.origin)
    system = replace(case.problem.system, min_pressures=whole.min_pressures, paid_peak=now.peak)
    duties = {
        name: duty.after(now.past.get(name, ()), system.clock)
        for name, duty in case.problem.duties.items()
    }
    problem = Problem(system, Ends(system.stores, ends.lows, ends.highs, ends.volume), duties)
    return replace(case, problem=problem, excused=day.excused)


def read_levels(path: Path, system: System) -> tuple[Floats, list[str]]:
    """Each store's level, and a warning for each one clipped. An aquifer's is a volume."""
    table, units = read_table(path, "tank", "level"), system.network.units
    stores, given, warnings = {store.id: store for store in system.stores}, dict[str, float](), []
    for row, name in enumerate(table["tank"].ids()):
        if parse_number(cell := table["level"].cells[row]) is None:
            reading = f"reads '{cell}', which is not a number" if cell else "has no level"
            raise InputError(f"{table['level'].places[row]}: tank {name} {reading}.")
    for row, (name, value) in enumerate(
        zip(table["tank"].ids(), table["level"].numbers(), strict=True)
    ):
        require_known(name, stores, "tank", table["tank"].places[row])
        if name in given:
            raise table["tank"].refuse(row, "has a level already")
        store = stores[name]
        scale = units.volume.si / AREA if store.underground else units.length.si
        low, high = store.min_level / scale, store.max_level / scale
        given[name], room = min(max(value, low), high) * scale, f"{low:.6g} to {high:.6g}"
        if (excess := max(low - value, value - high) / max(high - low, 1e-9)) > _SLIGHT:
            unit = (units.volume if store.underground else units.length).name
            raise table["level"].refuse(
                row, f"is absurd for tank {name}, which holds {room} {unit}"
            )
        if excess > 1e-6:
            warnings.append(
                f"Tank {name} reads {value:g}, outside its {room}, and is taken at that limit."
            )
        if given[name] < system.reserves.get(name, 0):
            warnings.append(f"Tank {name} is under its reserve, and is held to its level instead.")
    if missing := [name for name in stores if name not in given]:
        raise InputError(f"{path} gives no level for tank {', '.join(missing)}.")
    return np.array([given[name] for name in stores]), warnings


def read_demand(path: Path) -> Tariff:
    """Each factor holds from its clock time until the next, as a price does."""
    table, bands = read_table(path, "time", "factor"), dict[int, float]()
    rows = zip(table["time"].clock_times(), table["factor"].numbers(), strict=True)
    for row, (time, factor) in enumerate(rows):
        if not 0 < factor <= _MOST_FACTOR:
            raise table["factor"].refuse(row, "should be a multiplier, such as 1.1")
        if bands.setdefault(time % DAY, factor) != factor:
            raise table["factor"].refuse(row, f"is the second for {clock_text(time % DAY)}")
    return Tariff.of(bands)

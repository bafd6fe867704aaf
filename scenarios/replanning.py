"""The problem that is left partway through the day, from what was measured and what was done."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from consigne.hydraulics.aquifers import AREA
from consigne.hydraulics.inp.rewriting import restarted, with_demand
from consigne.hydraulics.system import StationStarts
from consigne.hydraulics.units import DAY, HOUR
from consigne.runtime.arrays import Floats
from consigne.scenarios.case import Case, priced_case
from consigne.scenarios.duties import Changes, starts_in
from consigne.scenarios.ends import Ends
from consigne.scenarios.problem import Problem
from consigne.scenarios.safety import with_service, with_stresses
from consigne.scenarios.tariff import Tariff
from consigne.scenarios.terms import Terms


@dataclass(frozen=True)
class Situation:
    origin: int  # s into the day
    levels: Floats  # of every store
    past: Mapping[str, Changes] = field(default_factory=dict)
    peak: float = 0.0  # kW, so far
    demand: Tariff | None = None  # its `prices` are factors on the demand, by clock time
    daily: bool = True  # or else they are by the seconds from `origin`, and do not repeat
    reserves: dict[str, float] = field(default_factory=dict)  # m, in place of the day's


def rest_of(
    day: Case, terms: Terms, now: Situation, horizon: int | None = None, deadline: float = math.inf
) -> Case:
    """Return the case from `now` up to `horizon`, or the day's own. It is as safe as the day's.

    End levels and minimum pressures stay the day's. Only a service pressure is lowered, where the
    file's own operation no longer keeps it from these levels and under this demand.
    """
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
    floors = whole.reserves | now.reserves
    reserves = {k: min(v, levels[k]) / units.length.si for k, v in floors.items()}
    terms = replace(terms, hours=seconds / HOUR, aquifers=aquifers, reserve=(), reserves=reserves)
    case = priced_case(network, terms, day.tariffs, now.origin, deadline)
    system = replace(
        case.problem.system,
        min_pressures=day.problem.given_pressures,
        paid_peak=now.peak,
        station_starts=tuple(_left(each, now) for each in case.problem.system.station_starts),
    )
    ends = Ends(system.stores, ends.lows, ends.highs, ends.volume)
    problem = Problem(system, ends, case.problem.duties)
    case = replace(case, problem=problem, excused=day.excused, under_reserve=day.under_reserve)
    if day.problem.modelled_pressures is not None:
        case = with_service(case, terms, day.problem)
    duties = {
        name: duty.after(now.past.get(name, ()), system.clock)
        for name, duty in case.problem.duties.items()
    }
    case = replace(case, problem=replace(case.problem, duties=duties))
    # Its end levels under a stress are the day's too, whatever the own operation does from here.
    return with_stresses(case, replace(terms, end_level="start"), day.problem.stresses, deadline)


def _left(station: StationStarts, now: Situation) -> StationStarts:
    made = sum(starts_in(now.past.get(pump, ())) for pump in station.pumps)
    return replace(station, most=max(station.most - made, 0))

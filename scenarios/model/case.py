"""Putting a problem together, from a network and the user's terms."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.epanet.recording import Replay
from hydraulics.epanet.replay import replay
from hydraulics.errors import InputError, require_known
from hydraulics.network import Kind, Network, Pump
from hydraulics.system import Clock, System
from hydraulics.units import HOUR
from scenarios.model.ends import build_ends
from scenarios.model.limits import build_caps, build_duties, require_consistent
from scenarios.model.pressures import parse_pressures
from scenarios.model.problem import Problem
from scenarios.model.supply import (
    aquifer_ends,
    build_aquifers,
    exclusive_groups,
    plant_tariffs,
)
from scenarios.model.tariff import Tariffs, read_tariff
from scenarios.model.terms import Terms
from scenarios.reading.size import require_manageable


@dataclass(frozen=True)
class Case:
    """A problem, with what the user should know about how it was set."""

    problem: Problem
    tariffs: Tariffs
    baseline: Replay  # the file's own operation, with every junction of the problem watched
    excused: dict[str, float]  # junction -> the lower minimum pressure that it is held to
    replay_seconds: float = 0.0  # that EPANET took over the baseline


def build_case(network: Network, terms: Terms, origin: int = 0) -> Case:
    """`origin` is how much of the day has gone, for a network that starts partway through it."""
    if not network.pumps:
        raise InputError(f"{network.source.name} has no pump, so there is nothing to schedule.")
    tariffs = Tariffs(
        read_tariff(terms.tariff) if terms.tariff else None, plant_tariffs(terms.plants)
    )
    minimums = parse_pressures("--min-pressure", terms.min_pressure, 0, network)
    maximums = parse_pressures("--max-pressure", terms.max_pressure, math.inf, network)
    clock = replace(_clock(network, terms, tariffs), origin=origin)
    require_manageable(network, clock)
    for source in terms.treatment:
        require_known(source, network.reservoirs, "reservoir", "treatment")
    served = [name for name, junction in network.junctions.items() if junction.has_demand]
    capped = served if math.isfinite(maximums.general) else []
    charge = terms.demand_charge
    system = System(
        network=network,
        clock=clock,
        scheduled=_scheduled(network, terms.valve, terms.leave),
        prices=_prices(network, clock, tariffs),
        min_pressures=dict.fromkeys(served, minimums.general),
        never_full=terms.never_full,
        max_pressures=dict.fromkeys(capped, maximums.general) | maximums.named,
        reserves=_reserves(network, terms.reserves),
        treatment=dict(terms.treatment),
        plants=exclusive_groups(network, terms.plants),
        demand_charge=network.options.demand_charge if charge is None else charge,
    )
    system = replace(system, power_caps=build_caps(system, terms))
    require_consistent(system, duties := build_duties(system, terms))
    system = replace(system, aquifers=build_aquifers(system, terms.aquifers))
    began, baseline = time.monotonic(), replay(system, None)
    seconds = time.monotonic() - began
    own_settings = baseline.step_settings(clock).T[len(system.scheduled) :]
    system = replace(system, own_settings=dict(zip(system.operated, own_settings, strict=True)))
    excused = minimums.excused(dict(zip(served, baseline.lowest_pressures.tolist(), strict=True)))
    system = replace(system, min_pressures=system.min_pressures | excused | minimums.named)
    if len(system.min_pressures) > len(served):
        baseline = replay(system, None)
    _require_room(system)
    own = baseline.levels[-1, : len(network.tanks)]
    ends = build_ends(network, terms.end_level, own, terms.end_levels, terms.end_volume)
    ends = ends.with_aquifers(system.aquifers, aquifer_ends(network, terms.aquifers))
    return Case(Problem(system, ends, duties), tariffs, baseline, excused, seconds)


def _reserves(network: Network, levels: Mapping[str, float]) -> dict[str, float]:
    unit = network.units.length
    for name, level in levels.items():
        require_known(name, network.tanks, "tank", "reserves")
        if level * unit.si > (start := network.tanks[name].level) + 1e-9:
            raise InputError(
                f"reserves.{name} should be at most the tank's first level, {unit.show(start)}, "
                f"not {level:g}."
            )
    return {name: level * unit.si for name, level in levels.items()}


def _require_room(system: System) -> None:
    show = system.network.units.pressure.show
    for name, most in system.max_pressures.items():
        if most < (least := system.min_pressures.get(name, -math.inf)):
            raise InputError(
                f"--max-pressure: {show(most)} at junction {name} is under its minimum, "
                f"{show(least)}."
            )


def require_prices(case: Case) -> None:
    system = case.problem.system
    if not system.demand_charge and not any(
        prices.any() for prices in (*system.prices.values(), system.treatment_prices)
    ):
        origin = (
            "The tariff" if case.tariffs.starts else f"The [ENERGY] of {system.network.source.name}"
        )
        raise InputError(
            f"{origin} prices electricity at zero all day, so every schedule is free. "
            "Give prices with --tariff FILE.csv: a header time,price, then rows such as 07:00,0.18."
        )


def _clock(network: Network, terms: Terms, tariffs: Tariffs) -> Clock:
    times, horizon, step = network.times, round(terms.hours * HOUR), round(terms.step * 60)
    changes = (start - times.start_clock for start in tariffs.starts)
    slot = math.gcd(
        step, horizon, times.report_step, times.pattern_step, times.pattern_start, *changes
    )
    return Clock(horizon, step, slot)


def _scheduled(network: Network, valves: tuple[str, ...], left: tuple[str, ...]) -> tuple[str, ...]:
    for name in left:
        require_known(name, network.links, "link", "--leave")
        if name in valves:
            raise InputError(f"Limits contradict each other: --valve and --leave both name {name}.")
    for name in valves:
        require_known(name, network.links, "valve or pipe", "--valve")
        if network.links[name].kind == Kind.CHECK_VALVE:
            raise InputError(f"--valve: {name} is a check valve, which EPANET cannot control.")
    links = (name for name in (*network.pumps, *network.switched, *valves) if name not in left)
    if not (scheduled := tuple(dict.fromkeys(links))):
        raise InputError("--leave names every pump, so there is nothing to schedule.")
    return scheduled


def _prices(network: Network, clock: Clock, tariffs: Tariffs) -> dict[str, Floats]:
    slots = np.arange(0, clock.horizon, clock.slot)

    def of_pump(name: str, pump: Pump) -> Floats:
        if tariff := tariffs.of(name):
            # The last second too, which a dated tariff must cover.
            return tariff.at(np.append(slots, clock.horizon - 1) + network.times.start_clock)[:-1]
        return pump.price * np.array(
            [network.multiplier(pump.price_pattern, t) for t in slots.tolist()]
        )

    return {name: of_pump(name, pump) for name, pump in network.pumps.items()}

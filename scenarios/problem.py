"""The problem to solve, put together from a network and the user's terms."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.errors import InputError, require_known
from hydraulics.network import Kind, Network, Pump
from hydraulics.replay import Replay, replay
from hydraulics.system import Clock, System
from hydraulics.units import HOUR
from scenarios.ends import Ends, Interval, build_ends
from scenarios.pressures import parse_pressures
from scenarios.size import require_manageable
from scenarios.supply import (
    AquiferTerms,
    PlantTerms,
    aquifer_ends,
    build_aquifers,
    exclusive_groups,
    plant_tariffs,
)
from scenarios.tariff import Tariffs, read_tariff


@dataclass(frozen=True)
class Terms:
    """The problem's options, by their public names."""

    tariff: Path | None = None
    hours: float = 24
    step: float = 60  # minutes
    min_pressure: tuple[str, ...] = ()
    max_starts: int | None = None
    end_level: str = "start"
    end_levels: Mapping[str, Interval] = field(default_factory=dict)
    end_volume: Interval | None = None
    never_full: bool = False
    valve: tuple[str, ...] = ()
    max_pressure: tuple[str, ...] = ()
    reserves: Mapping[str, float] = field(default_factory=dict)
    treatment: Mapping[str, float] = field(default_factory=dict)
    plants: Mapping[str, PlantTerms] = field(default_factory=dict)
    aquifers: Mapping[str, AquiferTerms] = field(default_factory=dict)


@dataclass(frozen=True)
class Problem:
    """For the whole network or for a piece of it."""

    system: System
    ends: Ends
    max_starts: int | None = None

    def piece(
        self, nodes: Collection[str], links: Collection[str], ports: tuple[str, ...]
    ) -> "Problem":
        system = self.system.piece(nodes, links, ports)
        ends = self.ends.of_tanks({store.id for store in system.stores})
        return Problem(system, ends, self.max_starts)


@dataclass(frozen=True)
class Case:
    """A problem, with what the user should know about how it was set."""

    problem: Problem
    tariffs: Tariffs
    baseline: Replay  # the file's own operation, with every junction of the problem watched
    excused: dict[str, float]  # junction -> the lower minimum pressure that it is held to


def build_case(network: Network, terms: Terms) -> Case:
    if not network.pumps:
        raise InputError(f"{network.source.name} has no pump, so there is nothing to schedule.")
    tariffs = Tariffs(
        read_tariff(terms.tariff) if terms.tariff else None, plant_tariffs(terms.plants)
    )
    minimums = parse_pressures("--min-pressure", terms.min_pressure, 0, network)
    maximums = parse_pressures("--max-pressure", terms.max_pressure, math.inf, network)
    clock = _clock(network, terms, tariffs)
    require_manageable(network, clock)
    for source in terms.treatment:
        require_known(source, network.reservoirs, "reservoir", "treatment")
    served = [name for name, junction in network.junctions.items() if junction.has_demand]
    capped = served if math.isfinite(maximums.general) else []
    system = System(
        network=network,
        clock=clock,
        scheduled=_scheduled(network, terms.valve),
        prices=_prices(network, clock, tariffs),
        min_pressures=dict.fromkeys(served, minimums.general),
        never_full=terms.never_full,
        max_pressures=dict.fromkeys(capped, maximums.general) | maximums.named,
        reserves=_reserves(network, terms.reserves),
        treatment=dict(terms.treatment),
        plants=exclusive_groups(network, terms.plants),
    )
    system = replace(system, aquifers=build_aquifers(system, terms.aquifers))
    baseline = replay(system, None)
    excused = minimums.excused(dict(zip(served, baseline.lowest_pressures.tolist(), strict=True)))
    system = replace(system, min_pressures=system.min_pressures | excused | minimums.named)
    if len(system.min_pressures) > len(served):
        baseline = replay(system, None)
    _require_room(system)
    own = baseline.levels[-1, : len(network.tanks)]
    ends = build_ends(network, terms.end_level, own, terms.end_levels, terms.end_volume)
    ends = ends.with_aquifers(system.aquifers, aquifer_ends(network, terms.aquifers))
    return Case(Problem(system, ends, terms.max_starts), tariffs, baseline, excused)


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
    if not any(prices.any() for prices in (*system.prices.values(), system.treatment_prices)):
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


def _scheduled(network: Network, valves: tuple[str, ...]) -> tuple[str, ...]:
    for name in valves:
        require_known(name, network.links, "valve or pipe", "--valve")
        if network.links[name].kind == Kind.CHECK_VALVE:
            raise InputError(f"--valve: {name} is a check valve, which EPANET cannot control.")
    return tuple(dict.fromkeys((*network.pumps, *network.switched, *valves)))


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

"""The problem to solve, put together from a network and the user's terms."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.errors import InputError, require_known
from hydraulics.network import Kind, Network
from hydraulics.replay import Replay, replay
from hydraulics.system import Clock, System
from hydraulics.units import HOUR
from scenarios.ends import Ends, Interval, build_ends
from scenarios.pressures import parse_min_pressures
from scenarios.size import require_manageable
from scenarios.tariff import Tariff, read_tariff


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


@dataclass(frozen=True)
class Problem:
    """For the whole network or for a piece of it."""

    system: System
    ends: Ends
    max_starts: int | None = None

    def piece(
        self, nodes: Collection[str], links: Collection[str], ports: tuple[str, ...]
    ) -> "Problem":
        return Problem(
            self.system.piece(nodes, links, ports), self.ends.of_tanks(nodes), self.max_starts
        )


@dataclass(frozen=True)
class Case:
    """A problem, with what the user should know about how it was set."""

    problem: Problem
    tariff: Tariff | None
    baseline: Replay  # the file's own operation, with every junction of the problem watched
    excused: dict[str, float]  # junction -> the lower minimum pressure that it is held to


def build_case(network: Network, terms: Terms) -> Case:
    if not network.pumps:
        raise InputError(f"{network.source.name} has no pump, so there is nothing to schedule.")
    tariff = read_tariff(terms.tariff) if terms.tariff else None
    minimums = parse_min_pressures(terms.min_pressure, network)
    clock = _clock(network, terms, tariff)
    require_manageable(network, clock)
    served = [name for name, junction in network.junctions.items() if junction.has_demand]
    system = System(
        network=network,
        clock=clock,
        scheduled=_scheduled(network, terms.valve),
        prices=_prices(network, clock, tariff),
        min_pressures=dict.fromkeys(served, minimums.general),
        never_full=terms.never_full,
    )
    baseline = replay(system, None)
    excused = minimums.excused(dict(zip(served, baseline.lowest_pressures.tolist(), strict=True)))
    system = replace(system, min_pressures=system.min_pressures | excused | minimums.named)
    if len(system.min_pressures) > len(served):
        baseline = replay(system, None)
    ends = build_ends(
        network, terms.end_level, baseline.levels[-1], terms.end_levels, terms.end_volume
    )
    return Case(Problem(system, ends, terms.max_starts), tariff, baseline, excused)


def require_prices(case: Case) -> None:
    system = case.problem.system
    if not any(prices.any() for prices in system.prices.values()):
        origin = "The tariff" if case.tariff else f"The [ENERGY] of {system.network.source.name}"
        raise InputError(
            f"{origin} prices electricity at zero all day, so every schedule is free. "
            "Give prices with --tariff FILE.csv: a header time,price, then rows such as 07:00,0.18."
        )


def _clock(network: Network, terms: Terms, tariff: Tariff | None) -> Clock:
    times, horizon, step = network.times, round(terms.hours * HOUR), round(terms.step * 60)
    changes = (start - times.start_clock for start in (tariff.starts if tariff else ()))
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


def _prices(network: Network, clock: Clock, tariff: Tariff | None) -> dict[str, Floats]:
    slots = np.arange(0, clock.horizon, clock.slot)
    if tariff:
        return dict.fromkeys(network.pumps, tariff.at(slots + network.times.start_clock))
    return {
        name: pump.price
        * np.array([network.multiplier(pump.price_pattern, t) for t in slots.tolist()])
        for name, pump in network.pumps.items()
    }

"""Limits that no schedule can keep together, whatever the hydraulics do."""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import networkx as nx
import numpy as np

from consigne.hydraulics.system import PowerCap, StationStarts, System
from consigne.runtime.errors import InputError
from consigne.scenarios.duties import EITHER, OFF, ON, Duty


def require_consistent(system: System, duties: Mapping[str, Duty]) -> None:
    _require_orders(system, duties)
    if not system.interlocks:
        return
    needs = nx.transitive_closure(nx.DiGraph(system.interlocks), reflexive=True)
    _require_one_group(system, needs)
    implied = _with_implied_orders(system, duties, needs)
    try:
        _require_orders(system, implied)
    except InputError as error:
        raise InputError(f"{error} Some of those orders follow from --only-with.") from None


def _require_one_group(system: System, needs: nx.DiGraph) -> None:
    """`needs` leads from each link to all that must be on with it, itself included."""
    for link, (plant, groups) in itertools.product(needs, system.plants.items()):
        running = [pumps[0] for own in groups if (pumps := [k for k in own if k in needs[link]])]
        if len(running) > 1:
            raise InputError(
                f"Limits contradict each other: by --only-with, {link} can run only while "
                f"{running[0]} and {running[1]} do, but plant {plant} runs one group at a time."
            )


def _with_implied_orders(
    system: System, duties: Mapping[str, Duty], needs: nx.DiGraph
) -> dict[str, Duty]:
    """What a link needs is on when it must be on. It is off when what it needs must be off."""
    clock = system.clock
    given = {name: np.array(duties[name].forced or [EITHER] * clock.steps) for name in needs}
    orders = {name: own.copy() for name, own in given.items()}
    for link, other in needs.edges:
        on, off = given[link] == ON, given[other] == OFF
        if (both := on & off).any():
            raise InputError(
                f"Limits contradict each other: --forced-on runs {link} at "
                f"{clock.text(int(both.argmax()) * clock.step)}, when {other} is "
                f"--out-of-service, but by --only-with it cannot run without {other}."
            )
        orders[other][on], orders[link][off] = ON, OFF
    implied = {k: replace(duties[k], forced=tuple(own.tolist())) for k, own in orders.items()}
    return {**duties, **implied}


def _require_orders(system: System, duties: Mapping[str, Duty]) -> None:
    clock = system.clock
    for name, duty in duties.items():
        if (step := duty.first_dead_end()) is not None:
            lifted = {
                "--max-starts": {"max_starts": None},
                "--min-run": {"min_run": 1},
                "--min-rest": {"min_rest": 1},
            }
            binding = [k for k, v in lifted.items() if replace(duty, **v) != duty]  # type: ignore[arg-type]
            sole = [k for k in binding if replace(duty, **lifted[k]).first_dead_end() != step]  # type: ignore[arg-type]
            raise InputError(
                f"Limits contradict each other: {name} cannot be "
                f"{'on' if duty.forced[step] else 'off'} at {clock.text(step * clock.step)}, as "
                f"--forced-on and --out-of-service ask, and keep to "
                f"{' and '.join(sole or binding)}."
            )
    on = {name: np.array(duty.forced or EITHER) == ON for name, duty in duties.items()}
    for plant, groups in system.plants.items():
        for pump in (pump for group in groups for pump in group if pump not in duties):
            raise InputError(f"--leave {pump} contradicts one_at_a_time in plant {plant}.")
        for one, other in itertools.combinations(groups, 2):
            for a, b in itertools.product(one, other):
                if (both := on[a] & on[b]).any():
                    raise InputError(
                        f"Limits contradict each other: --forced-on runs {a} and {b} at "
                        f"{clock.text(int(both.argmax()) * clock.step)}, but plant {plant} runs "
                        "one group at a time."
                    )
    for cap in system.power_caps:
        _require_power(system, cap, duties)
    for station in system.station_starts:
        _require_starts(station, duties)


def _require_power(system: System, cap: PowerCap, duties: Mapping[str, Duty]) -> None:
    needed, forced = np.zeros(system.clock.steps), []
    for name in cap.pumps:
        if (duty := duties.get(name)) and ON in duty.forced:
            least = system.network.least_power(name) * duty.speeds[0] ** 3
            needed += least * (np.array(duty.forced) == ON)
            forced.append(name)
    if (over := needed > cap.kilowatts).any():
        step = int(over.argmax())
        raise InputError(
            f"Limits contradict each other: --forced-on runs {', '.join(forced)} at "
            f"{system.clock.text(step * system.clock.step)}, which takes over {needed[step]:.3g} "
            f"kW, and --power-cap allows {cap.name} {cap.kilowatts[step]:g} kW."
        )


def _require_starts(station: StationStarts, duties: Mapping[str, Duty]) -> None:
    orders = ([order for order in duties[k].forced if order != EITHER] for k in station.pumps)
    needed = sum(pair == (OFF, ON) for own in orders for pair in itertools.pairwise(own))
    if needed > station.most:
        raise InputError(
            f"Limits contradict each other: --out-of-service and --forced-on ask for {needed} "
            f"start{'s' * (needed > 1)} of {station.name}, and --station-starts allows "
            f"{station.most}."
        )

"""An operator's limits, from the user's words, and the contradictions among them."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.errors import InputError, require_known
from hydraulics.inp.intent import HIGHEST_SPEED
from hydraulics.system import PowerCap, System
from scenarios.model.duties import EITHER, OFF, ON, Duty
from scenarios.model.periods import steps_in
from scenarios.model.terms import Terms


def build_duties(system: System, terms: Terms) -> dict[str, Duty]:
    runs, rests, costs = (
        {link: _number(text, option) for link, text in _by_link(system, entries, option)}
        for entries, option in (
            (terms.min_run, "--min-run"),
            (terms.min_rest, "--min-rest"),
            (terms.start_cost, "--start-cost"),
        )
    )
    pumps = system.network.pumps
    speeds = {name: {*pumps[name].speeds} if name in pumps else {1.0} for name in system.scheduled}
    for link, text in _by_link(system, terms.speed, "--speed"):
        require_known(link, system.network.pumps, "pump", "--speed")
        speeds[link].update(_number(each, "--speed", HIGHEST_SPEED) for each in text.split(","))
    forced, step = _forced(system, terms), system.clock.step / 60
    return {
        name: Duty(
            speeds=tuple(sorted(speeds[name] - {0})),
            max_starts=terms.max_starts,
            min_run=max(1, math.ceil(runs.get(name, 0) / step)),
            min_rest=max(1, math.ceil(rests.get(name, 0) / step)),
            start_cost=costs.get(name, 0.0),
            forced=forced.get(name, ()),
        )
        for name in system.scheduled
    }


def build_caps(system: System, terms: Terms) -> tuple[PowerCap, ...]:
    """Each entry is [STATION=]KW[@PERIOD]. Where several hold, the least does."""
    network, caps = system.network, dict[str, PowerCap]()
    for entry in terms.power_cap:
        station, _, rest = entry.rpartition("=")
        (kilowatts, _, period), option = rest.partition("@"), f"--power-cap {entry}"
        if plant := terms.plants.get(station):
            pumps = tuple(pump for group in plant.pumps for pump in group)
        else:
            pumps = tuple(station.split(",")) if station else tuple(network.pumps)
        for pump in pumps:
            require_known(pump, [*network.pumps, *terms.plants], "pump or plant", option)
        steps = steps_in(period, system.clock, network.times.start_clock, option)
        most = np.where(steps, _number(kilowatts.lower().removesuffix("kw"), option), math.inf)
        name = station or "the network"
        before: Floats = caps[name].kilowatts if name in caps else most
        caps[name] = PowerCap(name, pumps, np.minimum(before, most))
    return tuple(caps.values())


def require_consistent(system: System, duties: Mapping[str, Duty]) -> None:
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


def _forced(system: System, terms: Terms) -> dict[str, tuple[int, ...]]:
    clock, orders = system.clock, dict[str, np.ndarray]()
    for state, entries, flag in (
        (OFF, terms.out_of_service, "--out-of-service"),
        (ON, terms.forced_on, "--forced-on"),
    ):
        for entry in entries:
            link, _, period = (
                (entry, "", "") if entry in system.network.links else entry.rpartition("=")
            )
            _require_scheduled(link or entry, system, flag)
            steps = steps_in(period, clock, system.network.times.start_clock, f"{flag} {entry}")
            own = orders.setdefault(link, np.full(clock.steps, EITHER))
            if (both := steps & (own == 1 - state)).any():
                raise InputError(
                    f"Limits contradict each other: {link} is both --out-of-service and "
                    f"--forced-on in the step from {clock.text(int(both.argmax()) * clock.step)}."
                )
            own[steps] = state
    return {link: tuple(own.tolist()) for link, own in orders.items()}


def _by_link(system: System, entries: Sequence[str], option: str) -> Iterator[tuple[str, str]]:
    """Of entries [LINK=]VALUE. One with no link is for every scheduled pump, and comes first."""
    pumps: Collection[str] = [name for name in system.scheduled if name in system.network.pumps]
    for link, _, value in sorted((e.rpartition("=") for e in entries), key=lambda e: bool(e[0])):
        if link:
            _require_scheduled(link, system, option)
        yield from ((name, value) for name in ([link] if link else pumps))


def _require_scheduled(link: str, system: System, option: str) -> None:
    require_known(link, system.network.links, "link", option)
    if link not in system.scheduled:
        cause = "--leave contradicts that" if link in system.network.pumps else "see --valve"
        raise InputError(f"{option}: {link} would have to be scheduled, and is not: {cause}.")


def _number(text: str, option: str, most: float = math.inf) -> float:
    try:
        if math.isfinite(value := float(text)) and 0 <= value <= most:
            return value
    except ValueError:
        pass
    span = "of 0 or more" if most == math.inf else f"from 0 to {most:g}"
    raise InputError(f"{option}: '{text}' should be a number {span}.")

"""Whether an EPANET replay keeps to the problem's limits, and if not, where it fails."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydraulics.aquifers import AREA
from hydraulics.arrays import Floats
from hydraulics.controls import CLOSED
from hydraulics.epanet.recording import Replay
from hydraulics.system import LEVEL_TOLERANCE, POWER_TOLERANCE, PRESSURE_TOLERANCE
from hydraulics.units import Unit
from scenarios.model.problem import Problem

SPILL_TOLERANCE = 1.0  # m3 lost from a full tank, or drawn from an empty one
_LARGE_FLOW_UNIT = 5e-3  # m3/s: in a larger unit, two decimals would hide a breach
_FAULT = 10.0  # the size given to a fault, which has none of its own; up to twice this if early

Violation = tuple[str, float]  # the message, and a size in metres or the like


@dataclass(frozen=True)
class Verdict:
    cost: float
    violations: tuple[str, ...]
    severity: float  # orders infeasible schedules; 0 when feasible

    @property
    def feasible(self) -> bool:
        return not self.violations

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better."""
        return self.severity, self.cost

    def meets(self, target: float) -> bool:
        return self.feasible and self.cost <= target


def starts_made(problem: Problem, replay: Replay, schedule: Floats | None) -> dict[str, int]:
    rows = replay.running[replay.durations > 0] if schedule is None else schedule
    return {name: duty.starts(rows[:, k]) for k, (name, duty) in enumerate(problem.duties.items())}


def costs_of(problem: Problem, replay: Replay, schedule: Floats | None) -> dict[str, float]:
    """Energy, and those others that apply."""
    system, costs = problem.system, {"energy": float(replay.pump_costs.sum())}
    if system.treatment:
        costs["treatment"] = float(replay.treatment_costs.sum())
    if system.demand_charge:
        costs["demand_charge"] = float(system.charge_for(replay.peak))
    if any(duty.start_cost for duty in problem.duties.values()):
        starts = starts_made(problem, replay, schedule)
        costs["starts"] = sum(starts[name] * d.start_cost for name, d in problem.duties.items())
    return costs


def water_value(*runs: Replay) -> float:
    """What a m3 from the sources costs on average, in the first of these runs that pays for any."""
    return next(
        (float(r.cost / m3) for r in runs if r.cost and (m3 := r.integral(r.draws).sum())), 0.0
    )


def judge(problem: Problem, replay: Replay, schedule: Floats | None) -> Verdict:
    """With no schedule, the replay is the file's own operation, whose starts and runs are free."""
    lateness = replay.sound_until / problem.system.clock.horizon
    found = [(fault, _FAULT * (2 - lateness)) for fault in replay.faults]
    found += [*_ends(problem, replay), *_tanks(problem, replay), *_pressures(problem, replay)]
    found += [*_aquifers(problem, replay), *_plants(problem, replay)]
    found += [*_duties(problem, replay, schedule), *_power(problem, replay)]
    found += [*_flows(problem, replay), *_interlocks(problem, replay)]
    found += _station_starts(problem, schedule) if schedule is not None else ()
    cost = sum(costs_of(problem, replay, schedule).values())
    return Verdict(cost, tuple(text for text, _ in found), sum(size for _, size in found))


def _duties(problem: Problem, replay: Replay, schedule: Floats | None) -> Iterator[Violation]:
    clock = problem.system.clock
    for k, (name, duty) in enumerate(problem.duties.items()):
        if schedule is not None:
            found = duty.breaches(schedule[:, k], clock)
        else:
            running = replay.running[:, k : k + 1]
            on, off = replay.step_peaks(np.hstack([running, 1 - running]), clock).T
            found = duty.disobedience(on, off, clock)
        yield from ((f"link {name} {text}", size) for text, size in found)


def _power(problem: Problem, replay: Replay) -> Iterator[Violation]:
    system, clock = problem.system, problem.system.clock
    peaks = replay.step_peaks(replay.power @ system.meters.T, clock)
    for cap, drawn in zip(system.power_caps, peaks.T, strict=False):
        if (excess := drawn - cap.kilowatts)[step := int(excess.argmax())] > POWER_TOLERANCE:
            text = f"{cap.name} draws {drawn[step]:,.1f} kW in the step from "
            text += f"{clock.text(step * clock.step)}, over its cap of {cap.kilowatts[step]:g} kW"
            yield text, float((np.maximum(excess, 0) / drawn[step]).sum())


def _flows(problem: Problem, replay: Replay) -> Iterator[Violation]:
    """The worst instant of each link on each side, up to the first fault."""
    system, unit = problem.system, problem.system.network.units.flow
    seconds = replay.durations * (replay.times < replay.sound_until)

    def show(flow: float) -> str:
        return unit.show(abs(flow), 4 if unit.si > _LARGE_FLOW_UNIT else 2)

    for k, (name, limits) in enumerate(system.flow_limits.items()):
        flows, held = replay.limited_flows[:, k], seconds * replay.limited_open[:, k]
        for sign, limit, edge in zip((-1, 1), limits, system.tolerated_flows()[k], strict=True):
            if not len(wrong := np.flatnonzero((sign * (flows - edge) > 0) & (held > 0))):
                continue
            gaps = np.abs(flows[wrong] - limit)
            worst = wrong[gaps.argmax()]
            bound = (
                "over its greatest" if sign * limit > 0 or not any(limits) else "under its least"
            )
            text = f"link {name} carries {show(flows[worst])}{' backwards' * int(flows[worst] < 0)}"
            text += f" at {system.clock.text(replay.times[worst])}, {show(gaps.max())} {bound} "
            text += f"flow of {show(limit)}{' backwards' * int(sign > 0 > limit)}"
            shares = gaps / np.maximum(np.abs(flows[wrong]), abs(limit))
            yield text, float(shares @ held[wrong] / system.clock.step)


def _interlocks(problem: Problem, replay: Replay) -> Iterator[Violation]:
    system = problem.system
    for link, other in system.interlocks:
        on, allowed = (
            replay.settings[:, system.scheduled.index(k)] != CLOSED for k in (link, other)
        )
        if (alone := (on & ~allowed) * replay.durations).any():
            when = system.clock.text(replay.times[np.flatnonzero(alone)[0]])
            text = f"link {link} is on without {other} at {when}, for "
            text += f"{math.ceil(alone.sum() / 60)} min in all"
            yield text, float(alone.sum() / system.clock.step)


def _station_starts(problem: Problem, schedule: Floats) -> Iterator[Violation]:
    clock = problem.system.clock
    for station in problem.system.station_starts:
        if (made := problem.starts_of(station, schedule).cumsum())[-1] > station.most:
            when = clock.text(int((made > station.most).argmax()) * clock.step)
            text = f"the pumps of {station.name} make {made[-1]} start{'s' * int(made[-1] > 1)}, "
            text += f"and pass their limit of {station.most} at {when}"
            yield text, float(made[-1] - station.most)


def _ends(problem: Problem, replay: Replay) -> Iterator[Violation]:
    ends, units, levels = problem.ends, problem.system.network.units, replay.levels[-1]
    stock = Unit(units.volume.name, units.volume.si / AREA)  # shows an aquifer's level as a volume
    subjects = [
        (f"aquifer {tank.id}", "end volume", level, (low, high), stock)
        if tank.underground
        else (f"tank {tank.id}", "end level", level, (low, high), units.length)
        for tank, level, low, high in zip(ends.tanks, levels, ends.lows, ends.highs, strict=True)
    ]
    total = float(ends.stored(levels))
    subjects.append(("the total storage", "end volume", total, ends.volume, units.volume))
    for miss, (subject, noun, value, (low, high), unit) in zip(
        ends.misses(levels, 0), subjects, strict=True
    ):
        if miss > LEVEL_TOLERANCE:
            side, limit = ("under", low) if value < low else ("over", high)
            gap = f"{unit.show(abs(value - limit), 3)} {side} its {noun} of {unit.show(limit)}"
            yield (
                f"{subject} ends, at {problem.system.clock.text(replay.times[-1])}, {gap}",
                float(miss),
            )


def _tanks(problem: Problem, replay: Replay) -> Iterator[Violation]:
    system, units = problem.system, problem.system.network.units
    spilled = replay.integral(replay.spills)
    for k, (name, tank) in enumerate(system.network.tanks.items()):
        levels = replay.levels[:, k]
        if spilled[k] > SPILL_TOLERANCE:
            since = system.clock.text(replay.times[np.argmax(replay.spills[:, k] > 0)])
            text = f"tank {name} spills {units.volume.show(spilled[k], 0)}, from {since}"
            yield text, float(spilled[k] / tank.area)
        # A tank that began with water and ran dry is a fault already.
        given = replay.overdrafts[:, k]
        ran_dry = levels.min() < tank.min_level + LEVEL_TOLERANCE < tank.level
        if not ran_dry and given.sum() > SPILL_TOLERANCE:
            since = system.clock.text(replay.times[np.argmax(given > 0)])
            text = f"tank {name} gives {units.volume.show(given.sum(), 0)} that it does not hold"
            yield f"{text}, from {since}", float(given.sum() / tank.area)
        if (under := system.reserves.get(name, -np.inf) - levels.min()) > LEVEL_TOLERANCE:
            yield (
                (
                    f"tank {name} falls {units.length.show(under, 3)} under its reserve of "
                    f"{units.length.show(system.reserves[name])} at "
                    f"{system.clock.text(replay.times[levels.argmin()])}"
                ),
                float(under),
            )
        full = levels > tank.max_level - LEVEL_TOLERANCE
        if system.never_full and (rises := full & np.logical_or.accumulate(~full)).any():
            yield (
                f"tank {name} fills to its top at "
                f"{system.clock.text(replay.times[rises.argmax()])}",
                1.0,
            )


def _aquifers(problem: Problem, replay: Replay) -> Iterator[Violation]:
    system, show = problem.system, problem.system.network.units.volume.show
    for aquifer, levels in zip(system.aquifers, replay.levels.T[system.underground], strict=True):
        if (under := aquifer.least / AREA - levels.min()) > LEVEL_TOLERANCE:
            yield (
                (
                    f"aquifer {aquifer.id} falls {show(under * AREA, 0)} under its minimum of "
                    f"{show(aquifer.least, 0)} at "
                    f"{system.clock.text(replay.times[levels.argmin()])}"
                ),
                float(under),
            )


def _plants(problem: Problem, replay: Replay) -> Iterator[Violation]:
    system = problem.system
    for name, groups in system.plants.items():
        columns = ([system.scheduled.index(pump) for pump in group] for group in groups)
        running = np.sum([replay.running[:, k].any(axis=1) for k in columns], axis=0)
        if (clashes := (running > 1) * replay.durations).any():
            first = np.flatnonzero(clashes)[0]
            when = system.clock.text(replay.times[first])
            text = f"plant {name} runs {running[first]} groups at once at {when}"
            yield text, float(clashes.sum() / system.clock.step)


def _pressures(problem: Problem, replay: Replay) -> Iterator[Violation]:
    """The worst first."""
    system, show = problem.system, problem.system.network.units.pressure.show
    sides = (
        (system.min_pressures, replay.lowest_pressures, replay.lowest_times, 1),
        (system.max_pressures, replay.highest_pressures, replay.highest_times, -1),
    )
    for limits, reached, times, sign in sides:
        verb, relation = (
            ("falls", "under its minimum") if sign > 0 else ("rises", "over its maximum")
        )
        names, gaps = list(limits), sign * (np.array(list(limits.values())) - reached)
        failing = np.flatnonzero(gaps > PRESSURE_TOLERANCE)
        for k in failing[np.argsort(-gaps[failing], kind="stable")]:
            text = (
                f"junction {names[k]} {verb} to {show(reached[k])} at "
                f"{system.clock.text(times[k])}, "
                f"{show(gaps[k])} {relation} of {show(limits[names[k]])}"
            )
            yield text, float(gaps[k]) / len(failing)

"""Whether an EPANET replay keeps to the problem's limits, and if not, where it fails."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydraulics.aquifers import AREA
from hydraulics.arrays import Floats, Ints
from hydraulics.replay import Replay
from hydraulics.system import LEVEL_TOLERANCE
from hydraulics.units import Unit, clock_text
from scenarios.problem import Problem

PRESSURE_TOLERANCE = 1e-2  # m
SPILL_TOLERANCE = 1.0  # m3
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


def count_starts(schedule: Floats) -> Ints:
    """Off-to-on changes of each link. Time is the last axis but one."""
    running = schedule > 0
    return (running[..., 1:, :] & ~running[..., :-1, :]).sum(axis=-2)


def judge(problem: Problem, replay: Replay, schedule: Floats | None) -> Verdict:
    """With no schedule, the replay is the file's own operation, whose starts are not limited."""
    lateness = replay.sound_until / problem.system.clock.horizon
    found = [(fault, _FAULT * (2 - lateness)) for fault in replay.faults]
    found += [*_ends(problem, replay), *_tanks(problem, replay), *_pressures(problem, replay)]
    found += [*_aquifers(problem, replay), *_plants(problem, replay)]
    if schedule is not None and problem.max_starts is not None:
        for link, starts in zip(problem.system.scheduled, count_starts(schedule), strict=True):
            if starts > problem.max_starts:
                text = f"link {link} starts {starts} times, over the limit of {problem.max_starts}"
                found.append((text, float(starts - problem.max_starts)))
    return Verdict(replay.cost, tuple(text for text, _ in found), sum(size for _, size in found))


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
            yield f"{subject} ends, at {clock_text(replay.times[-1])}, {gap}", float(miss)


def _tanks(problem: Problem, replay: Replay) -> Iterator[Violation]:
    system, units = problem.system, problem.system.network.units
    spilled = replay.integral(replay.spills)
    for k, (name, tank) in enumerate(system.network.tanks.items()):
        levels = replay.levels[:, k]
        if spilled[k] > SPILL_TOLERANCE:
            since = clock_text(replay.times[np.argmax(replay.spills[:, k] > 0)])
            text = f"tank {name} spills {units.volume.show(spilled[k], 0)}, from {since}"
            yield text, float(spilled[k] / tank.area)
        if (under := system.reserves.get(name, -np.inf) - levels.min()) > LEVEL_TOLERANCE:
            yield (
                (
                    f"tank {name} falls {units.length.show(under, 3)} under its reserve of "
                    f"{units.length.show(system.reserves[name])} at "
                    f"{clock_text(replay.times[levels.argmin()])}"
                ),
                float(under),
            )
        full = levels > tank.max_level - LEVEL_TOLERANCE
        if system.never_full and (rises := full & np.logical_or.accumulate(~full)).any():
            yield f"tank {name} fills to its top at {clock_text(replay.times[rises.argmax()])}", 1.0


def _aquifers(problem: Problem, replay: Replay) -> Iterator[Violation]:
    system, show = problem.system, problem.system.network.units.volume.show
    for aquifer, levels in zip(system.aquifers, replay.levels.T[system.underground], strict=True):
        if (under := aquifer.least / AREA - levels.min()) > LEVEL_TOLERANCE:
            yield (
                (
                    f"aquifer {aquifer.id} falls {show(under * AREA, 0)} under its minimum of "
                    f"{show(aquifer.least, 0)} at {clock_text(replay.times[levels.argmin()])}"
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
            when = clock_text(replay.times[first])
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
                f"junction {names[k]} {verb} to {show(reached[k])} at {clock_text(times[k])}, "
                f"{show(gaps[k])} {relation} of {show(limits[names[k]])}"
            )
            yield text, float(gaps[k]) / len(failing)

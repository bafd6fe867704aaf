"""Whether an EPANET replay keeps to the problem's limits, and if not, where it fails."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.replay import Replay
from hydraulics.system import LEVEL_TOLERANCE
from hydraulics.units import clock_text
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
    if schedule is not None and problem.max_starts is not None:
        for link, starts in zip(problem.system.scheduled, count_starts(schedule), strict=True):
            if starts > problem.max_starts:
                text = f"link {link} starts {starts} times, over the limit of {problem.max_starts}"
                found.append((text, float(starts - problem.max_starts)))
    return Verdict(replay.cost, tuple(text for text, _ in found), sum(size for _, size in found))


def _ends(problem: Problem, replay: Replay) -> Iterator[Violation]:
    ends, units, levels = problem.ends, problem.system.network.units, replay.levels[-1]
    subjects = [
        *(
            (f"tank {tank.id}", "end level", levels[k], (ends.lows[k], ends.highs[k]), units.length)
            for k, tank in enumerate(ends.tanks)
        ),
        ("the total storage", "end volume", float(ends.stored(levels)), ends.volume, units.volume),
    ]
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
        full = levels > tank.max_level - LEVEL_TOLERANCE
        if system.never_full and (rises := full & np.logical_or.accumulate(~full)).any():
            yield f"tank {name} fills to its top at {clock_text(replay.times[rises.argmax()])}", 1.0


def _pressures(problem: Problem, replay: Replay) -> Iterator[Violation]:
    """The worst first."""
    names, show = list(problem.system.min_pressures), problem.system.network.units.pressure.show
    floors = np.array(list(problem.system.min_pressures.values()))
    short = floors - replay.lowest_pressures
    failing = np.flatnonzero(short > PRESSURE_TOLERANCE)
    for k in failing[np.argsort(-short[failing], kind="stable")]:
        text = (
            f"junction {names[k]} falls to {show(replay.lowest_pressures[k])} at "
            f"{clock_text(replay.lowest_times[k])}, {show(short[k])} under its minimum of "
            f"{show(floors[k])}"
        )
        yield text, float(short[k]) / len(failing)

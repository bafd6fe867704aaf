"""Telling a tank that stays low whatever is tried for it, from one that merely ended low."""

from collections.abc import Iterator

import numpy as np

from consigne.coordinator.recovery.initial import flat_out
from consigne.hydraulics.epanet.isolated import safe_replay
from consigne.hydraulics.steppers import stepper_for
from consigne.hydraulics.system import LEVEL_TOLERANCE
from consigne.runtime.allowance import Allowance
from consigne.runtime.arrays import Floats
from consigne.scenarios.problem import Problem
from consigne.scenarios.verification import Trial
from consigne.subnet_worker.model.groups import PumpGroups

_MOST_TANKS = 3  # that are looked into, since each takes two replays
_CLIMBS = 3  # links switched, at most, to improve a step


def tanks_left_low(problem: Problem, trial: Trial, allowance: Allowance) -> Iterator[str]:
    """Name the tanks that still end low when the scheduled links are worked for them alone."""
    system, show = problem.system, problem.system.network.units.length.show
    if trial.run.was_given_up:
        return
    short = (problem.ends.lows - trial.run.levels[-1])[~system.underground]
    for k in (k for k in np.argsort(-short)[:_MOST_TANKS].tolist() if short[k] > LEVEL_TOLERANCE):
        schedules = _filling(problem, k, allowance), flat_out(problem)
        runs = [trial.run, *(safe_replay(system, s, deadline=allowance.end) for s in schedules)]
        reached = max(run.levels[-1, k] for run in runs)
        is_low = reached < problem.ends.lows[k] - LEVEL_TOLERANCE
        if is_low and not any(run.was_given_up for run in runs):
            yield (
                f"Tank {problem.ends.tanks[k].id} stays under its end level of "
                f"{show(problem.ends.lows[k])} even when the pumps and valves are worked for it "
                f"alone: it then ends at {show(reached)}."
            )


def _filling(problem: Problem, tank: int, allowance: Allowance) -> Floats:
    """Return the schedule that, step by step, raises one tank the most."""
    system, pumps, stepper = problem.system, PumpGroups.of(problem), stepper_for(problem.system)
    levels, sequence = system.start_levels, pumps.controls(flat_out(problem))
    for step in range(system.clock.steps):
        for _ in range(0 if allowance.is_over else _CLIMBS):
            options = np.vstack([sequence[step], pumps.neighbours(sequence[step], step)])
            reached = stepper.step(step, np.tile(levels, (len(options), 1)), pumps.values(options))
            gains = reached.levels[:, tank].copy()
            gains[0] += 1e-4  # m that a switch must gain
            choice = int(gains.argmax())
            sequence[step], after = options[choice], reached.levels[choice]
            if not choice:
                break
        levels = levels if allowance.is_over else after
    return pumps.schedule(sequence)

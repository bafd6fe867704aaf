"""Telling a tank that cannot reach its end level from one that merely did not."""

import time
from collections.abc import Iterator

import numpy as np

from coordinator.messages import Verified
from coordinator.verification import obeying
from hydraulics.arrays import Floats
from hydraulics.isolated import safe_replay
from hydraulics.recording import Replay
from hydraulics.steppers import stepper_for
from hydraulics.stepping import Stepper
from hydraulics.system import LEVEL_TOLERANCE
from scenarios.problem import Problem

_MOST_TANKS = 3
_CLIMBS = 3  # links switched, at most, to improve a step


def unreachable_tanks(
    problem: Problem, best: Verified, run: Replay, deadline: float
) -> Iterator[str]:
    """Those that still end low when every scheduled link is worked for them alone."""
    system, show = problem.system, problem.system.network.units.length.show
    short = (problem.ends.lows - run.levels[-1])[~system.underground]
    tanks = [k for k in np.argsort(-short)[:_MOST_TANKS].tolist() if short[k] > LEVEL_TOLERANCE]
    stepper = stepper_for(system) if tanks else None
    for k in tanks:
        if stepper is None or (schedule := _filling(stepper, k, deadline)) is None:
            return
        trials = (
            safe_replay(system, obeying(problem, each), deadline=deadline)
            for each in (schedule, np.ones_like(schedule))
        )
        reached = max(run.levels[-1, k], *(trial.levels[-1, k] for trial in trials))
        if reached < problem.ends.lows[k] - LEVEL_TOLERANCE and time.monotonic() < deadline:
            yield (
                f"Tank {problem.ends.tanks[k].id} cannot be brought to its end level of "
                f"{show(problem.ends.lows[k])}: with every pump and valve worked for it alone, "
                f"it ends at {show(reached)}."
            )


def _filling(stepper: Stepper, tank: int, deadline: float) -> Floats | None:
    """At each step, from all on, switch whichever links raise the tank most."""
    system = stepper.system
    links, levels, rows = len(system.scheduled), system.start_levels, []
    for step in range(system.clock.steps):
        if time.monotonic() > deadline:
            return None
        values = np.ones(links)
        for _ in range(_CLIMBS):
            options = np.vstack([values, np.abs(values - np.eye(links))])
            reached = stepper.step(step, np.tile(levels, (links + 1, 1)), options).levels
            choice = int((reached[:, tank] + 1e-4 * (np.arange(links + 1) == 0)).argmax())
            values = options[choice]
            if not choice:
                break
        levels = reached[choice]
        rows.append(values)
    return np.array(rows)

"""The same problem under a finer hydraulic step, and under more or less demand."""

from dataclasses import replace

from hydraulics.system import System
from scenarios.model.problem import Problem

FINE_STEP = 60  # s
DEMAND_CHANGE = 0.05


def at_fine_step(problem: Problem) -> Problem:
    network = problem.system.network
    return replace(problem, system=replace(problem.system, network=network.stepped(FINE_STEP)))


def at_demand(problem: Problem, factor: float) -> Problem:
    """Only the service counts: no tank empty or spilling, and every pressure kept."""
    system: System = replace(
        problem.system,
        network=problem.system.network.scaled(factor),
        reserves={},
        power_caps=(),
        flow_limits={},
        never_full=False,
    )
    return replace(problem, system=system, ends=problem.ends.lifted())


def stresses(problem: Problem) -> dict[str, Problem]:
    """By their names in `result.json`. A robust schedule holds under the first two."""
    return {
        "step_60s": at_fine_step(problem),
        "demand_plus_5": at_demand(problem, 1 + DEMAND_CHANGE),
        "demand_minus_5": at_demand(problem, 1 - DEMAND_CHANGE),
    }


WORDS = {
    "step_60s": "at a 60 s hydraulic step",
    "demand_plus_5": "at +5 % demand",
    "demand_minus_5": "at -5 % demand",
}
ROBUST = tuple(WORDS)[:2]

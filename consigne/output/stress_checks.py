"""How a schedule fares at a fine hydraulic step and at another demand, in the result."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from consigne.hydraulics.epanet.isolated import safe_replay
from consigne.runtime.arrays import Floats
from consigne.scenarios.problem import Problem
from consigne.scenarios.stress import REPORTED, Stress
from consigne.scenarios.verdict import StressCheck, Verdict, check_under


def stress_replays(
    problem: Problem, schedule: Floats | None, known: Mapping[str, StressCheck], deadline: float
) -> list[Callable[[], StressCheck]]:
    """Return a function that gives the check under each of `REPORTED`. The first is the slowest."""
    required = {stress.name: stress for stress in problem.stresses}

    def checked(stress: Stress) -> StressCheck:
        if stress.name in known:
            return known[stress.name]
        stressed = problem.under(required.get(stress.name, stress))
        run = safe_replay(stressed.system, schedule, deadline=deadline)
        return check_under(stressed, run, schedule)

    return [partial(checked, stress) for stress in REPORTED]


def with_checks(problem: Problem, verdict: Verdict, checks: list[StressCheck]) -> Verdict:
    """Add the checks from `stress_replays` to a verdict with no stress."""
    for stress, check in zip(REPORTED, checks, strict=True):
        verdict = verdict.after(problem, stress, check)
    return verdict


def holds_entry(verdict: Verdict) -> dict[str, Any]:
    """Describe the replay under each stress. `feasible` is null if it was not finished."""
    found: dict[str, Any] = {}
    for stress in REPORTED:
        found[stress.name] = {"feasible": None, "cost": None, "violations": []}
        check = verdict.checks.get(stress.name)
        if check and not check.is_late:
            texts = [each.text for each in check.violations]
            found[stress.name] = {"feasible": not texts, "cost": check.cost, "violations": texts}
    return found

"""How a schedule fares at a fine hydraulic step and at another demand, in the result."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from consigne.hydraulics.epanet.isolated import safe_replay
from consigne.runtime.arrays import Floats
from consigne.scenarios.problem import Problem
from consigne.scenarios.stress import FINE, MORE_DEMAND, REPORTED, Stress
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
    """`feasible` is null for a replay that was not made, or that a deadline cut short."""
    found: dict[str, Any] = {}
    for stress in REPORTED:
        found[stress.name] = {"feasible": None, "cost": None, "violations": []}
        check = verdict.checks.get(stress.name)
        if check and not check.is_late:
            texts = [each.text for each in check.violations]
            found[stress.name] = {"feasible": not texts, "cost": check.cost, "violations": texts}
    return found


def stress_lines(result: dict[str, Any]) -> Iterator[str]:
    """A line for each stress that the verdict and its caveats do not already speak of."""
    if result["cost"] is None:
        return
    said = {each["stress"] for each in result["violation_details"]}
    if result["feasible"] and not result["holds"][FINE.name]["feasible"]:
        said.add(FINE.name)
    if result["no_margin"]:
        said.add(MORE_DEMAND.name)
    for stress in (each for each in REPORTED if each.name not in said):
        each, where = result["holds"][stress.name], stress.words[0].upper() + stress.words[1:]
        if each["feasible"] is None:
            yield f"{where}: not replayed, for lack of time. `consigne check` will do it."
        elif each["feasible"]:
            yield f"{where}, it holds."
        else:
            yield f"{where}, it fails: {first_of(each['violations'])}."
    if (robust := result["robust"]) and result["feasible"] and (plain := robust["plain_cost"]):
        yield (
            f"Robustness cost {(extra := robust['extra_cost']):,.2f} ({extra / abs(plain):.1%})"
            f", over the {plain:,.2f} of the best plain schedule in this run."
        )


def first_of(violations: list[str]) -> str:
    """The worst violation, and a count of the rest."""
    worst, *others = violations
    return f"{worst}, and {len(others)} more" if others else worst

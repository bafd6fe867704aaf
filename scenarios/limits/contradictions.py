"""Finding limits that no schedule can keep together, whatever the hydraulics do."""

from collections.abc import Mapping
from dataclasses import replace

from consigne.hydraulics.system import Clock
from consigne.runtime.errors import InputError
from consigne.scenarios.duties import Duty
from consigne.scenarios.limits.interlocks import Interlocks
from consigne.scenarios.limits.plants import Plants
from consigne.scenarios.problem import Problem


def require_consistent(problem: Problem) -> None:
    _require_possible(problem, problem.duties)
    interlocks = problem.limit(Interlocks)
    if not interlocks.pairs:
        return
    interlocks.require_one_group(problem.limit(Plants))
    implied = interlocks.with_implied_orders(problem.duties, problem.system.clock)
    try:
        _require_possible(problem, implied)
    except InputError as error:
        raise InputError(f"{error} Some of those orders follow from --only-with.") from None


def _require_possible(problem: Problem, duties: Mapping[str, Duty]) -> None:
    for name, duty in duties.items():
        _require_workable(name, duty, problem.system.clock)
    for limit in problem.limits:
        limit.require_possible(problem.system, duties)


def _require_workable(name: str, duty: Duty, clock: Clock) -> None:
    """Raise `InputError` if a link's forced periods break its limits on starts, runs or rests."""
    step = duty.first_dead_end()
    if step is None:
        return
    lifted = {
        "--max-starts": replace(duty, max_starts=None),
        "--min-run": replace(duty, min_run=1),
        "--min-rest": replace(duty, min_rest=1),
    }
    binding = [flag for flag, eased in lifted.items() if eased != duty]
    sole = [flag for flag in binding if lifted[flag].first_dead_end() != step]
    raise InputError(
        f"Limits contradict each other: {name} cannot be {'on' if duty.forced[step] else 'off'} at "
        f"{clock.text(step * clock.step)}, as --forced-on and --out-of-service ask, and keep to "
        f"{' and '.join(sole or binding)}."
    )

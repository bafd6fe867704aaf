"""Reading every kind of limit, and finding the contradictions among them."""

from collections.abc import Mapping

from consigne.hydraulics.system import System
from consigne.runtime.errors import InputError
from consigne.scenarios.duties import Duty
from consigne.scenarios.limits.interlocks import Interlocks
from consigne.scenarios.limits.limit import Limit
from consigne.scenarios.limits.plants import Plants
from consigne.scenarios.limits.switching import require_workable
from consigne.scenarios.problem import Problem
from consigne.scenarios.terms import Terms


def read_limits(system: System, terms: Terms) -> tuple[Limit, ...]:
    """Return the limits that ask for anything."""
    found = (kind.of(system, terms) for kind in Limit.kinds().values())
    return tuple(limit for limit in found if limit != type(limit)())


def require_consistent(problem: Problem) -> None:
    """Raise `InputError` for limits that no schedule can keep together."""
    _require_possible(problem, problem.duties)
    interlocks = problem.limit(Interlocks)
    interlocks.require_one_group(problem.limit(Plants))
    implied = interlocks.with_implied_orders(problem.duties, problem.system.clock)
    try:
        _require_possible(problem, implied)
    except InputError as error:
        raise InputError(f"{error} Some of those orders follow from --only-with.") from None


def _require_possible(problem: Problem, duties: Mapping[str, Duty]) -> None:
    for name, duty in duties.items():
        require_workable(name, duty, problem.system.clock)
    for limit in problem.limits:
        limit.require_possible(problem.system, duties)

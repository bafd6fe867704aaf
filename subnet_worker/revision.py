"""A part's revision of its share of a whole schedule, with its neighbours' shares held."""

from dataclasses import dataclass, replace

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.stepping import Outcome
from subnet_worker.beam import Beam, Habit, guides_for
from subnet_worker.local import LocalProblem
from subnet_worker.messages import Revised, Revision
from subnet_worker.outlook import END_SLACK, Outlook

_CHILDREN = 8  # many, so that the beam spreads over levels that the values may misjudge
_MARGIN = (
    0.004  # of a tank's height: what the neighbours' own revisions may take from its end level
)


@dataclass(frozen=True)
class _Inertia(Habit):
    plan: Ints
    price: float  # of switching one link in one step

    def toll(self, step: int, controls: Ints) -> Floats:
        return self.price * np.abs(controls - self.plan[step]).sum(axis=1)


def revise(
    local: LocalProblem,
    outlook: Outlook,
    request: Revision,
    deadline: float,
    random: np.random.Generator,
) -> Revised:
    """`local` holds the boundary as it is expected to be, after the revisions downstream."""
    system, penalties, held = local.stepper.system, local.penalties, request.anchor.plan
    # What this part's model gets wrong about the present plan, it will get wrong about its kin.
    error = (
        request.anchor.levels[-1]
        - _follow(replace(local, exchange=request.observed), held)[0][-1].levels[0]
    )
    margins = _MARGIN * (system.max_levels - system.min_levels)

    def scores(levels: Floats, costs: Floats, violations: Floats) -> Floats:
        misses = outlook.ends.misses(levels + error, END_SLACK)
        thin = (
            np.clip(outlook.ends.lows + margins - levels - error, 0, margins) * penalties.per_metre
        )
        failure = violations + misses.sum(axis=1)
        return costs + thin.sum(axis=1) + penalties.forbidden * ((failure > 0) + failure)

    outcomes, cost = _follow(local, held)
    violation = (
        sum(outcome.violation for outcome in outcomes)
        + (local.fleet.starts(held) > local.fleet.budgets).sum()
    )
    standing = scores(outcomes[-1].levels, cost + penalties.forbidden * violation, violation)[0]
    if standing >= penalties.forbidden / 2 + cost[0] or not request.only_mend:
        inertia = _Inertia(held, request.inertia * penalties.step)
        arrivals = Beam(local, guides_for(system, [outlook]), _CHILDREN, inertia, random).search(
            request.effort, deadline
        )
        rivals = scores(arrivals.levels, arrivals.costs, arrivals.violations)
        if rivals.min() < standing:
            held = arrivals.plan(int(rivals.argmin()))
            outcomes, _ = _follow(local, held)
    drawn = -np.concatenate([outcome.port_flows for outcome in outcomes]).T
    return Revised(held, np.where(local.predicts_pressure[:, None], local.exchange.flow, drawn))


def _follow(local: LocalProblem, plan: Ints) -> tuple[list[Outcome], Floats]:
    levels, outcomes, total = local.stepper.system.start_levels[None], [], np.zeros(1)
    for step, control in enumerate(plan):
        outcome, cost = local.step(step, levels, control[None])
        levels, total = outcome.levels, total + cost
        outcomes.append(outcome)
    return outcomes, total

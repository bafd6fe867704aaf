"""A part's best schedule under the predictions, and its best response to the incumbent."""

from dataclasses import replace

import numpy as np

from consigne.runtime.allowance import Allowance
from consigne.runtime.arrays import Floats, Ints
from consigne.subnet_worker.dp.values import END_SLACK, ValueFunction
from consigne.subnet_worker.messages import Trajectory
from consigne.subnet_worker.model.subproblem import Subproblem, proximal_term
from consigne.subnet_worker.search.beam import Beam, placed_values
from consigne.subnet_worker.search.tuning import BEAM as TUNING


def own_best(
    local: Subproblem, values: ValueFunction, allowance: Allowance, random: np.random.Generator
) -> Ints:
    """Return the best sequence that a beam search finds under the predictions."""
    placed = placed_values(local.stepper.system, [values])
    found = Beam(local, placed, TUNING.response_children, random).search(allowance)
    missed = values.ends.misses(found.levels, END_SLACK) @ local.penalties.per_miss
    return found.sequence(int((found.costs + missed).argmin()))


def best_response(
    local: Subproblem,
    values: ValueFunction,
    share: Trajectory,
    allowance: Allowance,
    random: np.random.Generator,
) -> Ints | None:
    """Return a sequence that is better than the share, if a beam search finds one.

    `local` holds the flows and heads at the part's ports under the incumbent.
    """
    system = local.stepper.system
    near = replace(local, control_penalty=proximal_term(local, share.sequence, TUNING.proximal))
    levels, cost, violation = _followed(local, share.sequence)
    # What the part's model gets wrong about the present sequence, it will get wrong about others.
    ends = values.ends.lowered(share.levels[-1] - levels[0])

    def score(levels: Floats, costs: Floats | float, violations: Floats | float) -> Floats:
        failure = violations + ends.misses(levels, END_SLACK).sum(axis=1)
        return costs + local.penalties.forbidden * ((failure > 0) + failure)

    beam = Beam(near, placed_values(system, [values]), TUNING.response_children, random)
    found = beam.search(allowance)
    scores = score(found.levels, found.costs, found.violations)
    better = scores.min() < score(levels, cost, violation)[0]
    return found.sequence(int(scores.argmin())) if better else None


def _followed(local: Subproblem, sequence: Ints) -> tuple[Floats, float, float]:
    """The last levels that a sequence leads to, its cost with penalties, and its violation."""
    levels, memory = local.stepper.system.start_levels[None], None
    cost, violation = (float(each[0]) for each in local.pumps.account(sequence[None]))
    for step, control in enumerate(sequence):
        outcome, costs = local.step(step, levels, control[None], memory=memory)
        levels, memory = outcome.levels, outcome.memory
        cost, violation = cost + costs[0], violation + outcome.violation[0]
    return levels, cost, violation

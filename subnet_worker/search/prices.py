"""The marginal costs at the ports of a part or a window (thesis, equations 43 to 48).

They come from the duals of its linear program, and so are those of a day that may be planned again
by any fraction of a pump's step. The slopes of a value function would carry its penalties too.
"""

from dataclasses import replace

import numpy as np

from consigne.hydraulics.stepping import STALLED_FLOW, Boundary
from consigne.runtime.allowance import Allowance
from consigne.runtime.arrays import Floats
from consigne.scenarios.ends import Ends
from consigne.subnet_worker.messages import InterfaceVariables
from consigne.subnet_worker.model.subproblem import Subproblem
from consigne.subnet_worker.search.linear_model import linearised
from consigne.subnet_worker.search.linear_program import LinearProgram
from consigne.subnet_worker.search.population import Population
from consigne.subnet_worker.search.tuning import PRICING as TUNING


def priced(
    answer: InterfaceVariables,
    local: Subproblem,
    ends: Ends,
    day: Population,
    random: np.random.Generator,
    deadline: Allowance,
) -> tuple[InterfaceVariables, float]:
    """Return the answer with its prices and slopes, and the program's change in the day's cost.

    They are along the first sequence of `day`. If time runs out, the answer keeps those it has.
    """
    gives = local.predicts_pressure[:, None]
    if not len(gives):
        return answer, 0.0
    # The program keeps each tank under its top, so the penalty for being there must not count too.
    unbounded = np.full_like(local.penalties.tops, np.inf)
    local = replace(local, penalties=replace(local.penalties, tops=unbounded))
    moves = linearised(local, day, random)
    program = LinearProgram(local, ends, moves, random)
    duals = program.duals(deadline)
    if duals is None:
        return answer, 0.0
    (prices, slopes), costate = np.zeros((2, *answer.flow.shape)), np.zeros(duals.shape[1])
    for step in reversed(range(len(duals))):
        costate = costate + duals[step]  # the cost of a metre more in each store, after this step
        prices[:, step], slopes[:, step] = _at_step(local, day, step, costate)
        costate = moves.gradients[step] + moves.carries[step] @ costate
    # A head price is a small difference of large terms, and jumps where a tank fills. So only its
    # daily total is trusted, and is shared out by the flow. More head never costs anything.
    drawn = np.abs(local.variables.flow)
    shares = drawn / np.maximum(drawn.sum(axis=1, keepdims=True), STALLED_FLOW)
    for_head = np.minimum(prices.sum(axis=1, keepdims=True), 0) * shares
    answer = replace(
        answer,
        slope=np.where(gives, slopes, answer.slope),
        flow_price=np.where(gives, prices, answer.flow_price),
        head_price=np.where(gives, answer.head_price, for_head),
    )
    return answer, program.objective


def _at_step(local: Subproblem, day: Population, step: int, costate: Floats) -> Floats:
    """Return each port's price and slope, by drawing more or raising the head at each in turn."""
    gives, usual, penalties = local.predicts_pressure, local.boundary(step), local.penalties
    start, end = local.stepper.system.clock.span(step)
    largest_pump = penalties.step / penalties.water / (end - start)
    flows = np.maximum(
        TUNING.flow_probe * np.abs(local.variables.flow).mean(axis=1),
        TUNING.least_probe * largest_pump,
    )
    probed = [
        replace(
            usual,
            flow=usual.flow + one * gives * flows,
            head=usual.head + one * ~gives * TUNING.head_probe,
        )
        for one in np.eye(len(gives))
    ]
    rows, boundary = np.zeros(len(gives) + 1, dtype=np.int64), Boundary.stacked([usual, *probed])
    state = day.levels[rows, step], day.sequences[rows, step]
    outcome, _ = local.step(step, *state, boundary, day.memory[rows, step])
    payments = local.payments(step, outcome)
    totals = outcome.cost + payments.sum(axis=1) + (outcome.levels - outcome.deficits) @ costate
    # The neighbour is told the slope, so it counts the fall of its own head itself.
    rises = totals[1:] - totals[0] - gives * (np.diagonal(payments[1:]) - payments[0])
    most = TUNING.dearest * penalties.water
    for_water = np.clip(rises / (flows * (end - start)), -most, most)
    falls = np.maximum(outcome.port_heads[0] - np.diagonal(outcome.port_heads[1:]), 0)
    return np.array([np.where(gives, for_water, rises / TUNING.head_probe), falls / flows])

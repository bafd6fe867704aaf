"""A window's marginal costs at its ports, from the duals of its linear program.

The prices of a sweep are read from the parts' tables, and so carry some of their penalties. These
are the prices along one schedule, if the window may change it by any fraction of a pump's step.
"""

from dataclasses import replace

import numpy as np

from hydraulics.arrays import Floats
from hydraulics.runtime.allowance import Allowance
from hydraulics.stepping import STALLED_FLOW, Boundary
from scenarios.model.ends import Ends
from subnet_worker.model.subproblem import Subproblem
from subnet_worker.search.local.linear_model import linearised_row
from subnet_worker.search.local.linear_program import LinearProgram
from subnet_worker.search.local.population import Population
from subnet_worker.search.local.tuning import PRICING as TUNING


def port_prices(
    local: Subproblem, ends: Ends, day: Population, random: np.random.Generator, deadline: Allowance
) -> Floats | None:
    """(ports, steps): the flow price where it predicts pressure, and elsewhere the head price.

    They are along the first sequence of `day`. There are none if time runs out.
    """
    moves, _ = linearised_row(local, day, 0, random, pessimistic=False)
    duals = LinearProgram(local, ends, moves, day.levels[0], random).duals(deadline)
    if duals is None:
        return None
    prices, costate = np.zeros(local.variables.flow.shape), np.zeros(duals.shape[1])
    for step in reversed(range(len(duals))):
        costate = costate + duals[step]  # the cost of a metre more in each store, after this step
        prices[:, step] = _at_step(local, day, step, costate)
        costate = moves.gradients[step] + moves.carries[step] @ costate
    # A head price is a small difference of large terms, and jumps where a tank fills. So only its
    # daily total is trusted, and is shared out by the flow. More head never costs anything.
    drawn = np.abs(local.variables.flow)
    shares = drawn / np.maximum(drawn.sum(axis=1, keepdims=True), STALLED_FLOW)
    for_head = np.minimum(prices.sum(axis=1, keepdims=True), 0) * shares
    return np.where(local.predicts_pressure[:, None], prices, for_head)


def _at_step(local: Subproblem, day: Population, step: int, costate: Floats) -> Floats:
    """Draw more, or raise the head, at each port in turn, and value the change in the levels."""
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
    return np.where(
        gives, np.clip(rises / (flows * (end - start)), -most, most), rises / TUNING.head_probe
    )

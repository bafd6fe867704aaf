"""An interface's prices, beside finite differences of the neighbour's re-solved optimum."""

from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.measure import print_header, print_row
from consigne.coordinator.prediction.variables import first_predictions
from consigne.preparation import decomposition_of, read_input
from consigne.runtime.allowance import Allowance
from consigne.subnet_worker.dp.values import State
from consigne.subnet_worker.messages import GRID, Assignment, InterfaceVariables, Reply, Request
from consigne.subnet_worker.model.penalties import PenaltyWeights, dearest_pumping
from consigne.subnet_worker.worker import Worker

_EFFORT = 0.5  # s, for which the grid of one tank has its most knots
_SWEEPS = 3  # in which an aggregated part's reference trajectory settles
# The widest differences, in m3/s and m. A cost moves by whole pump-hours, so a line is fitted
# through this many points.
_FLOW, _HEAD, _POINTS = 0.015, 3.0, 7


def compared(network: Any, solver: str, name: str) -> tuple[float, float]:
    """Return the day's mean of the first interface's "flow_price" or "head_price", in two ways.

    The first is what the part answers, with this solver. The second is from fine grids.
    """
    source = read_input(network, {"as_modelled": True})
    partition, clock = decomposition_of(source).partition, source.search_problem.system.clock
    interface, is_flow = partition.interfaces[0], name == "flow_price"
    part = partition.parts[interface.pressure_part if is_flow else interface.flow_part]
    system, water = part.problem.system, dearest_pumping(source.search_problem.system)[0]
    usual = first_predictions(partition).at(part.interfaces)
    usual = replace(usual, flow_price=usual.flow_price + water / 3)

    def reply(solver: str, variables: InterfaceVariables, sweeps: int = 1) -> Reply:
        worker = Worker(Assignment(part, solver, True, water, 0))
        request = Request(variables, _EFFORT, PenaltyWeights.first(system))
        return [worker.solve(request, Allowance()) for _ in range(sweeps)][-1]

    def optimum(change: float) -> float:
        moved = {"flow": usual.flow + change} if is_flow else {"head": usual.head + change}
        values = reply(GRID, replace(usual, **moved)).value_function
        start = State.initial(system.start_levels, values.modes.pumps.sizes)
        return float(values.value(0, start)[0])

    width, span = (_FLOW, clock.horizon) if is_flow else (_HEAD, clock.steps)
    answered = getattr(reply(solver, usual, _SWEEPS).variables, name)
    changes = np.linspace(-width, width, _POINTS)
    slope, _ = np.polyfit(changes, list(map(optimum, changes)), 1)
    return float(np.mean(answered)), float(slope / span)


def main() -> None:
    print_header("two-banks", "Solver", "Answered", "Finite differences", "Error")
    for name in ("flow_price", "head_price"):
        for solver in (GRID, "aggregated"):
            ours, true = compared("two-banks", solver, name)
            print_row((name, solver, f"{ours:.4g}", f"{true:.4g}", f"{ours / true - 1:+.1%}"))


if __name__ == "__main__":
    main()

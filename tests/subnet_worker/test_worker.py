from dataclasses import replace

import numpy as np
import pytest

from benchmarks.prices import compared
from consigne.coordinator.decomposition import decompose
from consigne.coordinator.prediction.variables import first_predictions
from consigne.runtime.allowance import Allowance
from consigne.runtime.codec import pack, unpack
from consigne.subnet_worker.dp.values import State
from consigne.subnet_worker.messages import Assignment, Reply, Request
from consigne.subnet_worker.model.penalties import PenaltyWeights
from consigne.subnet_worker.worker import Worker

from enumeration import cheapest
from networks import HILL, problem_of, town


def weights(terminal):
    return PenaltyWeights(np.full(1, terminal))


def worker_for(problem, part=0, method="grid"):
    pieces = decompose(problem, "auto", (), None, {}).partition
    variables = first_predictions(pieces)
    worker = Worker(Assignment(pieces.parts[part], method, True, 0.1, 0))
    return worker, Request(variables.at(pieces.parts[part].interfaces), 1.0, weights(8.0))


def solve(worker, request):
    return worker.solve(request, Allowance())


def value_at_start(reply, levels):
    return reply.value_function.value(
        0, State.initial(np.array(levels), reply.value_function.modes.pumps.sizes)
    )[0]


@pytest.mark.parametrize(
    "terms", [{}, {"max_starts": 1}, {"max_starts": 0}, {"min_pressure": ("c=36.5",)}]
)
def test_the_dp_finds_the_value_that_enumeration_does(terms):
    problem = problem_of(town(), hours=7, **terms)
    worker, request = worker_for(problem)
    assert value_at_start(solve(worker, request), [2.0]) == pytest.approx(
        cheapest(problem), rel=2e-3
    )


def test_each_of_those_limits_changes_the_optimum():
    limits = [{}, {"max_starts": 1}, {"max_starts": 0}, {"min_pressure": ("c=36.5",)}]
    free, *limited = (cheapest(problem_of(town(), hours=7, **terms)) for terms in limits)
    assert all(cost > free * 1.01 for cost in limited)


def test_the_price_of_water_matches_a_second_solution():
    problem = problem_of(town(HILL, TANKS="t 60 2 0.5 8 30 0"), hours=24, step=15)
    worker, request = worker_for(problem)
    request = replace(request, weights=weights(0.3))

    def drawing(flow):
        flows = np.full_like(request.variables.flow, flow)
        return solve(worker, replace(request, variables=replace(request.variables, flow=flows)))

    resolved = (value_at_start(drawing(0.008), [2.0]) - value_at_start(drawing(0.004), [2.0])) / (
        0.004 * 86400
    )
    assert drawing(0.006).variables.flow_price.mean() == pytest.approx(resolved, rel=0.15)


def test_the_price_of_head_matches_a_second_solution():
    problem = problem_of(town(HILL).replace("0.3 4 8 0", "0.3 8 16 0"), hours=24, step=15)
    worker, request = worker_for(problem, part=1)

    def given(metres):
        variables = replace(request.variables, head=request.variables.head + metres)
        return solve(worker, replace(request, variables=variables, weights=weights(0.3)))

    resolved = (value_at_start(given(3), [2.0]) - value_at_start(given(-3), [2.0])) / 6
    assert resolved < 0
    assert given(0).variables.head_price.sum() == pytest.approx(resolved, rel=0.25)


@pytest.mark.parametrize("solver", ["grid", "aggregated"])
@pytest.mark.parametrize("price", ["flow_price", "head_price"])
def test_on_two_banks_each_price_is_within_a_tenth_of_finite_differences(price, solver):
    answered, resolved = compared("two-banks", solver, price)
    assert answered == pytest.approx(resolved, rel=0.1)


def test_a_part_draws_when_its_neighbours_water_is_cheap():
    worker, request = worker_for(
        problem_of(town(HILL, {"ENERGY": "Pump q Pattern flat", "PATTERNS": "flat 0.1"})), part=1
    )
    for dear in (slice(0, 3), slice(3, 6)):
        prices = np.zeros((1, 6))
        prices[0, dear] = 0.05
        flow = solve(
            worker, replace(request, variables=replace(request.variables, flow_price=prices))
        ).variables.flow[0]
        assert flow[dear].sum() < 0.3 * flow.sum()


def test_messages_survive_msgpack_whole():
    problem = problem_of(town(HILL), max_starts=1)
    assignment = Assignment(
        decompose(problem, "auto", (), None, {}).partition.parts[1], "grid", True, 0.1, 0
    )
    worker, request = worker_for(problem, part=1)
    copy = unpack(Assignment, pack(assignment))
    assert copy.part.problem.system.network == assignment.part.problem.system.network
    theirs = unpack(Reply, pack(solve(Worker(copy), unpack(Request, pack(request)))))
    assert pack(theirs) == pack(solve(worker, request))
    assert theirs.value_function.stages[2].controls.dtype == np.int64

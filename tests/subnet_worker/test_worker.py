from dataclasses import replace

import numpy as np
import pytest

from coordinator.exchange import first_exchange, share
from coordinator.planning import plan
from hydraulics.codec import pack, unpack
from hydraulics.steppers import stepper_for
from partitioning.assembly import sound_replay
from subnet_worker.fleet import Fleet
from subnet_worker.forward import answer
from subnet_worker.local import LocalProblem
from subnet_worker.messages import Assignment, Reply, Request
from subnet_worker.outlook import State
from subnet_worker.worker import Worker

from enumeration import cheapest
from networks import HILL, problem_of, town


def worker_for(problem, part=0, method="grid"):
    pieces = plan(problem, "auto", (), None, {}).partition
    system = problem.system
    exchange = first_exchange(pieces, sound_replay(system, pieces.probes), system.clock)
    worker = Worker(Assignment(pieces.parts[part], method, True, 0.1, 0))
    return worker, Request(share(exchange, pieces.parts[part]), 1.0, 60.0, np.full(1, 8.0))


def value_at_start(reply, levels):
    return reply.outlook.value(0, State.initial(np.array(levels), reply.outlook.modes.fleet.sizes))[
        0
    ]


@pytest.mark.parametrize(
    "terms", [{}, {"max_starts": 1}, {"max_starts": 0}, {"min_pressure": ("c=36.5",)}]
)
def test_the_dp_finds_the_value_that_enumeration_does(terms):
    problem = problem_of(town(), hours=7, **terms)
    worker, request = worker_for(problem)
    assert value_at_start(worker.solve(request), [2.0]) == pytest.approx(
        cheapest(problem), rel=2e-3
    )


def test_each_of_those_limits_changes_the_optimum():
    limits = [{}, {"max_starts": 1}, {"max_starts": 0}, {"min_pressure": ("c=36.5",)}]
    free, *limited = (cheapest(problem_of(town(), hours=7, **terms)) for terms in limits)
    assert all(cost > free * 1.01 for cost in limited)


def test_the_price_of_water_matches_a_second_solution():
    problem = problem_of(town(HILL, TANKS="t 60 2 0.5 8 30 0"), hours=24, step=15)
    worker, request = worker_for(problem)
    request = replace(request, cautions=np.full(1, 0.3))

    def drawing(flow):
        flows = np.full_like(request.exchange.flow, flow)
        return worker.solve(replace(request, exchange=replace(request.exchange, flow=flows)))

    resolved = (value_at_start(drawing(0.008), [2.0]) - value_at_start(drawing(0.004), [2.0])) / (
        0.004 * 86400
    )
    assert drawing(0.006).exchange.flow_price.mean() == pytest.approx(resolved, rel=0.15)


def test_the_price_of_head_matches_a_second_solution():
    problem = problem_of(town(HILL).replace("0.3 4 8 0", "0.3 8 16 0"), hours=24, step=15)
    worker, request = worker_for(problem, part=1)

    def given(metres):
        exchange = replace(request.exchange, head=request.exchange.head + metres)
        return worker.solve(replace(request, exchange=exchange, cautions=np.full(1, 0.3)))

    resolved = (value_at_start(given(3), [2.0]) - value_at_start(given(-3), [2.0])) / 6
    assert resolved < 0
    assert given(0).exchange.head_price.sum() == pytest.approx(resolved, rel=0.25)


def test_a_part_draws_when_its_neighbours_water_is_cheap():
    worker, request = worker_for(
        problem_of(town(HILL, {"ENERGY": "Pump q Pattern flat", "PATTERNS": "flat 0.1"})), part=1
    )
    for dear in (slice(0, 3), slice(3, 6)):
        prices = np.zeros((1, 6))
        prices[0, dear] = 0.05
        flow = worker.solve(
            replace(request, exchange=replace(request.exchange, flow_price=prices))
        ).exchange.flow[0]
        assert flow[dear].sum() < 0.3 * flow.sum()


def test_messages_survive_msgpack_whole():
    problem = problem_of(town(HILL), max_starts=1)
    assignment = Assignment(
        plan(problem, "auto", (), None, {}).partition.parts[1], "grid", True, 0.1, 0
    )
    worker, request = worker_for(problem, part=1)
    copy = unpack(Assignment, pack(assignment))
    assert copy.part.problem.system.network == assignment.part.problem.system.network
    theirs = unpack(Reply, pack(Worker(copy).solve(unpack(Request, pack(request)))))
    assert pack(theirs) == pack(worker.solve(request))
    assert theirs.outlook.stages[2].controls.dtype == np.int64


def test_a_cushion_keeps_water_in_a_tank_that_would_be_drained():
    problem, lowest = problem_of(town(), hours=24, step=30), []
    for cushion in (0, 0.25):
        worker, request = worker_for(problem)
        outlook = worker.solve(replace(request, cushion=cushion, effort=0.05)).outlook
        local = LocalProblem.uncut(
            stepper_for(problem.system), Fleet.of(problem), outlook.penalties
        )
        lowest.append(answer(local, outlook, 1, 0, 0).levels.min())
    level = 0.5 + 0.25 * (5 - 0.5)
    assert lowest[0] + 0.3 < level < lowest[1] + 0.1

"""Revisions by the parts, from schedules that are wrong on purpose."""

import numpy as np
import pytest

from coordinator.exchange import first_exchange, share
from coordinator.executor import InlineExecutor
from coordinator.messages import Job, Progress, Settings
from coordinator.planning import plan
from coordinator.rounds import Rounds
from coordinator.verification import verify
from partitioning.assembly import sound_replay
from subnet_worker.beam import guides_for
from subnet_worker.fleet import Fleet
from subnet_worker.messages import Assignment, Request

from networks import HILL, problem_of, town


def revised(problem, columns, prices=True):
    """The verdicts on the schedule, and on each round of revisions to it."""
    layout, system, executor = plan(problem, "auto", (), None, {}), problem.system, InlineExecutor()
    parts, probes = layout.partition.parts, layout.partition.probes
    executor.assign([Assignment(part, "grid", True, 0.1, 0) for part in parts])
    exchange = first_exchange(layout.partition, sound_replay(system, probes), system.clock)
    replies = executor.solve(
        {k: Request(share(exchange, part), 0.1, 60, np.ones(2)) for k, part in enumerate(parts)}
    )
    guides = guides_for(system, [reply.outlook for reply in replies.values()])
    fleet = Fleet.joined(system.scheduled, (Fleet.of(part.problem) for part in parts))
    start = verify(problem, np.array(columns, dtype=float).T, probes)
    job = Job(problem, layout, Settings(prices=prices), Progress(start[0]))
    rounds = Rounds(job, executor, fleet, guides, np.full(2, 0.1), np.inf, np.inf)
    return [trial[0].verdict for trial in (start, *rounds.run(start, exchange, only_mend=True))]


def test_parts_mend_their_end_levels():
    first, *_, last = revised(problem_of(town(HILL)), [[1, 1, 0, 1, 0, 0], [1, 0, 0, 0, 0, 0]])
    assert len(first.violations) == 2
    assert last.feasible


def test_a_feasible_schedule_is_left_alone():
    (only,) = revised(problem_of(town(HILL)), [[1, 1, 1, 1, 1, 1], [1, 1, 1, 0, 0, 0]])
    assert only.feasible


@pytest.mark.parametrize("prices", [True, False])
def test_only_prices_make_a_neighbour_yield(prices):
    """The town's tank must end high, which it cannot if the booster draws more than it needs."""
    problem = problem_of(town(HILL), end_levels={"t": (4.85, 5)})
    first, *others = revised(problem, [[1] * 6, [0, 1, 1, 1, 1, 1]], prices)
    assert [text[:6] for text in first.violations] == ["tank t"]
    assert any(verdict.feasible for verdict in others) == prices

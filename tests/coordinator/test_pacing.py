import pytest

import consigne
from coordinator.executor import InlineExecutor
from coordinator.pacing import Pacing


def pacing(seconds):
    return Pacing(row=0.002, appetite=1.0, iterations=None, fixed=None, seconds=seconds)


def test_a_short_run_keeps_more_of_its_time_for_the_polish():
    assert pacing(3).reserve == pacing(3).firm_reserve == pytest.approx(1.2)
    assert pacing(60).reserve == pytest.approx(7.2)
    assert pacing(60).firm_reserve == pytest.approx(1.4)


def test_a_second_iteration_is_tried_in_less_time_than_the_first_took():
    run = pacing(5)
    run.record(0.1, 2.0, gained=True)
    assert run.stop_reason(left=run.reserve + 1.5) is None
    run.record(0.1, 2.0, gained=True)
    assert run.stop_reason(left=run.reserve + 1.5) == "time limit"


@pytest.mark.parametrize(("method", "gentler"), [("whole", 2), ("decomposition", 0)])
def test_violations_cost_less_only_where_no_neighbour_relies_on_it(method, gentler, monkeypatch):
    solve, dreads = InlineExecutor.solve, []

    def watched(executor, requests):
        dreads.extend(request.dread for request in requests.values())
        return solve(executor, requests)

    monkeypatch.setattr(InlineExecutor, "solve", watched)
    result = consigne.solve("two-banks", hours=6, iterations=3, method=method, executor="inline")
    assert result.feasible
    assert dreads[0] == 1
    assert sum(dread < 1 for dread in dreads) == gentler

"""`--cores`, `--target`, and the account of where the time went."""

import pytest

import consigne
from consigne.coordinator.budget import Budget
from consigne.coordinator.execution.inline import InlineSubnetworks

BRIEF = {"hours": 8, "executor": "inline"}


def solved(**options):
    return consigne.solve("two-banks", **BRIEF, **options).to_dict()


@pytest.fixture(scope="module")
def fixed():
    return solved(iterations=3, cores=1, time_limit=300)


def test_fixed_work_is_the_same_on_many_threads(fixed):
    many = solved(iterations=3, cores=9, time_limit=300)
    assert [each["cost"] for each in many["iterations"]] == [e["cost"] for e in fixed["iterations"]]
    assert many["schedule"] == fixed["schedule"]
    assert (len(fixed["timing"]["workers"]), many["timing"]["cores"]) == (1, 9)
    assert len(many["timing"]["workers"]) > 2


def test_a_target_stops_the_run_after_the_same_work_whatever_the_time_and_cores(fixed):
    target = fixed["iterations"][-1]["best_cost"] + 1e-6
    first = solved(target=target, time_limit=200, cores=1)
    second = solved(target=target, time_limit=9000, cores=16)
    assert (first["stop_reason"], first["feasible"]) == ("target reached", True)
    assert first["cost"] <= target
    assert first["schedule"] == second["schedule"]
    efforts = [[each["effort"] for each in run["iterations"]] for run in (first, second)]
    assert efforts[0] == efforts[1] != []


def test_a_target_that_the_first_schedule_meets_needs_no_iteration(fixed):
    result = solved(target=10 * fixed["cost"])
    assert (result["stop_reason"], result["iterations"]) == ("target reached", [])


def test_a_target_out_of_reach_still_gives_the_best_schedule():
    result = solved(target=0, iterations=1)
    assert (result["stop_reason"], result["feasible"]) == ("iterations done", True)


@pytest.fixture
def beams(monkeypatch):
    """Collect the seeds of the beams that are asked for together, batch by batch."""
    batches, search = [], InlineSubnetworks.search

    def noted(subnetworks, calls, deadline):
        if seeds := [call.message.seed for call in calls if call.message.values]:
            batches.append(seeds)
        return search(subnetworks, calls, deadline)

    monkeypatch.setattr(InlineSubnetworks, "search", noted)
    monkeypatch.setattr(Budget, "stop_reason", lambda _, __, done: "enough" if done else "")
    return batches


@pytest.mark.parametrize(
    ("given", "work", "count"),
    [(2, {}, 1), (16, {}, 4), (16, {"iterations": 1}, 1), (16, {"target": 0}, 1)],
)
def test_spare_cores_run_more_beams_only_by_the_clock(given, work, count, beams):
    assert solved(cores=given, time_limit=300, effort=0.1, no_polish=True, **work)["feasible"]
    assert [len(set(seeds)) for seeds in beams] == [count]


def test_the_time_is_accounted_for(fixed):
    timing, (worker,) = fixed["timing"], fixed["timing"]["workers"]
    assert sum(timing["phases"].values()) == pytest.approx(fixed["seconds"], abs=0.01)
    assert worker["busy"] == pytest.approx(sum(timing["stages"].values()), abs=0.01)
    assert 0 < max(timing["stages"].values()) < worker["busy"] <= fixed["seconds"]

"""`--cores`, `--target`, and the account of where the time went."""

import itertools
import threading
from dataclasses import replace
from unittest.mock import Mock, call

import pytest

import consigne
from coordinator.budget import Budget
from coordinator.execution.inline import InlineExecutor
from coordinator.execution.on_ray.sharing import CoreShares
from coordinator.prediction.tuning import TUNING
from coordinator.recovery.recovery import Recovery
from hydraulics.runtime.tasks import cores, start, threads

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


@pytest.mark.parametrize(
    ("given", "work", "count"),
    [(2, {}, 1), (16, {}, 4), (16, {"iterations": 1}, 1), (16, {"target": 0}, 1)],
)
def test_spare_cores_run_more_beams_only_by_the_clock(given, work, count, monkeypatch):
    counts, prepare = set(), Recovery.prepare_beams

    def counted(*arguments):
        counts.add(len(beams := prepare(*arguments)))
        return beams

    monkeypatch.setattr(Recovery, "prepare_beams", counted)
    assert solved(cores=given, time_limit=2, **work)["feasible"]
    assert counts == {count}


def test_the_third_beam_begins_before_the_second_has_ended(monkeypatch):
    beams, search, together = itertools.count(1), InlineExecutor.search, threading.Barrier(2)

    def waiting(executor, request, values):
        if values and next(beams) > 1:
            together.wait(timeout=60)
        return search(executor, request, values)

    monkeypatch.setattr(InlineExecutor, "search", waiting)
    assert solved(iterations=3, cores=8, time_limit=300)["feasible"]
    assert next(beams) == 4


def test_the_first_of_several_beams_is_the_one_that_a_single_core_runs(monkeypatch):
    seeds, search = {1: [], 16: []}, InlineExecutor.search

    def noted(executor, request, values):
        seeds[cores()] += [request.seed] * bool(values)
        return search(executor, request, values)

    monkeypatch.setattr(InlineExecutor, "search", noted)
    monkeypatch.setattr(Budget, "stop_reason", lambda _, __, done: "enough" * (len(done) > 1))
    for count in seeds:
        solved(time_limit=300, effort=0.1, cores=count, no_polish=True)
    assert len(seeds[1]) == 2
    assert set(seeds[1]) < set(seeds[16])
    assert len(set(seeds[16])) == len(seeds[16]) >= 8


def order_of_work(monkeypatch, **options):
    """Over three iterations: S where a sweep is set going, and R where a recovery is waited for."""
    events, collect = [], Recovery.collect
    monkeypatch.setattr(Recovery, "collect", lambda *a: events.append("R") or collect(*a))
    monkeypatch.setattr("coordinator.optimiser.start", lambda w: events.append("S") or start(w))
    monkeypatch.setattr(Budget, "stop_reason", lambda _, __, done: "enough" * (len(done) > 2))
    solved(cores=4, no_polish=True, time_limit=300, **options)
    return "".join(events[:-1])  # the last is the polish


@pytest.mark.parametrize(("repair_cores", "expected"), [(4, "SRSRR"), (2, "SRSSRSR")])
def test_toward_a_target_the_next_sweep_takes_only_spare_cores(repair_cores, expected, monkeypatch):
    monkeypatch.setattr("coordinator.recovery.search.repair_cores", lambda _: repair_cores)
    assert order_of_work(monkeypatch, target=0) == expected


def test_no_sweep_begins_before_the_first_recovery_has_ended(monkeypatch):
    """Over many parts, that is the second iteration's."""
    monkeypatch.setattr("coordinator.optimiser.TUNING", replace(TUNING, many_parts=2))
    assert order_of_work(monkeypatch, iterations=3) == "SRSRSR"


def test_busy_actors_share_the_cores_and_are_told_of_each_change():
    first, second, shares = Mock(), Mock(), CoreShares()
    with threads(4), shares.busy(first) as alone:
        with shares.busy(second) as shared:
            assert (alone, shared, shares.free) == (4, 2, 2)
        assert first.handle.allow.remote.mock_calls == [call(2), call(4)]
    assert second.handle.allow.remote.mock_calls == []


def test_the_time_is_accounted_for(fixed):
    timing, (worker,) = fixed["timing"], fixed["timing"]["workers"]
    assert sum(timing["phases"].values()) == pytest.approx(fixed["seconds"], abs=0.01)
    assert worker["busy"] == pytest.approx(sum(timing["stages"].values()), abs=0.01)
    assert {"tabulation", "joint beam", "repair", "polish", "EPANET replays"} <= {*timing["stages"]}

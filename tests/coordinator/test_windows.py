"""Networks that are searched in several windows. Small windows stand in for a large network."""

from dataclasses import replace

import numpy as np
import pytest

import consigne
from benchmarks import towns
from consigne.coordinator.decomposition import decompose
from consigne.coordinator.execution.inline import InlineSubnetworks
from consigne.coordinator.recovery.corrections import Corrections
from consigne.coordinator.recovery.draft import Draft
from consigne.hydraulics.epanet.replay import replay
from consigne.hydraulics.steppers import stepper_for
from consigne.partitioning import clusters
from consigne.runtime.codec import unpack
from consigne.subnet_worker.search.messages import Goal, Window

from networks import HILL, problem_of, town
from outside import judged, needs_shared
from processes import Command

WORK = {"iterations": 1, "executor": "inline", "time_limit": 500, "effort": 0.05, "cores": 1}
PLAIN = WORK | {"as_modelled": True}
TOWN = towns.town(7)


@pytest.fixture
def small_windows(monkeypatch):
    tuning = replace(clusters.TUNING, most_parts=3, most_stores=4, least_parts=1)
    monkeypatch.setattr(clusters, "TUNING", tuning)


@pytest.fixture
def searches(monkeypatch):
    """Each request for a search, with its reply."""
    found, search = [], InlineSubnetworks.search

    def noted(subnetworks, calls, deadline):
        replies = search(subnetworks, calls, deadline)
        found.extend(zip((call.message for call in calls), replies, strict=True))
        return replies

    monkeypatch.setattr(InlineSubnetworks, "search", noted)
    return found


def partition_of(text):
    return decompose(problem_of(text), "auto", (), None, {}).partition


def test_a_small_network_is_one_window_and_each_of_its_parts_an_actor():
    partition = partition_of(TOWN)
    assert clusters.windows(partition) == [tuple(range(7))]
    assert clusters.subnetworks(partition) == tuple((k,) for k in range(7))


def test_a_large_network_has_bounded_windows_and_few_actors():
    partition = partition_of(towns.town(121))
    windows, held = clusters.windows(partition), clusters.subnetworks(partition)
    for found in (windows, held):
        assert sorted(part for parts in found for part in parts) == list(range(121))
    assert max(map(len, windows)) <= 20
    assert 6 <= len(held) <= 12

    def cut(found):
        owners = {part: k for k, parts in enumerate(found) for part in parts}
        return np.array(
            [owners[x.pressure_part] != owners[x.flow_part] for x in partition.interfaces]
        )

    assert not (cut(windows) & cut(clusters.windows(partition, 1 + 99 * cut(windows)))).any()


def test_windows_come_near_one_search_of_everything_and_never_see_it_all(write, request, searches):
    network = write("t.inp", TOWN)
    whole = consigne.solve(network, **PLAIN)
    request.getfixturevalue("small_windows")
    searches.clear()
    result = consigne.solve(network, **PLAIN)
    assert result.feasible
    assert result.cost < 1.03 * whole.cost < 0.85 * result.to_dict()["baseline"]["cost"]
    windows = [unpack(Window, each) for each in {request.window for request, _ in searches}]
    assert max(len(each.part.problem.system.stores) for each in windows) <= 4
    held = result.to_dict()["subnetworks"]
    assert 1 < len(held) < sum(len(each["parts"]) for each in held) == 7


def test_only_windows_that_exchange_water_keep_their_tanks_off_their_tops(write, request, searches):
    network = write("t.inp", TOWN)
    consigne.solve(network, no_polish=True, **PLAIN)
    assert not searches[0][0].conditions.weights.kept_off_top
    request.getfixturevalue("small_windows")
    tanks = consigne.solve(network, **PLAIN).to_dict()["tanks"]
    assert all(max(tank["levels"]) < tank["max_level"] for tank in tanks)


@pytest.mark.usefixtures("small_windows")
def test_without_the_windows_answers_to_each_other_no_schedule_holds(write, monkeypatch):
    take = Draft.take

    def deaf(draft, replies):
        variables = draft.variables
        take(draft, replies)
        draft.variables, draft.disturbed = variables, set()

    monkeypatch.setattr(Draft, "take", deaf)
    monkeypatch.setattr("consigne.coordinator.recovery.rounds.Round.calibrate", lambda *_: None)
    result = consigne.solve(write("t.inp", TOWN), no_polish=True, **PLAIN)
    assert not result.to_dict()["iterations"][0]["feasible"]


@pytest.mark.usefixtures("small_windows")
def test_a_windows_price_of_water_is_the_cost_of_lifting_it(write, searches, monkeypatch):
    monkeypatch.setattr(clusters, "TUNING", replace(clusters.TUNING, most_parts=1))
    text = town(HILL, TANKS="t 60 3 0.5 8 30 0", PATTERNS="day 1\nprice 0.1")
    result = consigne.solve(write("t.inp", text), no_polish=True, **PLAIN).to_dict()
    supplier, booster = (reply.prices for x, reply in searches if x.goal == Goal.PRICE)
    per_m3 = result["pumps"][0]["cost"] / result["sources"][0]["volume"]
    np.testing.assert_allclose(supplier.flow_price[0], per_m3, rtol=0.1)
    assert booster.head_price.sum() < 0


@pytest.mark.usefixtures("small_windows")
@pytest.mark.parametrize(
    "terms",
    [
        {"end_level": "total"},
        {"only_with": "z1-pump1=z2-pump1", "max_starts": 3},
        {"reserve": "30%", "min_pressure": "29m"},
    ],
    ids=["a total end volume", "an interlock", "reserves and pressures"],
)
def test_limits_hold_across_windows(terms, write):
    result = consigne.solve(write("t.inp", TOWN), **PLAIN, **terms).to_dict()
    assert result["iterations"][0]["feasible"]
    assert result["feasible"]
    assert result["cost"] < 0.9 * result["baseline"]["cost"]


def test_windows_share_one_peak_nearly_as_well_as_one_search(write, request):
    network, terms = write("t.inp", TOWN), PLAIN | {"demand_charge": 5, "iterations": 2}
    whole = consigne.solve(network, **terms).to_dict()
    request.getfixturevalue("small_windows")
    result = consigne.solve(network, **terms).to_dict()
    assert result["feasible"]
    assert result["cost"] < 1.1 * whole["cost"]


@needs_shared
@pytest.mark.usefixtures("small_windows")
def test_a_plan_of_several_windows_is_safe_by_the_judge(write, tmp_path):
    result = consigne.solve(network := write("t.inp", TOWN), out=tmp_path / "out", **WORK)
    verdict = judged(network, tmp_path / "out/schedule.csv", "--safe")
    assert (verdict["feasible"], verdict["cost"]) == (True, pytest.approx(result.cost))
    assert result.cost < 0.85 * result.to_dict()["baseline"]["cost"]


def test_a_stepper_that_is_cut_where_epanet_was_follows_two_swinging_tanks():
    """A small tank of another zone fills early, and so cuts one of EPANET's steps."""
    other = {"TANKS": "w 40 2 0 5 7 0", "JUNCTIONS": "x 10 0", "PIPES": "xw x w 50 200 100"}
    twin = {"TANKS": "v 60 3 0.5 5 12 0", "PIPES": "cv c v 50 300 120", "PUMPS": "z r x HEAD pc"}
    whole = problem_of(town(other, twin), hours=1).system
    run = replay(whole, np.ones((1, 2)))
    own = whole.piece(
        set(whole.network.nodes) - {"w", "x"}, set(whole.network.links) - {"xw", "z"}, ()
    )
    plain = stepper_for(own)
    errors = [
        np.abs(
            each.step(0, own.start_levels[None], np.ones((1, 1))).levels - run.levels[-1, [0, 2]]
        )
        for each in (plain, plain.cut_at(run.times.astype(float)))
    ]
    assert errors[1].max() < 1e-3 < 0.05 < errors[0].max()


@pytest.mark.usefixtures("small_windows")
def test_a_tank_that_epanet_ends_far_from_its_windows_forecast_keeps_a_margin(write, monkeypatch):
    after_ends = Corrections.after_ends

    def misled(corrections, window, expected, run):
        after_ends(corrections, window, expected + 0.25 * np.equal(window.stores, 1), run)

    def spare():
        result = consigne.solve(write("t.inp", TOWN), **PLAIN | {"iterations": 2}).to_dict()
        first, *_, last = result["tanks"][1]["levels"]
        return last - first

    monkeypatch.setattr(Corrections, "_keep_off_top", lambda *_: None)  # such a tank has no margin
    usual = spare()
    monkeypatch.setattr(Corrections, "after_ends", misled)
    assert usual < 0.2 < spare()


@pytest.mark.slow
def test_several_parts_in_each_actor_give_the_inline_schedule_though_one_is_killed(write, tmp_path):
    network, work = write("t.inp", towns.town(27)), PLAIN | {"iterations": 2}
    flags = ("--iterations=2", "--effort=0.05", "--time-limit=500", "--as-modelled", "--cores=3")
    command = Command("solve", network, "--out", tmp_path / "out", *flags).until("Iteration 1")
    actors = command.named("ray::SubnetActor")
    actors[0].kill()
    result = command.end(tmp_path / "out")
    assert result["schedule"] == consigne.solve(network, **work).schedule
    assert len(actors) == len({each["pid"] for each in result["subnetworks"]}) < 5
    assert ["died" in each for each in result["incidents"]] == [True]

"""Each limit changes the schedule, to the best that enumeration finds under a check of its own."""

import functools
import itertools

import numpy as np
import pytest

import consigne
from consigne.coordinator.recovery.finishing import with_even_duty
from consigne.hydraulics.epanet.replay import replay
from consigne.scenarios.verification import verify

from enumeration import cheapest, feasible_schedules
from networks import HILL, problem_of, town

ONE = town(PATTERNS="day 0.6 0.8 1.3 1.4 1.0 0.9\nprice 0.1 0.3 0.1 0.25 0.1 0.35 0.12 0.2")
TWO = town(HILL)
TWINS = town({"PUMPS": "p2 r a HEAD pc"})
STRONG = TWO.replace("pc 50 60", "pc 70 60").replace("qc 15 45", "qc 30 45")
HOURS = {STRONG: 4, ONE: 8, TWO: 4, TWINS: 4}


@functools.cache
def every(text, hours, values=(0.0, 1.0)):
    """Those that are feasible with no operator's limit."""
    return list(feasible_schedules(problem_of(text, hours=hours), values))


def inner(schedule, on):
    """The lengths of the runs, or of the rests, that neither end of the day cuts short."""
    spells = ([(k, len(list(g))) for k, g in itertools.groupby(own > 0)] for own in schedule.T)
    return [length for own in spells for state, length in own[1:-1] if state == on]


def starts(schedule):
    return (np.diff((schedule > 0).astype(int), axis=0) > 0).sum()


def kilowatts(run, first=0, last=99):
    held = (run.times >= first * 3600) & (run.times < last * 3600) & (run.durations > 0)
    return run.power[held].sum(axis=1).max()


def unless(broken):
    return np.inf if broken else 0


# (the network, the options, what a schedule and its replay then cost beyond their energy)
LIMITS = {
    "min_run": (ONE, {"min_run": 150}, lambda s, r: unless(min(inner(s, 1), default=9) < 3)),
    "min_rest": (ONE, {"min_rest": {"p": 120}}, lambda s, r: unless(1 in inner(s, 0))),
    "start_cost": (ONE, {"start_cost": 4}, lambda s, r: 4 * starts(s)),
    "out_of_service": (ONE, {"out_of_service": "p=02:00-02:30"}, lambda s, r: unless(s[2, 0])),
    "forced_on": (ONE, {"forced_on": "p=+5:00-6:00"}, lambda s, r: unless(not s[5, 0])),
    "power_cap": (
        TWO,
        {"power_cap": "p,q=40@02:00-03:00"},
        lambda s, r: unless(kilowatts(r, 2, 3) > 40),
    ),
    "a plant's cap": (
        TWINS,
        {"power_cap": "river=45kW", "plants": {"river": {"pumps": ["p", "p2"]}}},
        lambda s, r: unless(kilowatts(r) > 45),
    ),
    "demand_charge": (TWINS, {"demand_charge": 1}, lambda s, r: kilowatts(r)),
    "a charge over two parts": (STRONG, {"demand_charge": 2}, lambda s, r: 2 * kilowatts(r)),
    "twins' rests": (
        TWINS,
        {"min_rest": 120, "min_run": 120},
        lambda s, r: unless(1 in inner(s, 0) + inner(s, 1)),
    ),
}


def solved(write, text, **options):
    options = {"hours": HOURS.get(text), "iterations": 4, "effort": 0.05} | options
    return consigne.solve(write("t.inp", text), executor="inline", **options)


@pytest.mark.parametrize("name", LIMITS)
def test_a_limit_gives_the_best_schedule_that_keeps_to_it(name, write):
    text, options, extra = LIMITS[name]
    candidates = every(text, HOURS[text])
    free = min(run.cost for _, run in candidates)
    costs = [run.cost + extra(schedule, run) for schedule, run in candidates]
    energy = candidates[np.argmin(costs)][1].cost
    assert energy > free * 1.001, "the limit should bind"
    result = solved(write, text, **options)
    assert result.feasible
    assert result.cost == pytest.approx(min(costs), rel=1e-5)
    assert result.cost == pytest.approx(sum(result.to_dict()["costs"].values()))
    assert result.to_dict()["costs"]["energy"] == pytest.approx(energy, rel=1e-5)


def test_the_files_own_demand_charge_counts(write):
    charged = town({"PUMPS": "p2 r a HEAD pc", "ENERGY": "Demand Charge 1"})
    assert solved(write, charged, hours=4).cost == solved(write, TWINS, demand_charge=1).cost
    assert solved(write, charged, hours=4, demand_charge=0).cost == solved(write, TWINS).cost


def test_a_variable_speed_pump_takes_the_best_of_its_speeds(write, tmp_path):
    best = min(every(ONE, 4, (0.0, 0.9, 1.0, 1.1)), key=lambda each: each[1].cost)
    result = solved(write, ONE, hours=4, speed="0.9,1.1", out=tmp_path / "out")
    assert result.schedule["p"] == best[0][:, 0].tolist()
    assert not {*result.schedule["p"]} <= {0, 1}
    written = problem_of((tmp_path / "out/schedule.inp").read_text(), hours=4)
    assert replay(written.system, None).cost == pytest.approx(result.cost)


def test_a_pump_that_is_left_keeps_its_controls(write, tmp_path):
    text = town(
        HILL, {"CONTROLS": "LINK q CLOSED IF NODE u ABOVE 3.5\nLINK q OPEN IF NODE u BELOW 2.5"}
    )
    result = solved(write, text, hours=5, leave="q", out=tmp_path / "out")
    assert result.cost == pytest.approx(cheapest(problem_of(text, hours=5, leave=("q",))))
    assert result.cost > solved(write, text, hours=5).cost
    assert list(result.schedule) == ["p"]
    assert result.to_dict()["pumps"][1]["hours"] % 1 > 0
    assert "\nLINK q CLOSED IF" in (tmp_path / "out/schedule.inp").read_text()


def test_twins_share_their_hours(write):
    flat = town({"PUMPS": "p2 r a HEAD pc"}, ENERGY="Global Price 1", CURVES="pc 28 60")
    one, other = map(sum, solved(write, flat, hours=6).schedule.values())
    assert abs(one - other) <= 1 < one


@pytest.mark.parametrize(
    ("terms", "hours"),
    [
        ({}, [3, 3]),
        ({"start_cost": ("1",)}, [6, 0]),
        ({"max_starts": 0}, [6, 0]),
        ({"out_of_service": ("p2=0:00-5:00",)}, [5, 1]),
    ],
)
def test_hours_are_evened_only_as_far_as_that_is_free(terms, hours):
    problem = problem_of(TWINS.replace("pc 50 60", "pc 35 60"), **terms)
    lopsided = verify(problem, np.array([[1.0, 0.0]] * 6))
    assert with_even_duty(problem, lopsided, np.inf).schedule.sum(axis=0).tolist() == hours


CONTRADICTIONS = {
    "both --out-of-service and --forced-on": {"out_of_service": "p", "forced_on": "p=1:00-2:00"},
    "keep to --min-run": {
        "min_run": 120,
        "forced_on": "p=1:00-2:00",
        "out_of_service": ["p=0:00-1:00", "p=2:00-3:00"],
    },
    "keep to --max-starts": {"max_starts": 0, "out_of_service": "p=0-1", "forced_on": "p=3-4"},
    "--power-cap allows p 2 kW": {"forced_on": "p", "power_cap": "p=2"},
    "--leave contradicts": {"leave": "p", "min_run": "p=120"},
    "one group at a time": {
        "forced_on": ["p", "p2"],
        "plants": {"river": {"pumps": ["p", "p2"], "one_at_a_time": True}},
    },
    "is not a period": {"forced_on": "p=noon"},
    "no link 'P'": {"forced_on": "P"},
    "from 0 to 2": {"speed": "80"},
    "nothing to schedule": {"leave": ["p", "p2"]},
}


@pytest.mark.parametrize("message", CONTRADICTIONS)
def test_limits_that_cannot_be_are_named(message, write):
    with pytest.raises(consigne.InputError, match=message):
        solved(write, TWINS, **CONTRADICTIONS[message])


def test_a_period_goes_by_the_clock_and_round_midnight():
    problem = problem_of(town(TIMES="Start ClockTime 10 PM"), out_of_service=("p=23:00-01:00",))
    assert [order == 0 for order in problem.duties["p"].forced] == [0, 1, 1, 0, 0, 0]

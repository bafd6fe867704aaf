"""Orders on the night that clocks go back, and re-plans past midnight or the earlier horizon."""

import csv

import numpy as np
import pytest

import consigne
from consigne.output.orders import orders_csv
from consigne.preparation import read_input
from consigne.tables.schedules import Timetable
from consigne.workflows.replan import read_day, situated

from networks import HILL, town

QUICK = {"iterations": 1, "executor": "inline", "no_polish": True}
PARIS = {"date": "2026-10-25", "timezone": "Europe/Paris"}
NEW_YORK = {"date": "2026-11-01", "timezone": "America/New_York"}


@pytest.mark.parametrize(
    ("night", "first", "second"),
    [
        (PARIS, "02:00 UTC+02:00", "02:00 UTC+01:00"),
        (NEW_YORK, "01:00 UTC-04:00", "01:00 UTC-05:00"),
    ],
)
def test_an_hour_that_comes_twice_says_which_and_is_read_back(night, first, second, write):
    problem = read_input(
        write("t.inp", town(HILL)), night | {"hours": 6, "step": 30}
    ).search_problem
    restless = np.tile([[0.0, 1.0], [1.0, 0.0]], (6, 1))
    _, *rows = csv.reader(orders_csv(problem.system, restless).decode().splitlines())
    clocks = [clock for _, clock, link, _ in rows if link == "p"]
    assert len(set(clocks)) == 12
    assert clocks.index(second) - clocks.index(first) == 2
    assert sum("UTC" in clock for clock in clocks) == 4
    for schedule in np.random.default_rng(0).integers(0, 2, (40, 12, 2)).astype(float):
        table = Timetable.read(write("orders.csv", orders_csv(problem.system, schedule)))
        np.testing.assert_array_equal(table.schedule(problem), schedule)


def test_orders_that_do_not_say_which_are_read_in_their_order(write):
    network = write("t.inp", town(HILL))
    rows = ("00:00,p,0", "00:00,q,0", "02:00,p,1", "02:00,q,1", "02:00,p,0", "03:00,q,0")
    text = "date,clock,link,setting\n" + "".join(f"2026-10-25,{row}\n" for row in rows)
    result = consigne.check(network, write("orders.csv", text), hours=6, **PARIS)
    assert result.schedule == {"p": [0, 0, 1, 0, 0, 0], "q": [0, 0, 1, 1, 0, 0]}


def test_the_columns_of_orders_may_be_in_any_order(write):
    orders = write("orders.csv", "Setting,clock,link\n0,00:00,p\n1,02:00,p\n")
    result = consigne.check(write("t.inp", town()), orders, hours=3)
    assert result.schedule == {"p": [0, 0, 1]}


@pytest.fixture
def replan(write, tmp_path):
    """Each call goes on from the one before, in one folder."""
    network, out = write("t.inp", town(TANKS="t 60 2 0.5 5 30 0")), tmp_path / "out"
    levels = write("l.csv", "tank,level\nt,2.2")

    def replan(at=None, given=network, **options):
        now = {"at": at, "levels": levels, "previous": out} if at else {}
        return consigne.solve(given, out=out, **now, **QUICK, **options).to_dict()

    return replan


def span(result):
    return result["date"], result["start_clock"], result["hours"]


def prices(write, *days):
    """A kWh costs a hundredth of the day of the month."""
    rows = (f"2026-03-{day} {hour:02}:00,{day / 100}\n" for day in days for hour in range(24))
    return write("p.csv", "time,price\n" + "".join(rows))


@pytest.mark.parametrize(("at", "hours"), [("00:00", 24), ("03:00", 21)])
def test_after_midnight_a_replan_is_for_the_new_day_at_its_prices(at, hours, replan, write):
    replan(tariff=prices(write, 16))
    assert span(replan("23:00")) == ("2026-03-16", "23:00", 1)
    with pytest.raises(consigne.InputError, match="Give --tariff anew"):
        replan(at)
    with pytest.raises(consigne.InputError, match="17"):
        replan(at, tariff=prices(write, 16))
    result = replan(at, tariff=prices(write, 16, 17))
    assert span(result) == ("2026-03-17", at, hours)
    assert result["cost"] == pytest.approx(0.17 * result["energy_kwh"])
    assert span(replan("12:00")) == ("2026-03-17", "12:00", 12)


def test_a_scenarios_date_does_not_hold_a_replan_back(replan, write):
    prices(write, 16, 17)
    given = write("s.toml", 'network = "t.inp"\ntariff = "p.csv"\ndate = "2026-03-16"')
    for at in (None, "23:00", "00:00"):
        replan(at, given)
    assert span(replan("05:00", given)) == ("2026-03-17", "05:00", 19)
    assert span(replan("02:00", given, date="2026-03-17")) == ("2026-03-17", "02:00", 22)


def test_a_new_day_has_its_own_starts_but_a_run_goes_on(replan, write, tmp_path):
    replan(max_starts=1, min_run=180, out_of_service="p=+0:00-23:00", forced_on="p=+23:00-24:00")
    replan("23:00")
    lifted = {"out_of_service": "", "forced_on": ""}
    flags = {"at": "00:00", "previous": tmp_path / "out", **lifted}
    duty = situated(*read_day(str(tmp_path / "t.inp"), flags)).search_problem.duties["p"]
    assert (duty.max_starts, duty.forced[:3]) == (1, (1, 1, -1))


@pytest.mark.slow
def test_a_horizon_of_two_days_goes_on_through_the_second(replan):
    replan(hours=48, date="2026-03-16")
    replan("23:00")
    assert span(replan("00:00")) == ("2026-03-17", "00:00", 24)
    assert replan("23:00")["from"] == "47:00"
    assert span(replan("00:00")) == ("2026-03-18", "00:00", 48)


def test_past_a_short_horizon_the_rest_of_the_day_is_planned(replan):
    replan(hours=12, date="2026-03-16")
    assert span(replan("15:00")) == ("2026-03-16", "15:00", 9)


def test_replans_follow_the_clock_through_a_long_day_and_a_short_one(replan):
    replan(step=30, **PARIS)
    assert [replan(at)["from"] for at in ("02:30", "02:00")] == ["02:30", "03:00"]
    assert span(replan("23:00")) == ("2026-10-25", "23:00", 1)
    assert span(replan("00:00")) == ("2026-10-26", "00:00", 24)
    replan(date="2026-03-29", timezone="Europe/Paris")
    replan("23:00")
    assert span(replan("00:00")) == ("2026-03-30", "00:00", 24)

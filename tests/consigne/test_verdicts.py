"""One clock, the caveats beside a verdict, and what a re-plan takes over."""

import csv

import pytest

import consigne
from consigne.console.summary import print_summary
from consigne.console.terminal import as_text

from networks import HILL, town

QUICK = {"hours": 6, "iterations": 2, "executor": "inline"}
LATE = {"TIMES": "Start Clocktime 10 PM"}
FALLING = town(LATE, PATTERNS="day 1\nprice 0.5 0.4 0.3 0.2 0.1 0.1")


def summary(result):
    return as_text(lambda page: print_summary(page, result.to_dict()))


def test_orders_are_by_the_clock_through_midnight_and_a_change_of_clocks(write, tmp_path):
    options = {"date": "2026-03-28", "timezone": "europe/paris", "out": tmp_path}
    limits = {"forced_on": "p=+0:00-1:00", "out_of_service": "p=+1:00-4:00"}
    network = write("t.inp", town(LATE, TANKS="t 60 3 0.5 5 20 0", CURVES="pc 90 60"))
    result = consigne.solve(network, **QUICK, **options, **limits)
    assert list(csv.reader((tmp_path / "orders.csv").read_text().splitlines()))[:4] == [
        ["date", "clock", "link", "setting"],
        ["2026-03-28", "22:00", "p", "1"],
        ["2026-03-28", "23:00", "p", "0"],
        ["2026-03-29", "03:00", "p", "1"],
    ]
    assert "04:00,1" in (tmp_path / "schedule.csv").read_text()
    del options["out"]
    assert consigne.check(network, tmp_path / "orders.csv", hours=6, **options).cost == result.cost


def test_a_violation_is_by_the_clock(write):
    network, idle = write("t.inp", FALLING), write("s.csv", "time,p\n0:00,0")
    assert "empty at 23:" in consigne.check(network, idle, hours=6).violations[0]
    dated = consigne.check(network, idle, hours=6, date="2026-12-31", reserve="10%").violations
    assert "on 31 Dec" in dated[0]


def test_a_tank_near_empty_stands_beside_the_verdict_until_a_reserve_keeps_it(write, tmp_path):
    network = write("t.inp", FALLING.replace("t 60 2 0.5", "t 60 2 0.2"))
    plain = consigne.solve(network, out=tmp_path, as_modelled=True, **QUICK)
    assert "near empty: t (" in "\n".join(summary(plain).splitlines()[1:4])
    page = (tmp_path / "report.html").read_text()
    assert page.index("near empty") < page.index("cost of the schedule")
    kept = consigne.solve(network, reserve="20%", **QUICK).to_dict()
    assert kept["tanks"][0]["lowest"] >= kept["tanks"][0]["reserve"] == pytest.approx(1.16)
    assert not any("near empty" in text for text in kept["caveats"])


@pytest.mark.parametrize(
    ("reserve", "levels"), [("4ft", [1.2192] * 2), (["u=1.5", "100cm"], [1, 1.5]), ("90%", [2, 2])]
)
def test_reserves_take_units(reserve, levels, write):
    result = consigne.check(write("t.inp", town(HILL)), hours=6, reserve=reserve).to_dict()
    assert [tank["reserve"] for tank in result["tanks"]] == pytest.approx(levels)


def test_the_saving_values_the_water_that_is_left_in_store(write):
    network = write("t.inp", town(TANKS="t 60 2 0.5 9 20 0", PATTERNS="day 1\nprice 0.1"))
    result = consigne.solve(network, **QUICK).to_dict()
    # At a flat price nothing can be saved, though the file's own operation pumps far more.
    assert result["cost"] < 0.7 * result["baseline"]["cost"]
    assert abs(result["saving"]) < 0.05 * result["baseline"]["cost"]


@pytest.mark.parametrize(
    ("options", "advised", "not_advised"),
    [
        ({"min_pressure": "c=90"}, "--min-pressure JUNCTION=P", "--end-level"),
        ({"out_of_service": "p"}, "without --out-of-service", "--iterations"),
    ],
)
def test_advice_on_a_failure_fits_its_cause(options, advised, not_advised, write):
    text = summary(consigne.solve(write("t.inp", town()), **QUICK, **options))
    assert advised in text
    assert not_advised not in text


def test_a_replan_takes_the_tariff_and_the_limits_of_the_run_before(write, tmp_path):
    rows = "".join(f"2026-03-{16 + k // 24} {k % 24:02}:00,{10 * k}\n" for k in range(22, 28))
    network, tariff = write("t.inp", town(LATE)), write("p.csv", f"time,price (EUR/MWh)\n{rows}")
    terms = {"hours": 6, "max_starts": 1, "reserve": "1m", "out_of_service": "p=02:00-03:00"}
    consigne.solve(network, tariff=tariff, out=tmp_path / "day", **QUICK | terms)
    later = {"at": "00:00", "levels": write("l.csv", "tank,level\nt,4"), "iterations": 2}
    later |= {"previous": tmp_path / "day"}
    spelt_out = consigne.solve(network, tariff=tariff, **terms, **later)
    tariff.unlink()
    taken = consigne.solve(network, out=tmp_path / "rest", **later)
    assert (taken.cost, taken.schedule) == (spelt_out.cost, spelt_out.schedule)
    assert "00:00 on 2026-03-17" in summary(taken)
    assert "Taken from the run in" in summary(taken)
    again = later | {"at": "01:00", "previous": tmp_path / "rest", "reserve": ""}
    result = consigne.solve(network, **again).to_dict()
    assert (result["tariffs"][0]["lowest"], result["tanks"][0]["reserve"]) == (0.25, None)
    assert result["schedule"]["p"][1] == 0
    with pytest.raises(consigne.InputError, match="Give --tariff anew"):
        consigne.solve(network, **later, date="2026-03-17")

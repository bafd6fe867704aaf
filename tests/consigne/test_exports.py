"""The exports in `../shared/cases`, against the answers that come with them."""

import pytest

import consigne

from outside import NETWORKS, SHARED, needs_shared

pytestmark = needs_shared
CASES = SHARED / "cases"


def checked(network="van_zyl", schedule=None, **options):
    return consigne.check(NETWORKS / f"{network}.inp", schedule, **options).to_dict()


@pytest.mark.parametrize(
    ("name", "options", "cost"),
    [
        *((f"{name}.csv", {}, 461.93) for name in ("plain-quarterly", "entsoe", "smard")),
        ("nord-pool.csv", {"price_column": "SE3 Price (EUR)"}, 461.93),
        ("no-unit.csv", {"price_unit": "MWh"}, 461.93),
        *((f"{x}.csv", {}, 439.46) for x in ("plain-hourly", "agile", "aemo", "ercot")),
        ("workbook.xlsx", {}, 439.46),
        ("clocks-change-later.csv", {}, 439.46),
        ("utc.csv", {"timezone": "Europe/Paris"}, 439.46),
    ],
)
def test_a_tariff_gives_its_cost(name, options, cost):
    result = checked(tariff=CASES / "tariffs" / name, **options)
    assert (round(result["cost"], 2), result["date"]) == (cost, "2026-03-16")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("nord-pool.csv", "SE3 Price.*SE4 Price.*--price-column"),
        ("no-unit.csv", "--price-unit MWh"),
        ("weekdays.csv", "--date"),
        ("urdb.json", "--date"),
    ],
)
def test_an_ambiguous_tariff_names_its_option(name, message):
    with pytest.raises(consigne.InputError, match=message):
        checked(tariff=CASES / "tariffs" / name)


@pytest.mark.parametrize(
    ("name", "date", "bands"),
    [
        ("weekdays.csv", "2026-03-20", "0,0.05\n7,0.18\n16,0.32\n21,0.11"),
        ("weekdays.csv", "2026-03-22", "0,0.11\n7,0.05"),
        ("urdb.json", "2026-03-16", "16,0.32\n21,0.11"),
    ],
)
def test_weekdays_follow_the_date(name, date, bands, write):
    by_hand = checked(tariff=write("t.csv", bands))["cost"]
    assert checked(tariff=CASES / "tariffs" / name, date=date)["cost"] == pytest.approx(by_hand)


@pytest.mark.parametrize("name", ["plain", "percent", "historian", "wide"])
def test_levels(name):
    result = checked(at="13:00", levels=CASES / "levels" / f"{name}.csv")
    firsts = {tank["id"]: tank["levels"][0] for tank in result["tanks"]}
    assert (firsts, result["from"]) == (pytest.approx({"t5": 3.1, "t6": 6.2}), "06:00")


def test_levels_that_are_bad_or_in_metres():
    with pytest.raises(consigne.InputError, match="t5"):
        checked(from_="06:00", levels=CASES / "levels" / "bad-quality.csv")
    result = checked(
        "Net3", levels=CASES / "levels/net3-metres.csv", tariff=NETWORKS / "tariff.csv"
    )
    assert [0.3048 * tank["levels"][0] for tank in result["tanks"]] == pytest.approx([5, 7.5, 9])


@pytest.mark.parametrize("name", ["plain", "am-pm", "on-off"])
def test_schedules(name):
    assert round(checked(schedule=CASES / "schedules" / f"{name}.csv")["cost"], 2) == 425.53

"""The exports in `../shared/cases`, against the answers that come with them."""

import pytest

import consigne
from consigne.tables.columns import read_table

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


def in_town(name=None, **options):
    tariff = CASES / "tariffs" / name if name else NETWORKS / "tariff.csv"
    terms = {"tariff": tariff, "date": "2026-01-15", "as_modelled": True} | options
    return consigne.check(CASES / "networks/plain-town.inp", **terms)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("hours-1-to-24.csv", {}),
        ("standard-time.csv", {"timezone": "Australia/Sydney"}),
        ("standard-time.csv", {"timezone": "Australia/Sydney", "price_timezone": "UTC+10"}),
        ("area-west.csv", {"timezone": "America/New_York"}),
        ("half-hour-offset.csv", {"timezone": "Asia/Kolkata"}),
        ("half-a-day.csv", {"hours": 12}),
        ("hour-columns.csv", {"timezone": "America/Panama", "price_column": "LMP"}),
        ("hour-columns.csv", {"timezone": "America/Panama", "price_column": "INDIANA.HUB,LMP"}),
    ],
)
def test_each_local_hour_has_its_own_price(name, options, write):
    by_hand = write("p.csv", "".join(f"{k}:00,0.{100 + k}\n" for k in range(24)))
    expected = in_town(tariff=by_hand, hours=options.get("hours", 24)).cost
    assert in_town(name, **options).cost == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("gaps.csv", {}, "follows a gap from 07:00"),
        ("month-first.csv", {"date": "2026-04-03"}, "to '2026-03-10 23:00'.* --date"),
        ("rupiah.csv", {}, "--price-unit kWh"),
        ("fees.csv", {}, "'grid fee', 'tax'.* --price-column"),
    ],
)
def test_what_a_tariff_leaves_open_is_refused(name, options, message):
    with pytest.raises(consigne.InputError, match=message):
        in_town(name, **options)


@pytest.mark.parametrize(
    ("name", "options", "price"),
    [
        ("merged-days.xlsx", {"date": "2026-03-15"}, 0.1),
        ("rupiah.csv", {"price_unit": "kWh"}, 1035.78),
    ],
)
def test_a_flat_price(name, options, price):
    result = in_town(name, **options)
    assert result.cost == pytest.approx(price * result.to_dict()["energy_kwh"])


def test_fees_are_added_and_a_total_in_nested_json_is_found():
    assert round(in_town("fees.csv", price_column="price+grid fee+tax").cost, 2) == 68.65
    assert round(in_town("nested.json", date="2026-03-16").cost, 2) == 68.65


def test_a_short_horizon_reads_numbers_as_a_long_one_does():
    [read] = in_town("cents-with-commas.csv", date="2026-03-16", hours=6).to_dict()["tariffs"]
    assert (read["lowest"], read["highest"]) == (0.04925, 0.06625)


def test_percent_cells_exponents_and_remarks(write):
    def level(path):
        return in_town(levels=path).to_dict()["tanks"][0]["levels"][0]

    assert level(CASES / "levels/percent-cells.xlsx") == level(write("l.csv", "T,85%"))
    assert (
        read_table(CASES / "demand/exponent.csv", "time", "factor")["demand"].numbers()[0] == 700.5
    )
    remarks = CASES / "schedules/remarks.csv"
    for path in (remarks, write("s.csv", remarks.read_text().upper())):
        assert round(consigne.check("two-banks", path).cost, 2) == 683.34

"""Tariffs as people save them, daily and dated."""

import numpy as np
import pytest

from consigne.hydraulics.epanet.replay import replay
from consigne.hydraulics.inp.writing import schedule_inp
from consigne.hydraulics.wall_clock import WallClock
from consigne.runtime.errors import InputError
from consigne.scenarios.tariff import Tariff
from consigne.tables.prices import PriceFile
from consigne.tables.tariffs import read_tariff

from networks import case_of, town
from written import run_in_epanet

HOUR = 3600


def read(path, hours=48, start=0):
    return read_tariff(PriceFile(path), WallClock(start * HOUR), hours * HOUR)[0]


def series(hours, form="2026-03-{day:02} {hour:02}:00"):
    rows = (form.format(day=14 + k // 24, hour=k % 24) + f",{k / 100}\n" for k in hours)
    return "time,price\n" + "".join(rows)


@pytest.mark.parametrize(
    "text",
    [
        "0:00,0.1801\n7:00,-0.05\n19:15,0.3",
        "0;0,1801 €\n7;-0,05 €\n19h15;0,30 €",
        "Time Price\n0000 0.1801\n0700 -.05\n1915 0.3",
        "TIME|PRICE\n12 AM|$0.1801\n7 a.m.|($0.05)\n7:15\u202fPM|$0.30",
        "time,price\n07:00:00,\u2212£0.05\n19:15:00,£0.3\n24:00:00,£0.1801",
        "Time of use, price list\nStart time,Day-ahead price [EUR/MWh]\n0,180.1\n7,-50\n19:15,300",
        "time,price (ct/kWh)\n0,18.01\n7,-5\n19:15,30",
        "time,price\n0,18.01p\n7,-5p\n19:15,30p",
        "In EUR/MWh\ntime,price\n0,180.1\n7,-50\n19:15,300",
        "Band,From,To,Rate\nday,07:00,19:15,-0.05\npeak,19:15,00:00,0.3\nnight,00:00,06:59,0.1801",
        "Period,Cost\n,EUR/MWh\n00:00 - 07:00,180.1\n7am-7:15pm,-50\n19:15-24:00,300",
        "From,To,Cost\n,,EUR per MWh\n00:00,07:00,180.1\n07:00,19:15,-50\n19:15,24:00,300",
        "From,To,Price\nCET,CET,ct/kWh\n00:00,07:00,18.01\n07:00,19:15,-5\n19:15,24:00,30",
        "time,price\n,EUR per MWh\n00:00,180.1\n07:00,-50\n19:15,300",
        "Market,Nord Pool\n,Price\n00:00,0.1801\n07:00,-0.05\n19:15,0.3",
        "time (CET),Day rate,Day/night\n0,0.1801,night\n7,-0.05,day\n19:15,0.3,day",
        "hour ending,price\n07:00,0.1801\n19:15,-0.05\n24:00,0.3",
        "hour,price_eur_mwh\n0,180.1\n7,-50\n19:15,300",
        "time,price,unit\n0,180.1,EUR/MWh\n7,-0.05,EUR/kWh\n19:15,300,EUR/MWh",
        "Prix (€/kWh);Heure\n0,1801;0h\n-0,05;7h\n0,3;19h15",
        "时间,电价(元/千瓦时)\n0\uff1a00,0.1801元\n7:00,-0.05元\n19:15,0.3元".encode("gbk"),
        "time\tprice\r\n0\t0,1801\r\n7\t-0,05\r\n19:15\t0,3\r\n".encode("utf-16"),
    ],
)
def test_one_daily_tariff(text, write):
    expected = Tariff((0, 7 * HOUR, 19 * HOUR + 900), (0.1801, -0.05, 0.3))
    assert read(write("t.csv", text)) == expected


@pytest.mark.parametrize(
    "text",
    [
        series(range(48)),
        series(range(47, -1, -1), "2026-03-{day}T{hour:02}:00:00+01:00"),
        series(range(48), "{day}/03/2026 {hour}:00"),
        series(range(48), "3/{day}/26 {hour}:00:00"),
        series(range(48), "{day}-Mar-26 {hour}:00"),
        series(range(48), "{day}.03.2026,{hour}").replace("time", "Date,Hour"),
        series(range(48), "2026-03-{day},{hour}:00").removeprefix("time,price\n"),
        series(range(48)).replace(" 00:00", "").replace("time", "timestamp"),
    ],
)
def test_one_dated_tariff(text, write):
    tariff = read(path := write("t.csv", text))
    assert tariff.at(np.arange(48) * HOUR + 3599).tolist() == [k / 100 for k in range(48)]
    with pytest.raises(InputError, match=r"all of the horizon, .* to 2026-03-16 01:00"):
        read(path, hours=49)


def test_offsets_carry_a_tariff_over_a_change_of_clocks(write):
    rows = ("01:00+02:00,1", "02:00+02:00,2", "02:00+01:00,3", "03:00+01:00,4")
    tariff = read(write("t.csv", "".join(f"2026-10-25T{row}\n" for row in rows)), hours=4, start=1)
    assert tariff.at(np.arange(1, 5) * HOUR).tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,price\n0,62", "line 2: .* --price-unit MWh or --price-unit c/kWh"),
        ("time,price (EUR/kWh)\n0,62", "line 2: .* is 62 for a kWh, which no one pays"),
        ("time,price (EUR/MWh)\n0,0.06", "line 2: .* which no one pays"),
        ("time,price (EUR/MWh)\n0,60\n1,70\n2,999999", "line 4: .* which no one pays"),
        ("days,time,price\nMon-Fri,0,1\nSat-Sun,0,2", "--date YYYY-MM-DD"),
        ("season,time,price\nSummer,0,1\nWinter,0,2", "line 2: .* months such as Jun-Sep"),
        ("zone,time,price\nA,0,1\nB,7,2", "'A', 'B'. Choose one with --price-column"),
        ("time,price,quality\n0,1,Good\n7,2,Bad", "line 3: the quality 'Bad'"),
        ("from,to,price\n00:00,07:00,1\n08:00,24:00,2", "ends at 07:00, .* no price until 08:00"),
        ("time,factor\n00:00,1", "no column holds prices"),
        ("time,price per GWh\n0,18", "line 2: .* per kWh or per MWh"),
        ("In EUR/MWh\ntime,price\n0,0.18", "line 3: .* no unit of its own.* --price-unit MWh"),
        ("time,price/kWh\n0,180/MWh", "line 2: .* in the unit of its heading"),
        ("time,price\n0,€1\n7,$2", "line 3: .* another currency"),
        ("time;price\n0;1,234", "line 2: the price '1,234' is ambiguous"),
        ("time,price\n7.30,1", "line 2: the time '7.30' is not a clock time"),
        ("".join(f"{k},1\n" for k in range(1, 25)), "line 24: .* the end of each period"),
        (
            "01/02/2026 0:00,1\n02/02/2026 0:00,2",
            "line 1: .* its day or its month .* --date-order",
        ),
        ("13/02/2026 0:00,1\n02/14/2026 0:00,2", "line 2: .* in another order"),
        ("2026-02-30 0:00,1", "line 1: the time"),
        ("2026-03-14 00:00-01:00,1", "line 1: .* may be a range"),
        (series([0, 1, 2, *range(2, 24)]), "line 5: .* a second price.* --timezone"),
        (series([0, 1, *range(3, 24)]), "line 4: .* follows a gap"),
        (series(range(2, 24)), "from 2026-03-14 00:00 .* run from '2026-03-14 02:00'"),
        (series(range(5)), "to 2026-03-14 06:00. .* to '2026-03-14 04:00'"),
    ],
)
def test_an_ambiguous_tariff_is_refused_by_line(text, message, write):
    with pytest.raises(InputError, match=message):
        case_of(town(), tariff=write("t.csv", text))


def test_a_missing_date_is_a_gap(write):
    with pytest.raises(InputError, match=r"line 2: .* follows a gap"):
        read(write("t.csv", "2026-03-14,1\n2026-03-16,2"), hours=60)


@pytest.mark.parametrize(
    "times", ["", "Start Clocktime 9:45 PM\nPattern Start 2:20", "Pattern Start 30\nPattern Time 2"]
)
def test_dated_quarter_hours_cost_the_same_in_the_written_file(times, write):
    prices = np.random.default_rng(0).normal(40, 60, 5 * 96).round(2)
    stamps = np.datetime64("2026-03-14T00:00") + 15 * np.arange(len(prices))
    rows = "".join(f"{stamp},{price}\n" for stamp, price in zip(stamps, prices, strict=True))
    tariff = write("t.csv", "time,price per MWh\n" + rows)
    case = case_of(town({"TIMES": times}), tariff=tariff, hours=40)
    system, schedule = case.problem.system, (np.arange(40)[:, None] % 3 > 0) * 1.0
    run = replay(system, schedule)
    quarters = (run.times[:-1] + system.network.times.start_clock) // 900
    np.testing.assert_allclose(run.prices[:-1, 0], prices[quarters] / 1000)
    data = schedule_inp(system, schedule, case.tariffs.as_patterns(system.network.times))
    assert run_in_epanet(write("out.inp", data))[0] == pytest.approx(run.cost, rel=1e-7)


def test_times_with_no_heading_are_named_by_their_columns(write):
    with pytest.raises(InputError, match="line 1: columns 1 and 2 both hold times"):
        read(write("t.csv", ",,Price\n00:00,07:00,0.1\n07:00,24:00,0.2"))

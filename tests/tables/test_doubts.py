"""Exports that one reading fits, and those that need an option."""

import datetime
import json

import numpy as np
import pytest
import xlsxwriter

from consigne.hydraulics.wall_clock import WallClock
from consigne.runtime.errors import InputError
from consigne.tables.columns import Hints, read_table
from consigne.tables.prices import PriceFile
from consigne.tables.tariffs import read_tariff

DAY, HOUR = datetime.datetime(2026, 1, 15), datetime.timedelta(hours=1)
RIGHT = list(range(100, 112))


def read(path, column=None, unit=None, zone="", day=DAY, **hints):
    file = PriceFile(path, column, unit, hints=Hints(**hints))
    tariff, _ = read_tariff(file, WallClock(0, day.toordinal(), zone), 12 * 3600)
    return (1000 * tariff.at(np.arange(12) * 3600)).round(6).tolist()


def table(header, row, day=DAY, hours=24, footer=""):
    """In a row's form, a and b are its ends, n is its number, and x is its price per MWh."""
    times = ((day + k * HOUR, day + (k + 1) * HOUR) for k in range(hours))
    rows = (row.format(a=a, b=b, n=a.hour + 1, x=100 + a.hour) for a, b in times)
    return "\n".join([header, *rows, footer])


def across(form, first, count=24, each=1):
    return ";".join(form.format(first + k // each, k % each + 1) for k in range(count * each))


EXPORTS = {
    "components": (
        table(
            "datetime_beginning_ept,pnode_id,pnode_name,system_energy_price_da,total_lmp_da,"
            "congestion_price_da,marginal_loss_price_da,row_is_current,version_nbr",
            "{a:%m/%d/%Y %I:%M:%S %p},1,PJM-RTO,90,{x},4,6,True,1",
        ),
        {"zone": "America/New_York"},
    ),
    "a price under MW": (
        table(
            "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,LMP_TYPE,POS,MW",
            "{a:%FT%T}-00:00,{b:%FT%T}-00:00,{a:%F},{n},0,LMP,1,{x}\n"
            "{a:%FT%T}-00:00,{b:%FT%T}-00:00,{a:%F},{n},0,MCC,1,3",
        ),
        {"column": "MW,LMP", "zone": "Europe/London"},
    ),
    "a title that says when it was made": (
        table(
            "\\\\Report\n\\\\Created at 2026-01-31 08:02:20,,\nDate,Hour,HOEP,Hour 1 Predispatch",
            "{a:%F},{n},{x},33.80",
        ),
        {"column": "HOEP", "zone": "America/Toronto"},
    ),
    "an hour after the date": (
        table("Date (HE),Pool Price ($),AIL Demand (MW)", "{a:%m/%d/%Y} {n:02},{x},9000"),
        {},
    ),
    "a date in three columns": (
        table("Year;Month;Day;Hour;Precio (EUR/MWh)", "{a:%Y;%m;%d};{n};{x},00", footer="*"),
        {},
    ),
    "totals and a note": (
        table("Hour,Price (EUR/MWh),Note", "{a:%R},{x},ok", footer="Average,111.5\nSource: us"),
        {},
    ),
    "quarters across": (
        "Mercado;Fecha Emisión :14/01/2026 - 13:10;;15/01/2026;Precio del mercado diario\n\n"
        f";{across('H{}Q{}', 1, each=4)};\n"
        f"Precio español (EUR/MWh);{across('{},00', 100, each=4)};\n"
        f"Potencia (MW);{across('{},5', 900, each=4)};\n;;;".encode("cp1252"),
        {"column": "español"},
    ),
    "hours across, with a spare one": (
        "# Prices (EUR/MWh)\nDelivery day;Hour 1;Hour 2;Hour 3A;Hour 3B;"
        f"{across('Hour {}', 4, 21)};Baseload\n15/01/2026;100;101;102;;{across('{}', 103, 21)};9",
        {},
    ),
    "a sum in two units": (
        table("time,spot (EUR/MWh),grid (ct/kWh),refund (ct/kWh)", "{a},{x},2,-2"),
        {"column": "spot+grid+refund"},
    ),
    "arrays in JSON": (
        json.dumps(
            {
                "unix_seconds": [1768435200 + 3600 * k for k in range(12)],
                "price": RIGHT,
                "unit": "EUR / MWh",
            }
        ),
        {"zone": "Europe/London"},
    ),
    "öre from Windows": (table("Date;Price [öre/kWh]", "{a};{x}e-1").encode("cp1252"), {}),
    "pounds from Windows": (table("time,price", "{a:%R},£0.{x}").encode("cp1252"), {}),
    "öre in UTF-8": (table("Date;Price [öre/kWh]", "{a};{x}e-1"), {}),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_ordinary_export_opens(name, write):
    text, options = EXPORTS[name]
    assert read(write("p.csv", text), **options) == RIGHT


MARCH = datetime.datetime(2026, 3, 4)


@pytest.mark.parametrize(
    ("text", "options", "settled"),
    [
        (table("time,price/MWh", "{b},{x}", hours=14), {}, {"stamps": "ending"}),
        (table("date,hour,price/MWh", "{a:%F},{n},{x}", hours=14), {}, {"stamps": "ending"}),
        (table("time,LMP", "{a:%m/%d/%Y %R},{x}", MARCH), {"day": MARCH}, {"date_order": "mdy"}),
        (table("time (IST),LMP", "{a},{x}"), {"zone": "Europe/Dublin"}, {"price_timezone": "UTC"}),
        (
            table("time,LMP", "{a},{x}", hours=24 * 80),  # with a row for the hour that is skipped
            {"zone": "Europe/Paris"},
            {"price_timezone": "UTC+1"},
        ),
        (table("time,SE1 Price (EUR)", "{a},{x}e-2"), {}, {"price_unit": None}),
        (table("time,cena (gr/kWh)", "{a},{x}e-1"), {}, {"price_unit": "c/kWh"}),
        (table("time,LMP,loss factor", "{a},{x},1.05"), {}, {"price_column": "LMP"}),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(text, options, settled, write):
    [(name, value)], path = settled.items(), write("p.csv", text)
    with pytest.raises(InputError, match=f"--{name.replace('_', '-')}"):
        read(path, **options)
    key = {"price_unit": "unit", "price_column": "column"}.get(name, name)
    assert value is None or read(path, **options, **{key: value}) == RIGHT


def test_an_encoding_that_is_given_is_used(write):
    path = write("l.csv", "tank,level\nŁódź,2".encode("cp1250"))
    assert "--encoding" in read_table(path, "tank", "level").header_place
    assert read_table(path, "tank", "level", hints=Hints("cp1250"))["tank"].ids() == ["Łódź"]
    with pytest.raises(InputError, match="--encoding should be a name"):
        read_table(path, "tank", "level", hints=Hints("polish"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("date,period,price/MWh", "{a:%F},{n},{x}"), "how long a period is"),
        ("days,time,price\nMon-Fri,0,0.1\n,7,0.2\nSat-Sun,0,0.1", "line 3: the days is missing"),
        (table("time,cost/MWh", "{a},{x}").replace(",100", ","), "line 2: the price is missing"),
        ("time,price\nnoon,cheap\n07:00,0.1", "line 2: the time 'noon'"),
    ],
)
def test_what_no_option_settles_is_refused_by_line(text, message, write):
    with pytest.raises(InputError, match=message):
        read(write("p.csv", text))


def test_a_workbooks_formats_and_uncalculated_formulas_count(tmp_path):
    def book(price, form):
        with xlsxwriter.Workbook(path := tmp_path / "p.xlsx") as book:
            (sheet := book.add_worksheet()).write_row(0, 0, ["from", "to", "price"])
            sheet.write_row(1, 0, [0, 1], book.add_format({"num_format": "hh:mm"}))
            sheet.write(1, 2, price, book.add_format({"num_format": form}))
        return path

    assert read(book(1.5, '0.0" ct/kWh"')) == [15] * 12
    with pytest.raises(InputError, match="never calculated"):
        read(book("=0.1+0.02", "0.00"))

"""Known prices in random layouts, zones and spellings. Each is read rightly or refused."""

import datetime
import random
from zoneinfo import ZoneInfo

import numpy as np

from consigne.hydraulics.wall_clock import WallClock
from consigne.runtime.errors import InputError
from consigne.tables.columns import Hints
from consigne.tables.prices import PriceFile
from consigne.tables.tariffs import read_tariff

ZONES = ("Europe/Paris", "America/New_York", "Asia/Kolkata", "Australia/Sydney", "Europe/London")
DAYS = ("2026-01-15", "2026-03-04", "2026-03-08", "2026-03-29", "2026-04-05", "2026-10-25")
DAYS += ("2026-11-01", "2026-07-07", "2026-12-31")
DATES = ("%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d-%b-%y", "%Y%m%d")
UNITS = {"EUR/MWh": 1, "$/MWh": 1, "EUR/kWh": 1000, "ct/kWh": 10, "p/kWh": 10}
FIXED = {"UTC": 0, "UTC+10": 600, "UTC+05:30": 330, "UTC-03:30": -210}  # minutes ahead


def time_columns(chance, begins, step, network):
    """Return some headings and their cells, and the options that say what they leave open."""
    label = chance.choice(["", "", *FIXED])
    zone = datetime.timezone(datetime.timedelta(minutes=FIXED[label])) if label else network
    day, clock = chance.choice(DATES), chance.choice(["%H:%M", "%H:%M:%S", "%I:%M %p"])
    firsts = [time.astimezone(zone) for time in begins]
    lasts = [(time + step).astimezone(zone) for time in begins]
    midnights = [x.replace(hour=0, minute=0, fold=0).astimezone(datetime.UTC) for x in firsts]
    numbers = [(x - midnight) / step + 1 for x, midnight in zip(begins, midnights, strict=True)]
    dates, named = [f"{x:{day}}" for x in firsts], f" ({label})" if label else ""
    starts, ends = ([f"{x:{day} {clock}}" for x in each] for each in (firsts, lasts))
    layouts = [
        {f"Time{named}": starts},
        {f"Interval ending{named}": ends},
        {f"From{named}": starts, f"To{named}": ends},
        {f"MTU{named}": [f"{a} - {b}" for a, b in zip(starts, ends, strict=True)]},
        {"Date": dates, f"Time{named}": [f"{x:{clock}}" for x in firsts]},
        {"timestamp": [x.isoformat() for x in firsts]},
        {"timestamp": [f"{x.timestamp():.0f}" for x in firsts]},
    ]
    if all(number.is_integer() for number in numbers):
        word = "Hour" if step.seconds == 3600 else "Period"
        layouts += [{"Date": dates, f"{word}{named}": [f"{x:.0f}" for x in numbers]}] * 2
    return chance.choice(layouts), Hints(date_order="mdy" if day[1] == "m" else "dmy")


def written(chance):
    """Return a file, the clock and options to read it by, and the prices of its quarter-hours."""
    network = ZoneInfo(chance.choice(ZONES))
    day = datetime.datetime.fromisoformat(chance.choice(DAYS)).replace(tzinfo=network)
    step = datetime.timedelta(minutes=chance.choice([15, 30, 60]))
    hourly = 3600 // step.seconds
    lead = chance.choice([0, 0, 5, 24]) * hourly
    count = lead + chance.choice([12, 24, 36, 48]) * hourly
    begins = [day.astimezone(datetime.UTC) + (k - lead) * step for k in range(count)]
    prices = [chance.randrange(-2000, 30000) / 100 for _ in begins]
    columns, hints = time_columns(chance, begins, step, network)
    unit, delimiter = chance.choice([*UNITS]), chance.choice(",;\t|")
    mark, form = chance.choice(".," if delimiter != "," else "."), chance.choice([".8g", ".6E"])
    columns[f"Price [{unit}]"] = [f"{x / UNITS[unit]:{form}}".replace(".", mark) for x in prices]
    if chance.random() < 0.3:
        columns |= {"Volume (MWh)": ["900"] * count, "Zone": ["WEST"] * count}
    headings = chance.sample([*columns], len(columns))
    rows = [delimiter.join(row) for row in zip(*map(columns.get, headings), strict=True)]
    has_gap = chance.random() < 0.1
    if has_gap:
        del rows[lead + chance.randrange(1, 10 * hourly)]
    header = chance.choice([str, str.upper, str.lower])(delimiter.join(headings))
    title = chance.choice([[], ["Prices for the west, exported 2026-01-02 10:00 UTC", ""]])
    lines = [*title, header, *rows[:: chance.choice([1, 1, -1])]]
    data = chance.choice(["\n", "\r\n"]).join(lines).encode(chance.choice(["utf-8-sig", "utf-16"]))
    expected = np.repeat(prices[lead : lead + 12 * hourly], 4 // hourly) / 1000
    return data, WallClock(0, day.toordinal(), network.key), hints, expected, has_gap


def test_prices_are_right_or_refused_and_never_wrong(write):
    outcomes = []
    for seed in range(600):
        data, wall, hints, expected, has_gap = written(random.Random(seed))
        file = PriceFile(write("p.csv", data), hints=hints if seed % 2 else Hints())
        try:
            tariff, _ = read_tariff(file, wall, 12 * 3600)
        except InputError:
            outcomes += [] if has_gap else [False]
            continue
        found = tariff.at(np.arange(48) * 900)
        np.testing.assert_allclose(found, expected, atol=1e-9, err_msg=f"seed {seed}")
        outcomes.append(True)
    assert np.mean(outcomes) > 0.85

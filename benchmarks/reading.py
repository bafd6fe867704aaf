"""The time and memory to read quarter-hour prices for twenty areas, and how they grow."""

import datetime
import itertools
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import xlsxwriter

from benchmarks.measure import print_header, print_row

_AREAS = [f"A{k}" for k in range(20)]
_DAYS = (91, 365)
_READ = """
import pathlib, sys, time
from consigne.hydraulics.wall_clock import WallClock
from consigne.tables.prices import PriceFile, read_prices
began = time.monotonic()
read_prices(PriceFile(pathlib.Path(sys.argv[1]), "A7"), WallClock(25200), 86400)
peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
print(f"{time.monotonic() - began:.1f} {peak / 1000:.0f}")
"""


def _quarters(days: int) -> Iterator[tuple[datetime.datetime, list[float]]]:
    chance, first = random.Random(0), datetime.datetime(2026, 1, 1)
    for k in range(96 * days):
        prices = [round(chance.gauss(80, 40), 2) for _ in _AREAS]
        yield first + datetime.timedelta(minutes=15 * k), prices


def _wide(path: Path, days: int) -> None:
    header = ",".join(["time", *(f"{area} (EUR/MWh)" for area in _AREAS)])
    rows = (",".join(map(str, (time, *prices))) for time, prices in _quarters(days))
    path.write_text("\n".join(itertools.chain([header], rows)))


def _long(path: Path, days: int) -> None:
    with path.open("w") as file:
        file.write('"MTU (CET/CEST)","Area","Day-ahead Price (EUR/MWh)"\n')
        for time, prices in _quarters(days):
            ends = (f"{x:%d/%m/%Y %H:%M:%S}" for x in (time, time + datetime.timedelta(minutes=15)))
            period = " - ".join(ends)
            file.writelines(
                f'"{period}","{x}","{y}"\n' for x, y in zip(_AREAS, prices, strict=True)
            )


def _workbook(path: Path, days: int) -> None:
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["time", *(f"{area} (EUR/MWh)" for area in _AREAS)])
        for row, (time, prices) in enumerate(_quarters(days), 1):
            sheet.write_row(row, 0, [time, *prices])


def main() -> None:
    print_header("Form", "Days", "File (MB)", "s", "Peak memory (MB)")
    forms = {"wide.csv": _wide, "long.csv": _long, "wide.xlsx": _workbook}
    with tempfile.TemporaryDirectory() as folder:
        for (name, write), days in itertools.product(forms.items(), _DAYS):
            write(path := Path(folder, name), days)
            printed = subprocess.check_output([sys.executable, "-c", _READ, path], text=True)
            print_row((name, days, f"{path.stat().st_size / 1e6:.0f}", *printed.split()))


if __name__ == "__main__":
    main()

"""The price of electricity through the day."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.errors import InputError
from hydraulics.units import DAY, clock_text
from scenarios.tables import read_table


@dataclass(frozen=True)
class Tariff:
    starts: tuple[int, ...]  # seconds from midnight, rising
    prices: tuple[float, ...]  # per kWh; the last holds round midnight until the first

    def at(self, clock_times: Ints) -> Floats:
        bands = np.searchsorted(self.starts, clock_times % DAY, side="right") - 1
        return np.array(self.prices)[bands]


def read_tariff(path: Path) -> Tariff:
    bands: dict[int, float] = {}
    for row in read_table(path, ("time", "price")):
        start, price = row.clock_time("time") % DAY, row.number("price")
        if bands.setdefault(start, price) != price:
            raise InputError(f"{row.place}: a second, different price for {clock_text(start)}.")
    starts = tuple(sorted(bands))
    return Tariff(starts, tuple(bands[start] for start in starts))

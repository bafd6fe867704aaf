"""The price of electricity through the day."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.errors import InputError
from hydraulics.network import Times
from hydraulics.units import DAY, clock_text
from hydraulics.writing import PricePattern
from scenarios.tables import read_table


@dataclass(frozen=True)
class Tariff:
    starts: tuple[int, ...]  # seconds from midnight, rising
    prices: tuple[float, ...]  # per kWh; the last holds round midnight until the first

    def at(self, clock_times: Ints) -> Floats:
        bands = np.searchsorted(self.starts, clock_times % DAY, side="right") - 1
        return np.array(self.prices)[bands]

    def as_pattern(self, times: Times) -> PricePattern:
        """At the longest pattern step on which every band begins."""
        offset = times.start_clock - times.pattern_start  # the clock time of a pattern's start
        step = math.gcd(times.pattern_step, DAY, *(start - offset for start in self.starts))
        return PricePattern(step, tuple(self.at(offset + np.arange(0, DAY, step)).tolist()))


def read_tariff(path: Path) -> Tariff:
    bands: dict[int, float] = {}
    for row in read_table(path, ("time", "price")):
        start, price = row.clock_time("time") % DAY, row.number("price")
        if bands.setdefault(start, price) != price:
            raise InputError(f"{row.place}: a second, different price for {clock_text(start)}.")
    starts = tuple(sorted(bands))
    return Tariff(starts, tuple(bands[start] for start in starts))

"""The price of electricity through the day."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.errors import InputError
from hydraulics.network import Times
from hydraulics.units import DAY, clock_text
from hydraulics.writing import PricePatterns
from scenarios.tables import read_table


@dataclass(frozen=True)
class Tariff:
    starts: tuple[int, ...]  # seconds from midnight, rising
    prices: tuple[float, ...]  # per kWh; the last holds round midnight until the first

    def at(self, clock_times: Ints) -> Floats:
        bands = np.searchsorted(self.starts, clock_times % DAY, side="right") - 1
        return np.array(self.prices)[bands]

    @staticmethod
    def of(bands: Mapping[int, float]) -> "Tariff":
        starts = tuple(sorted(bands))
        return Tariff(starts, tuple(bands[start] for start in starts))


@dataclass(frozen=True)
class Tariffs:
    """Those that the user gave. A pump with none keeps its price in the file."""

    general: Tariff | None
    by_pump: dict[str, Tariff]

    def of(self, pump: str) -> Tariff | None:
        return self.by_pump.get(pump, self.general)

    @property
    def starts(self) -> set[int]:
        given = filter(None, (self.general, *self.by_pump.values()))
        return {start for tariff in given for start in tariff.starts}

    def as_patterns(self, times: Times) -> PricePatterns | None:
        """At the longest pattern step on which every band begins."""
        if not self.starts:
            return None
        offset = times.start_clock - times.pattern_start  # the clock time of a pattern's start
        step = math.gcd(times.pattern_step, DAY, *(start - offset for start in self.starts))

        def sampled(tariff: Tariff | None) -> tuple[float, ...]:
            return tuple(tariff.at(offset + np.arange(0, DAY, step)).tolist()) if tariff else ()

        by_pump = {pump: sampled(tariff) for pump, tariff in self.by_pump.items()}
        return PricePatterns(step, sampled(self.general), by_pump)


def read_tariff(path: Path) -> Tariff:
    bands: dict[int, float] = {}
    for row in read_table(path, ("time", "price")):
        start, price = row.clock_time("time") % DAY, row.number("price")
        if bands.setdefault(start, price) != price:
            raise InputError(f"{row.place}: a second, different price for {clock_text(start)}.")
    return Tariff.of(bands)

"""The price of electricity: through a day that repeats, or over dated days."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.editing.writing import PricePatterns
from hydraulics.network import Times
from hydraulics.units import DAY
from scenarios.reading.price_table import Cover, read_prices


@dataclass(frozen=True)
class Tariff:
    starts: tuple[int, ...]  # seconds from midnight, rising
    prices: tuple[float, ...]  # per kWh; undated, the last holds round midnight until the first
    cover: Cover | None = None  # of a dated tariff, which does not repeat

    def at(self, clock_times: Ints) -> Floats:
        """At seconds from the first day's midnight. InputError where the dates have no price."""
        if self.cover:
            self.cover.require(clock_times)
        times = clock_times if self.cover else clock_times % DAY
        return np.array(self.prices)[np.searchsorted(self.starts, times, side="right") - 1]

    def sampled(self, first: int, step: int) -> tuple[float, ...]:
        """As an EPANET pattern: one day, or up to the end of the dates."""
        if not self.cover:
            return tuple(self.at(first + np.arange(0, DAY, step)).tolist())
        # With a pattern offset, the first periods lie before the horizon and are never used.
        times = np.maximum(np.arange(first, self.cover.end, step), self.cover.start)
        return tuple(self.at(times).tolist())

    @staticmethod
    def of(bands: Mapping[int, float], cover: Cover | None = None) -> "Tariff":
        starts = tuple(sorted(bands))
        return Tariff(starts, tuple(bands[start] for start in starts), cover)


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
        by_pump = {pump: tariff.sampled(offset, step) for pump, tariff in self.by_pump.items()}
        general = self.general.sampled(offset, step) if self.general else ()
        return PricePatterns(step, general, by_pump)


def read_tariff(path: Path) -> Tariff:
    return Tariff.of(*read_prices(path))

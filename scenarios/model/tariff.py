"""The price of electricity: through a day that repeats, or over dated days."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.editing.writing import PricePatterns
from hydraulics.errors import InputError
from hydraulics.network import Times
from hydraulics.units import DAY
from hydraulics.wall_clock import WallClock
from scenarios.series.prices import PriceFile, Reading, read_prices


@dataclass(frozen=True)
class Tariff:
    starts: tuple[int, ...]  # seconds from the first midnight, on EPANET's clock; rising
    prices: tuple[float, ...]  # per kWh; in a day that repeats, the last holds round midnight
    end: int | None = None  # of a dated tariff, which does not repeat
    reading: Reading | None = field(default=None, compare=False)

    def at(self, clock_times: Ints) -> Floats:
        times = clock_times % DAY if self.end is None else clock_times
        return np.array(self.prices)[np.searchsorted(self.starts, times, side="right") - 1]

    def sampled(self, first: int, step: int) -> tuple[float, ...]:
        """As an EPANET pattern: one day, or up to the end of the dates."""
        if self.end is None:
            return tuple(self.at(first + np.arange(0, DAY, step)).tolist())
        # With a pattern offset, the first periods lie before the horizon and are never used.
        return tuple(self.at(np.maximum(np.arange(first, self.end, step), self.starts[0])).tolist())

    @staticmethod
    def of(
        bands: Mapping[int, float], end: int | None = None, reading: Reading | None = None
    ) -> "Tariff":
        starts = tuple(sorted(bands))
        return Tariff(starts, tuple(bands[start] for start in starts), end, reading)


@dataclass(frozen=True)
class Tariffs:
    """Those that the user gave. A pump with none keeps its price in the file."""

    general: Tariff | None
    by_pump: dict[str, Tariff]
    wall: WallClock  # with the date that they are for

    @property
    def distinct(self) -> list[Tariff]:
        return list(dict.fromkeys(filter(None, (self.general, *self.by_pump.values()))))

    def of(self, pump: str) -> Tariff | None:
        return self.by_pump.get(pump, self.general)

    @property
    def starts(self) -> set[int]:
        return {start for tariff in self.distinct for start in tariff.starts}

    def as_patterns(self, times: Times) -> PricePatterns | None:
        """At the longest pattern step on which every band begins."""
        if not self.starts:
            return None
        offset = times.start_clock - times.pattern_start  # the clock time of a pattern's start
        step = math.gcd(times.pattern_step, DAY, *(start - offset for start in self.starts))
        by_pump = {pump: tariff.sampled(offset, step) for pump, tariff in self.by_pump.items()}
        general = self.general.sampled(offset, step) if self.general else ()
        return PricePatterns(step, general, by_pump)


def read_tariff(file: PriceFile, wall: WallClock, horizon: int) -> tuple[Tariff, WallClock]:
    """With the date and the zone that the file gives, where `wall` has none."""
    steps, reading = read_prices(file, wall, horizon)
    if steps.end is None:
        return Tariff.of(steps.bands, None, reading), steps.wall
    # EPANET solves wherever a band begins, so a cost must not depend on how finely one is listed.
    bands, last = dict[int, float](), None
    for start, price in sorted(steps.bands.items()):
        if price != last and start < wall.start + horizon:
            bands[max(start, wall.start)] = last = price
    return Tariff.of(bands, wall.start + horizon, reading), steps.wall


def require_lasting(kept: Tariffs, wall: WallClock, horizon: int) -> None:
    """Dated prices that an earlier run kept are only those of its own horizon."""
    for end in (tariff.end for tariff in kept.distinct if tariff.end is not None):
        if (wall.day, wall.zone) != (kept.wall.day, kept.wall.zone) or wall.start + horizon > end:
            raise InputError(
                f"--previous: that run's prices are for {kept.wall.text(0)} to "
                f"{kept.wall.text(end - wall.start)} only. Give --tariff anew."
            )

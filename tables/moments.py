"""The times of a table's rows, and how long after the start of the day each one is."""

from dataclasses import dataclass, replace

import numpy as np

from consigne.hydraulics.units import DAY
from consigne.hydraulics.wall_clock import (
    WallClock,
    as_datetime,
    offset_of_local,
    offset_of_universal,
)
from consigne.runtime.arrays import Floats, Ints
from consigne.tables.columns import Column
from consigne.tables.time_zones import UTC

_NEAR = 3 * DAY  # around the horizon: more than any two zones differ, and a day besides


@dataclass(frozen=True)
class Moments:
    """A value for each row."""

    column: Column  # to quote in messages
    local: Ints  # at which it begins, as in `WallClock`; with no dates, from midnight
    lengths: Ints  # s, or 0 where the row does not say
    offsets: Floats  # s ahead of UTC, or NaN
    counted_from: Ints  # its midnight, for a numbered period of a day on which clocks change; or 0
    zone: str = ""  # that the table names
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def is_dated(self) -> bool:
        return bool(self.local.min() > 100 * DAY)

    @property
    def is_universal(self) -> bool:
        return self.zone == UTC or bool((self.offsets == 0).all())

    def rows(self, rows: Ints) -> "Moments":
        names = ("local", "lengths", "offsets", "counted_from")
        arrays = {name: getattr(self, name)[rows] for name in names}
        return replace(self, column=self.column.rows(rows.tolist()), **arrays)

    def near(self, wall: WallClock, horizon: int) -> Ints:
        """The rows about the horizon, with the last before them and the first after."""
        low, high = wall.first - _NEAR, wall.first + horizon + _NEAR
        low = self.local[self.local <= low].max(initial=self.local.min())
        high = self.local[self.local >= high].min(initial=self.local.max())
        return np.flatnonzero((low <= self.local) & (self.local <= high))

    def anchored(self, wall: WallClock) -> WallClock:
        """With its first date, and its zone, where the user has given none."""
        zone = wall.zone or (self.zone if self.zone != UTC else "")
        earliest = self.rows(np.array([self.local.argmin()]))
        first = int(earliest.local[0])
        if zone and np.isfinite(offset := earliest._offsets(zone)[0]):
            first += offset_of_universal(zone, first - int(offset)) - int(offset)
        return WallClock(wall.start, wall.day or first // DAY, zone)

    def elapsed(self, wall: WallClock) -> Ints:
        """With no zone for the network, its clock is that of the table at the start."""
        offsets = self._offsets(wall.zone)
        if np.isnan(offsets).all():
            return self.local - wall.first
        if np.isnan(offsets).any():
            row = int(np.isnan(offsets).argmax())
            cause = "has no offset from UTC, though others have. Give the network's --timezone"
            raise self.column.refuse(row, cause)
        nearest = offsets[np.abs(self.local - wall.first).argmin()]
        at_start = offset_of_local(wall.zone, wall.first) if wall.zone else nearest
        return (self.local - offsets - (wall.first - at_start)).astype(np.int64)

    def doubts(self, wall: WallClock) -> tuple[str, ...]:
        """What the user should know of how these rows were put on the network's clock."""
        cure = "If the network's clocks differ, give its zone, as in --timezone Europe/Paris."
        if self.is_universal and not wall.zone:
            text = f"The times in {self.column.file} are in UTC, and were taken as local. {cure}"
            return (*self.warnings, text)
        if not wall.zone and len(set(self.offsets[np.isfinite(self.offsets)])) > 1:
            text = f"Clocks change in {self.column.file}, and all times are given by the first one."
            return (*self.warnings, f"{text} To follow the change, give --timezone.")
        return self.warnings

    def _offsets(self, network_zone: str) -> Floats:
        if not (zone := self.zone or network_zone):
            return self.offsets
        offsets, seen = self.offsets.copy(), set[int]()
        rows = np.flatnonzero(np.isnan(offsets)).tolist()
        for row in rows[:: -1 if self.local[0] > self.local[-1] else 1]:
            local = int(self.local[row])
            read_at = int(self.counted_from[row]) or local
            offsets[row] = offset_of_local(zone, read_at, repeated=local in seen)
            seen.add(local)
        return offsets


def local_text(local: int) -> str:
    return as_datetime(local).isoformat(" ", "minutes")

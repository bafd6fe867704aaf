"""The volumes that each tank can hold at each time, given how fast it can fill and drain."""

from collections.abc import Sequence

import numpy as np

from consigne.bound.day import Day
from consigne.bound.relaxed.cover import Cover
from consigne.hydraulics.system import LEVEL_TOLERANCE, VOLUME_TOLERANCE
from consigne.runtime.arrays import Floats
from consigne.runtime.errors import listed


class Impossible(Exception):
    """No schedule can be feasible. The message says why."""


def narrowed_reach(day: Day, covers: Sequence[Cover], reach: Floats) -> Floats:
    """Narrow the (periods + 1, 2, tanks) ranges of volume, and cut the boxes back to them."""
    least, most = _changes(day, covers)
    low, high = reach.copy().transpose(1, 0, 2)
    for k in range(len(day.times)):
        kept = np.minimum(low[k] + least[k], day.room[1])
        low[k + 1] = np.maximum(low[k + 1], np.where(day.may_shut, kept, low[k] + least[k]))
        high[k + 1] = np.minimum(high[k + 1], high[k] + most[k])
        _require_room(day, k + 1, low[k + 1], high[k + 1], high[k] + most[k] < low[k + 1])
    for k in reversed(range(len(day.times))):
        low[k] = np.maximum(low[k], np.minimum(low[k + 1] - most[k], high[k]))
        highest = np.clip(high[k + 1] - least[k], low[k], high[k])
        high[k] = np.where(day.may_shut, high[k], highest)
    moves = np.stack([np.minimum(least, 0), np.maximum(most, 0)], axis=1)
    reach = np.stack([low, high], axis=1)
    within = np.clip(reach[:-1] + moves * (day.lags > 0)[:, None, None], *day.room)
    for cover in covers:
        cover.keep_within(day.with_states(within))
        _require_states(day, cover)
    return reach


def _changes(day: Day, covers: Sequence[Cover]) -> tuple[Floats, Floats]:
    """Return the (periods, tanks) least and most m3 that each tank can gain."""
    least, most = np.zeros((2, len(day.times), len(day.tanks)))
    for cover in covers:
        _require_states(day, cover)
        flows = cover.boxes.flows[:, :, : len(cover.tanks)]
        least[:, cover.tanks] += cover.least_by_period(flows[:, 0])
        most[:, cover.tanks] -= cover.least_by_period(-flows[:, 1])
    free = day.free_share * np.maximum(np.abs(least), np.abs(most)) * day.may_shut
    gift, seconds = VOLUME_TOLERANCE * day.may_empty, day.seconds[:, None]
    return (least - free) * seconds, (most + free) * seconds + gift


def _require_states(day: Day, cover: Cover) -> None:
    missing = np.bincount(cover.boxes.periods, minlength=len(day.times)) == 0
    if missing.any():
        links, when = cover.zone.system.scheduled, day.clock.text(day.times[missing.argmax()])
        where = f"the zone of {listed(cover.zone.districts.terminals)}"
        verb = "is" if len(links) == 1 else "are"
        how = f"however {listed(links)} {verb} set, " if links else ""
        raise Impossible(
            f"At {when}, {how}{where} breaks a limit on pressure, flow or power, "
            "at any levels that the tanks can then have."
        )


def _require_room(day: Day, period: int, low: Floats, high: Floats, is_short: Floats) -> None:
    for k in np.flatnonzero(low > high + LEVEL_TOLERANCE * 1e-3):
        is_end = period == len(day.times)
        when = day.clock.text(day.clock.horizon if is_end else day.times[period])
        limit = "its end level" if is_end else "what it must keep" if is_short[k] else "its top"
        gap = day.system.network.units.volume.show(low[k] - high[k], 1)
        raise Impossible(
            f"At {when}, tank {day.tanks[k].id} is at least {gap} "
            f"{'under' if is_short[k] else 'over'} {limit}, however the links are set until then."
        )

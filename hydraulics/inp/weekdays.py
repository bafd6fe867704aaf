"""Starting a file whose patterns last a week on the weekday of the horizon's date."""

import datetime
from dataclasses import replace

from consigne.hydraulics.inp.rewriting import days_later
from consigne.hydraulics.network import Network, patterns_used
from consigne.hydraulics.units import DAY, clock_text
from consigne.hydraulics.wall_clock import WallClock
from consigne.runtime.errors import InputError, listed

_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def on_weekday(network: Network, wall: WallClock, week_starts: str | None) -> Network:
    """Move the file's start to the date's day in its weekly patterns, and note what was assumed."""
    first, times = _weekday(week_starts or _DAYS[0]), network.times
    weekly = _weekly_patterns(network)
    if not weekly:
        return network
    subject = f"The weekly patterns ({listed(weekly)})"
    if wall.day:
        wanted = datetime.date.fromordinal(wall.day).weekday()
        # With a Pattern Start, the file may itself begin some days into its patterns.
        began_at = (times.start_clock - times.pattern_start) % DAY
        own = first + (began_at + times.pattern_start) // DAY
        if days := (wanted - own) % len(_DAYS):
            network = days_later(network, days)
        note = (
            f"{subject} were taken to begin on {_DAYS[first]} at {clock_text(began_at)}, and are "
            f"read from their {_DAYS[wanted]}. If they begin on another day, give --week-starts."
        )
    else:
        note = f"{subject} are read from the file's own start. For another weekday, give --date."
    return replace(network, notes=(*network.notes, note))


def _weekday(name: str) -> int:
    """Number a day from 0 for Monday, given two or more of the first letters of its name."""
    letters = name.strip().capitalize()
    for number, day in enumerate(_DAYS):
        if len(letters) > 1 and day.startswith(letters):
            return number
    raise InputError(f"--week-starts should be a day such as Monday or Sun, not {name!r}.")


def _weekly_patterns(network: Network) -> list[str]:
    """List the patterns in use that last whole weeks, to the nearest day."""
    used = patterns_used(
        network.junctions.values(), network.reservoirs.values(), network.links.values()
    )
    weekly = []
    for name, values in network.patterns.items():
        days = round(len(values) * network.times.pattern_step / DAY)
        if name in used and days and days % len(_DAYS) == 0 and len(set(values)) > 1:
            weekly.append(name)
    return weekly

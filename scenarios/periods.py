"""Periods in the user's options: `08:00-12:00` each day by the clock, `+26:00-30:00` once."""

import numpy as np

from consigne.hydraulics.system import Clock
from consigne.hydraulics.units import DAY
from consigne.runtime.arrays import Bools
from consigne.runtime.errors import InputError
from consigne.scenarios.clock_times import parse_clock, parse_elapsed


def steps_in(period: str, clock: Clock, start_clock: int, option: str) -> Bools:
    """Those that the period overlaps; all, if it is empty."""
    begins, ends = np.array([clock.span(step) for step in range(clock.steps)]).T
    if not period:
        return np.ones(clock.steps, dtype=bool)
    once = period.startswith("+")
    times = [(parse_elapsed if once else parse_clock)(t.strip("+ ")) for t in period.split("-")]
    first, last = times if len(times) == 2 else (None, None)
    if first is None or last is None or first == last or (once and first > last):
        raise InputError(
            f"{option}: '{period}' is not a period. Write clock times, as in 22:00-06:00, or hours "
            "from the start after a plus, as in +26:00-30:00."
        )
    if once:
        return (begins + clock.origin < last) & (ends + clock.origin > first)
    into = (begins + start_clock - first) % DAY
    return (into < ((last - first) % DAY or DAY)) | (into + ends - begins > DAY)

"""Refusing what EPANET would misread without a word."""

import itertools
from collections.abc import Callable

from hydraulics.errors import InputError
from hydraulics.inp.text import LONGEST_LINE, PROSE, InpText, Line, is_number
from hydraulics.network import Network

_MOST_WORDS = 40  # that EPANET takes from a line
_LEAST_WORDS = {"PIPES": 3, "PUMPS": 3, "VALVES": 5}  # EPANET skips a row with fewer


def require_read_whole(name: str, text: InpText, width: Callable[[str], int]) -> None:
    """`width` gives the bytes that EPANET would count in a piece of the text."""
    for number, line in enumerate(text, start=1):
        if line.section not in PROSE and (mistake := _mistake(line, width)):
            raise InputError(f"{name}, line {number}: {mistake}")


def _mistake(line: Line, width: Callable[[str], int]) -> str | None:
    words, section = line.words, line.section
    if not words or words[0].startswith("["):
        return None
    if section == "PATTERNS" and len(words) > _MOST_WORDS:
        return (
            f"pattern {words[0]} has {len(words) - 1} values on one line, and EPANET would drop "
            f"all after the first {_MOST_WORDS - 1}. Split the line into several that each begin "
            f"with {words[0]}."
        )
    if len(line.text) > LONGEST_LINE // 4 and width(line.data.rstrip()) > LONGEST_LINE + 2:
        return (
            f"the line is over {LONGEST_LINE + 2:,} bytes long, and EPANET would take the rest for "
            "another line. Shorten it, or split it."
        )
    if len(words) < _LEAST_WORDS.get(section, 0):
        return f"the row of {words[0]} is incomplete, and EPANET would skip it. Complete it."
    if section == "CURVES" and len(words) > 3 and is_number(words[3]):
        return (
            f"curve {words[0]} has more than one point on this line, and EPANET would read only "
            f"the first. Give each point a line that begins with {words[0]}."
        )
    if section == "TANKS" and len(words) > 5 and is_number(words[5]) and float(words[5]) == 0:
        return (
            f"tank {words[0]} has a diameter of 0, so EPANET would take it for a reservoir that "
            "never empties. Give it its diameter (any over 0 will do if it has a volume curve), "
            "or move it to [RESERVOIRS]."
        )
    return None


def require_rising_volumes(network: Network, text: InpText) -> None:
    """EPANET reads a tank's level back from its volume, which only a rising curve allows."""
    for number, line in text.numbered("TANKS", "RESERVOIRS"):
        if not (tank := network.tanks.get(line.words[0])):
            continue
        for (low, less), (high, more) in itertools.pairwise(tank.volumes):
            if more <= less:
                show = network.units.length.show
                raise InputError(
                    f"{network.source.name}, line {number}: the volume curve {line.words[7]} of "
                    f"tank {tank.id} does not rise from {show(low)} to {show(high)}. At each "
                    "level, it should give all the volume under that level."
                )

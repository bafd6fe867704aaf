"""The largest problem that is taken on. A larger one is refused before it can exhaust memory."""

import re
from collections import Counter

from consigne.hydraulics.inp.source import Source
from consigne.hydraulics.inp.text import LINK_SECTIONS
from consigne.hydraulics.network import Network
from consigne.hydraulics.system import Clock
from consigne.runtime.errors import InputError

MOST_LINKS = 100_000
MOST_JUNCTIONS = 100_000
MOST_TANKS = 2_000
MOST_STEPS = 10_000
MOST_LINK_SLOTS = 40_000_000
_HEADER = re.compile(r"[\r\n][ \t]*\[(\w*)")
_ROW = re.compile(r"[\r\n][ \t]*[^;\s]")


def _rows_by_section(source: Source) -> Counter[str]:
    """Count the rows of links, junctions and tanks."""
    _, *pieces = _HEADER.split("\n" + source.text)
    rows = Counter[str]()
    for name, body in zip(pieces[::2], pieces[1::2], strict=True):
        if name.upper() == "END":
            break
        if name.upper() in (*LINK_SECTIONS, "JUNCTIONS", "TANKS"):
            rows[name.upper()] += len(_ROW.findall(body))
    return rows


def require_small(source: Source) -> None:
    """Count a file's rows before EPANET opens it, which may take minutes and ignores signals."""
    rows = _rows_by_section(source)
    for size, limit, what in (
        (sum(rows[name] for name in LINK_SECTIONS), MOST_LINKS, "links"),
        (rows["JUNCTIONS"], MOST_JUNCTIONS, "junctions"),
        (rows["TANKS"], MOST_TANKS, "tanks"),
    ):
        _require_at_most(size, limit, what, "Skeletonise the model, or solve it by districts.")


def require_manageable(network: Network, clock: Clock) -> None:
    links, slots = len(network.links), clock.horizon // clock.slot
    cure = "Shorten --hours, or lengthen --step."
    _require_at_most(clock.steps, MOST_STEPS, "decision steps", cure)
    periods = (
        f"link-periods ({links:,} links, and {slots:,} periods of {clock.slot:,} s: the longest "
        "on which every decision, price, pattern and report falls)"
    )
    _require_at_most(links * slots, MOST_LINK_SLOTS, periods, cure)


def _require_at_most(size: int, limit: int, what: str, cure: str) -> None:
    if size > limit:
        raise InputError(
            f"The problem is too large: {size:,} {what}, and the limit is {limit:,}. {cure}"
        )

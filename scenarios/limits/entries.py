"""The pieces of an entry such as `P1=120`: its links and its number."""

import math
from collections.abc import Collection, Iterator, Sequence

from consigne.hydraulics.system import System
from consigne.runtime.errors import InputError, require_known


def by_link(system: System, entries: Sequence[str], option: str) -> Iterator[tuple[str, str]]:
    """Of entries [LINK=]VALUE. One with no link is for every scheduled pump, and comes first."""
    pumps: Collection[str] = [name for name in system.scheduled if name in system.network.pumps]
    for link, _, value in sorted((e.rpartition("=") for e in entries), key=lambda e: bool(e[0])):
        if link:
            require_scheduled(link, system, option)
        yield from ((name, value) for name in ([link] if link else pumps))


def require_scheduled(link: str, system: System, option: str) -> None:
    require_known(link, system.network.links, "link", option)
    if link not in system.scheduled:
        is_left = link in system.network.pumps and link not in system.network.vessel_pumps
        cause = "--leave contradicts that" if is_left else "see --valve"
        raise InputError(f"{option}: {link} would have to be scheduled, and is not: {cause}.")


def number(text: str, option: str, most: float = math.inf) -> float:
    try:
        if math.isfinite(value := float(text)) and 0 <= value <= most:
            return value
    except ValueError:
        pass
    span = "of 0 or more" if most == math.inf else f"from 0 to {most:g}"
    raise InputError(f"{option}: '{text}' should be a number {span}.")

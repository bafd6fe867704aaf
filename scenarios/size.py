"""The largest problem that is taken on. A larger one is refused before it can exhaust memory."""

from hydraulics.errors import InputError
from hydraulics.network import Network
from hydraulics.system import Clock

MOST_LINKS = 100_000
MOST_TANKS = 500
MOST_STEPS = 10_000
MOST_LINK_SLOTS = 40_000_000


def require_manageable(network: Network, clock: Clock) -> None:
    links, slots = len(network.links), clock.horizon // clock.slot
    sizes = (
        (links, MOST_LINKS, "links"),
        (len(network.tanks), MOST_TANKS, "tanks"),
        (clock.steps, MOST_STEPS, "decision steps (shorten --hours, or lengthen --step)"),
        (
            links * slots,
            MOST_LINK_SLOTS,
            f"link-periods ({links:,} links, and {slots:,} periods of {clock.slot:,} s: "
            "the longest "
            "on which every decision, price, pattern and report falls)",
        ),
    )
    for size, limit, what in sizes:
        if size > limit:
            raise InputError(
                f"The problem is too large: {size:,} {what}, and the limit is {limit:,}."
            )

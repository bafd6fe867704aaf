"""Which node each part runs on, and which nodes lend it their cores."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Placement:
    node: int
    borrowed: tuple[int, ...]  # the nodes over which its states are split, besides its own


def placements(work_estimates: Sequence[float], cores: Sequence[int]) -> list[Placement]:
    """The hungriest part goes first, to the node where it would be done soonest.

    A part is due the share of all cores that it has of all work. One that its own node cannot
    give them borrows from those with the most to spare.
    """
    nodes, parts = (
        range(len(cores)),
        sorted(range(len(work_estimates)), key=lambda k: -work_estimates[k]),
    )
    dues = [sum(cores) * work_estimate / sum(work_estimates) for work_estimate in work_estimates]
    spare, homes = [float(count) for count in cores], {}
    for part in parts:
        homes[part] = max(nodes, key=lambda n: (spare[n] - dues[part]) / cores[n])
        spare[homes[part]] -= dues[part]
    borrowed: list[list[int]] = [[] for _ in parts]
    for part in parts:
        while spare[homes[part]] < -0.5 and dues[part] > 1:
            lender = max(nodes, key=spare.__getitem__)
            if (lent := min(spare[lender], -spare[homes[part]], dues[part] - 1)) < 0.25:
                break
            borrowed[part].append(lender)
            spare[lender], spare[homes[part]] = spare[lender] - lent, spare[homes[part]] + lent
            dues[part] -= lent
    return [Placement(homes[part], tuple(borrowed[part])) for part in range(len(work_estimates))]

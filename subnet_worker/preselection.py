"""Choosing the few controls worth tabulating at each step (thesis V-2-5).

As in the thesis, they span the flows from least to most, and among those of like flow the cheapest
is taken. The thesis picks from a list made by hand; here the list is grown from a reference
control, one pump at a time in order of merit, so the work is linear in the number of pumps.
"""

import numpy as np

from hydraulics.arrays import Floats, Ints
from subnet_worker.fleet import Fleet
from subnet_worker.local import LocalProblem

MOST_CONTROLS = 24


def preselect(
    local: LocalProblem,
    step: int,
    levels: Floats,
    usual: Ints,
    worth: Floats,
    random: np.random.Generator,
) -> Ints:
    """`usual` holds the reference control, then its neighbours in time.

    `worth` is the value of a metre in each tank a step later.
    """
    system, fleet, usual = local.stepper.system, local.fleet, local.fleet.obeying(usual, step)
    base = usual[0]
    areas = system.areas * ~system.underground

    def tried(controls: Ints) -> tuple[Floats, Floats]:
        """(the rise of each tank, the cost less the worth of that rise)."""
        outcome, costs = local.step(step, np.tile(levels, (len(controls), 1)), controls)
        rises = outcome.levels - levels
        return rises, costs - (rises * worth).sum(axis=1)

    single = np.eye(len(base), dtype=np.int64)
    moves = fleet.switched(base, base + np.vstack([single, -single])) - base
    moves = moves[moves.any(axis=1)]
    rises, nets = tried(np.vstack([base, base + moves]))
    gains = (rises[1:] - rises[0]) @ areas
    merit = (nets[1:] - nets[0]) / (np.abs(gains) + 0.1 * np.abs(gains).mean() + 1e-9)
    # A plant that changes its group goes up or down by what that does to its flow.
    upward = (moves > 0).any(axis=1) & ((moves >= 0).all(axis=1) | (gains > 0))
    ups, downs = (moves[side][np.argsort(merit[side], kind="stable")] for side in (upward, ~upward))
    swaps = fleet.switched(base, base + ups[:4, None] + downs[None, :4]).reshape(-1, len(base))
    chains = (_chain(fleet, base, side) for side in (ups, downs))
    pool = _distinct(fleet.obeying(np.vstack([usual, base + moves, *chains, swaps]), step))
    rises, nets = tried(pool)

    picks = [*range(len(_distinct(usual))), *_across_flows((rises * areas).sum(axis=1), nets)]
    for tank in random.permutation(len(levels)):  # and each tank must be steerable on its own
        gain = rises[:, tank] - rises[0, tank]
        for side in (gain > gain.max() / 2, gain < gain.min() / 2):
            picks += np.flatnonzero(side)[np.argsort(nets[side])[:1]].tolist()
    cheap = np.argsort(nets + random.gumbel(size=len(pool)) * 0.01 * local.penalties.step).tolist()
    steering = list(dict.fromkeys(picks))[: MOST_CONTROLS - 4]
    return pool[list(dict.fromkeys([*steering, *cheap]))[:MOST_CONTROLS]]


def _distinct(controls: Ints) -> Ints:
    return controls[np.sort(np.unique(controls, axis=0, return_index=True)[1])]


def _chain(fleet: Fleet, base: Ints, moves: Ints) -> Ints:
    """From the base to all on, or all off: each move in turn, then again while groups have room."""
    controls = [base]
    for move in np.tile(moves, (fleet.sizes.max(), 1)):
        controls.append(fleet.switched(controls[-1], controls[-1] + move))
    return np.array(controls)


def _across_flows(volumes: Floats, nets: Floats) -> list[int]:
    """The least flow, the most, and the cheapest in each band between."""
    bands = np.digitize(
        volumes, np.linspace(volumes.min(), volumes.max(), MOST_CONTROLS // 3)[1:-1]
    )
    cheapest = (
        np.flatnonzero(bands == band)[nets[bands == band].argmin()] for band in np.unique(bands)
    )
    return [int(volumes.argmin()), int(volumes.argmax()), *map(int, cheapest)]

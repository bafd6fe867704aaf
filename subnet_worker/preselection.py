"""Choosing the few controls worth tabulating at each step (thesis V-2-5).

As in the thesis, they span the flows from least to most, and among those of like flow the cheapest
is taken. The thesis picks from a list made by hand; here the list is grown from a reference
control, one pump at a time in order of merit, so the work is linear in the number of pumps.
"""

import numpy as np

from hydraulics.arrays import Floats, Ints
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
    areas, sizes, base = local.stepper.system.areas, local.fleet.sizes, usual[0]

    def tried(controls: Ints) -> tuple[Floats, Floats]:
        """(the rise of each tank, the cost less the worth of that rise)."""
        outcome, costs = local.step(step, np.tile(levels, (len(controls), 1)), controls)
        rises = outcome.levels - levels
        return rises, costs - (rises * worth).sum(axis=1)

    moves = np.concatenate(
        [np.eye(len(sizes), dtype=np.int64), -np.eye(len(sizes), dtype=np.int64)]
    )
    moves = moves[((base + moves >= 0) & (base + moves <= sizes)).all(axis=1)]
    rises, nets = tried(np.vstack([base, base + moves]))
    volumes = np.abs(((rises[1:] - rises[0]) * areas).sum(axis=1))
    merit = (nets[1:] - nets[0]) / (volumes + 0.1 * volumes.mean() + 1e-9)
    ups, downs = (
        moves[side][np.argsort(merit[side], kind="stable")]
        for side in (moves.sum(axis=1) > 0, moves.sum(axis=1) < 0)
    )
    swaps = (base + ups[:4, None] + downs[None, :4]).reshape(-1, len(sizes))
    pool = _distinct(
        np.vstack(
            [usual, base + moves, _chain(base, ups, sizes), _chain(base, downs, sizes), swaps]
        )
    )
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


def _chain(base: Ints, moves: Ints, sizes: Ints) -> Ints:
    """From the base to all on, or all off: each move in turn, then again while groups have room."""
    controls = [base]
    for move in np.tile(moves, (sizes.max(), 1)):
        controls.append(np.clip(controls[-1] + move, 0, sizes))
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

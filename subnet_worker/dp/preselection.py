"""Choosing the few controls worth tabulating at each step (thesis V-2-5).

As in the thesis, they span the flows from least to most, and among those of like flow the cheapest
is taken. The thesis picks from a list made by hand; here the list is grown from a reference
control, one pump at a time in order of merit, so the work is linear in the number of pumps.
"""

import numpy as np

from consigne.runtime.arrays import Floats, Ints
from consigne.subnet_worker.dp.tuning import TUNING
from consigne.subnet_worker.model.groups import PumpGroups
from consigne.subnet_worker.model.subproblem import Subproblem


def preselect(
    local: Subproblem,
    step: int,
    levels: Floats,
    usual: Ints,
    worth: Floats,
    random: np.random.Generator,
) -> Ints:
    """Choose the controls of a step.

    `usual` holds the reference control, then its neighbours in time. `worth` is the value of a
    metre in each tank a step later.
    """
    system, pumps, usual = local.stepper.system, local.pumps, local.pumps.obeying(usual, step)
    base = usual[0]
    areas = system.areas * ~system.underground

    def tried(controls: Ints) -> tuple[Floats, Floats]:
        """Return the rise of each tank, and the cost less the worth of that rise."""
        outcome, costs = local.step(step, np.tile(levels, (len(controls), 1)), controls)
        rises = outcome.levels - levels
        return rises, costs - (rises * worth).sum(axis=1)

    moves = pumps.neighbours(base, step) - base
    if not len(moves):
        return base[None]
    rises, nets = tried(np.vstack([base, base + moves]))
    gains = (rises[1:] - rises[0]) @ areas
    merit = (nets[1:] - nets[0]) / (np.abs(gains) + 0.1 * np.abs(gains).mean() + 1e-9)
    # A plant that changes its group goes up or down by what that does to its flow.
    upward = (moves > 0).any(axis=1) & ((moves >= 0).all(axis=1) | (gains > 0))
    ups, downs = (moves[side][np.argsort(merit[side], kind="stable")] for side in (upward, ~upward))
    swaps = pumps.switched(base, base + ups[:4, None] + downs[None, :4]).reshape(-1, len(base))
    chains = (_chain(pumps, base, side) for side in (ups, downs))
    pool = _distinct(pumps.obeying(np.vstack([usual, base + moves, *chains, swaps]), step))
    rises, nets = tried(pool)

    picks = [*range(len(_distinct(usual))), *_across_flows((rises * areas).sum(axis=1), nets)]
    for tank in random.permutation(len(levels)):  # and each tank must be steerable on its own
        gain = rises[:, tank] - rises[0, tank]
        for side in (gain > gain.max() / 2, gain < gain.min() / 2):
            picks += np.flatnonzero(side)[np.argsort(nets[side])[:1]].tolist()
    cheap = np.argsort(nets + random.gumbel(size=len(pool)) * 0.01 * local.penalties.step).tolist()
    steering = list(dict.fromkeys(picks))[: TUNING.most_controls - 4]
    return pool[list(dict.fromkeys([*steering, *cheap]))[: TUNING.most_controls]]


def _distinct(controls: Ints) -> Ints:
    return controls[np.sort(np.unique(controls, axis=0, return_index=True)[1])]


def _chain(pumps: PumpGroups, base: Ints, moves: Ints) -> Ints:
    """Go from the base to all on, or all off, by making the moves in turn, again and again."""
    controls = [base]
    for move in np.tile(moves, (pumps.sizes.max(), 1)):
        controls.append(pumps.switched(controls[-1], controls[-1] + move))
    return np.array(controls)


def _across_flows(volumes: Floats, nets: Floats) -> list[int]:
    """Pick the least flow, the most, and the cheapest control in each band between."""
    edges = np.linspace(volumes.min(), volumes.max(), TUNING.most_controls // 3)
    bands = np.digitize(volumes, edges[1:-1])
    cheapest = (
        np.flatnonzero(bands == band)[nets[bands == band].argmin()] for band in np.unique(bands)
    )
    return [int(volumes.argmin()), int(volumes.argmax()), *map(int, cheapest)]

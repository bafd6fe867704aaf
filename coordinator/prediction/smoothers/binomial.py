"""The thesis's smoothing: a moving mean with the weights 1, 2 and 1."""

import numpy as np

from consigne.runtime.arrays import Floats


def smooth(trajectories: Floats) -> Floats:
    """Filter each row along time. The ends are mirrored, so that no water is lost."""
    padded = np.concatenate([trajectories[:, :1], trajectories, trajectories[:, -1:]], axis=1)
    return (padded[:, :-2] + 2 * trajectories + padded[:, 2:]) / 4

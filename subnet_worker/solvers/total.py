"""The aggregated problem as the thesis poses it (IV-3, equation 24, and V-2-2).

The state is the total volume X in the tanks and, where there are aquifers, the total Y in them. The
control is what each gains in a step. Water costs the slope of a parabola fitted to what the real
controls cost, and a proximal term holds the state near its last trajectory. No single tank is seen
until the last step: that is left to the forward pass.
"""

import numpy as np

from consigne.runtime.arrays import Floats
from consigne.subnet_worker.dp.induction import Transitions
from consigne.subnet_worker.dp.interpolation import Basis
from consigne.subnet_worker.dp.values import ValueFunction
from consigne.subnet_worker.solvers.aggregated import points, sample
from consigne.subnet_worker.solvers.grid import mesh

__all__ = ["induct", "points", "sample"]

_GAINS = 41  # values of the control that are tried, where X is the only state
_PROXIMAL = 0.05  # the pull on a volume off by the whole capacity, as a share of its cost


def induct(
    value_function: ValueFunction, steps: list[Transitions], reference: Floats
) -> ValueFunction:
    """Add a stage for each step to a value function, by an induction on the totals alone."""
    penalties, ends, first = value_function.penalties, value_function.ends, steps[0].sample.basis
    weights = first.weights[: first.axis_starts[1]]
    path, bottoms = reference @ weights.T, np.array([tank.min_level for tank in ends.tanks])
    capacities = weights @ ([tank.max_level for tank in ends.tanks] - bottoms)
    targets = weights @ np.maximum(ends.lows, bottoms)
    targets[0] = max(targets[0], ends.volume[0] - ends.stored(reference[-1]) + path[-1, 0])
    later = [np.array([aim - span, aim]) for aim, span in zip(targets, capacities, strict=True)]
    shortage_price = 2 * penalties.weights.terminal.max() * penalties.water
    values = shortage_price * (targets - mesh(later)).sum(axis=1)
    for step in reversed(range(len(steps))):
        basis = steps[step].sample.basis
        knots = np.split(basis.knots, basis.knot_starts[1:])[: len(weights)]
        states = mesh(knots)
        gains, prices = _water(steps[step], len(states) // 2, weights, path[step + 1] - path[step])
        reached = (states[:, None] + gains).reshape(-1, len(weights))
        table = Basis.of([list(zip(np.eye(len(later)), later, strict=True))], len(later))
        to_go = table.read(values[:, None], reached)[:, 0] + penalties.water * (
            _PROXIMAL * (reached - path[step + 1]) ** 2 / capacities
            + 2 * np.maximum([axis[0] for axis in later] - reached, 0)
        ).sum(axis=1)
        values, later = (to_go.reshape(len(states), -1) + gains @ prices).min(axis=1), knots
        padded = np.zeros((len(steps[step].sample.points), value_function.modes.count))
        padded[: len(states)] = values[:, None]
        value_function = value_function.preceded_by(steps[step].stage(padded))
    return value_function


def _water(step: Transitions, point: int, weights: Floats, last: Floats) -> tuple[Floats, Floats]:
    """Return what the totals can gain from the reference point, and each one's marginal cost."""
    sound = step.sound[:, point] if step.sound[:, point].any() else slice(None)
    gains = (step.levels[sound, point] - step.sample.points[point]) @ weights.T
    middle, scale = gains.mean(axis=0), np.ptp(gains, axis=0) + 1e-9
    scaled, costs = (gains - middle) / scale, step.costs[sound, point]
    curved = len(np.unique(gains[:, 0].round(3))) > 2
    design = np.column_stack([np.ones(len(gains)), curved * scaled[:, 0] ** 2, scaled])
    _, bend, *slopes = np.linalg.lstsq(design, costs, rcond=1e-6)[0]
    slopes[0] += 2 * bend * np.clip((last - middle) / scale, scaled.min(0), scaled.max(0))[0]
    if len(weights) == 1:
        return np.linspace(gains.min(axis=0), gains.max(axis=0), _GAINS), slopes / scale
    one, other = np.triu_indices(len(gains))  # the real controls, and halfway between any two
    return (gains[one] + gains[other]) / 2, slopes / scale

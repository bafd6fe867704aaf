"""The aggregated problem as the thesis poses it (IV-3, equation 24, and V-2-2).

The only state is the total volume X, and the control is the volume gained in a step. Water costs
the slope of a parabola fitted to what the real controls cost, and a proximal term holds X near its
last trajectory. No single tank is seen until the last step: that is left to the forward pass.
"""

from dataclasses import replace

import numpy as np

from hydraulics.arrays import Floats
from subnet_worker.backward import Transitions, stage_of
from subnet_worker.outlook import Outlook

_GAINS = 41  # values of the control that are tried
_PROXIMAL = 0.05  # the pull on a volume off by the whole capacity, as a share of its cost


def induct_total(
    outlook: Outlook, steps: list[Transitions], reference: Floats, areas: Floats
) -> Outlook:
    """`outlook` has no stages yet, and `steps` were sampled on `Axes` about `reference`."""
    penalties, ends, path = outlook.penalties, outlook.ends, reference @ areas
    capacity = sum((tank.max_level - tank.min_level) * tank.area for tank in ends.tanks)
    pull = _PROXIMAL * penalties.water / capacity
    floors = np.maximum(ends.lows, [tank.min_level for tank in ends.tanks])
    target = max(floors @ areas, ends.volume[0] - ends.stored(reference[-1]) + path[-1])
    knots = np.array([target - capacity, target, target + capacity])
    values = 2 * penalties.cautions.max() * penalties.water * np.maximum(target - knots, 0)
    for step in reversed(range(len(steps))):
        sample, later = steps[step].sample, knots
        knots = sample.basis.knots[: sample.basis.knot_starts[1]]
        gains, price = _water(steps[step], len(knots) // 2, areas, path[step + 1] - path[step])
        reached = knots[:, None] + gains
        beyond = 2 * penalties.water * np.maximum(later[0] - reached, 0)
        to_go = (
            price * gains
            + pull * (reached - path[step + 1]) ** 2
            + np.interp(reached, later, values)
        )
        values = (to_go + beyond).min(axis=1)
        table = np.zeros((len(sample.points), outlook.modes.count))
        table[: len(knots)] = values[:, None]
        outlook = replace(outlook, stages=(stage_of(steps[step], table), *outlook.stages))
    return outlook


def _water(step: Transitions, point: int, areas: Floats, last_gain: float) -> tuple[Floats, float]:
    """(the volumes that can be gained from the reference point, their marginal cost)."""
    gains, costs = (step.levels[:, point] - step.sample.points[point]) @ areas, step.costs[:, point]
    sound = step.sound[:, point] if step.sound[:, point].any() else np.ones(len(gains), dtype=bool)
    gains, costs = gains[sound], costs[sound]
    degree = min(2, len(np.unique(gains.round(3))) - 1)
    parabola = (
        np.polynomial.Polynomial.fit(gains, costs, degree)
        if degree
        else np.polynomial.Polynomial([0])
    )
    price = float(parabola.deriv()(np.clip(last_gain, gains.min(), gains.max())))
    return np.linspace(gains.min(), gains.max(), _GAINS), price

"""The compiled price of broken limits on levels, against sums done by hand."""

import numpy as np
import pytest

from consigne.subnet_worker.model.level_limits import LevelLimits

# Two equal tanks: a floor of 1, a ceiling of 4.5 and a top of 5. Each must end at 2 or more, and
# their mean at 2.5. A miss costs 10 a metre and 1 at once; a breach 100; a surplus earns 2 a metre.
LIMITS = LevelLimits(
    np.ones((3, 2)),
    np.array([[4.5, 4.5], [5.0, 5.0], [0.5, 0.5]]),
    np.array([[2.0, 2.0, 2.5], [np.inf] * 3, [10.0] * 3, [1.0] * 3]),
    breach=100.0,
    credit=2.0,
)
EFFECTS = np.zeros((4, 3, 2), np.float32)  # the last move does nothing
EFFECTS[0, :, 0] = -2.5, 0, 0  # the first tank dips under its floor
EFFECTS[1, :, 1] = 3, 0, 0  # the second spills a metre
EFFECTS[2, :, 0] = 0, 0, -1.5  # the first ends low


@pytest.mark.parametrize(
    ("all_day", "expected"),
    [(True, [150 - 1, 250, 6 + 3.5, 150 + 250, -1]), (False, [-1, -1, 6 + 3.5, -1, -1])],
)
def test_each_pair_of_moves_pays_for_its_own_breaches_and_misses(all_day, expected):
    pairs = np.array([[0, 3], [1, 3], [2, 3], [0, 1], [3, 3]])
    found = LIMITS.penalties(np.full((3, 2), 3.0), EFFECTS, pairs, all_day)
    np.testing.assert_allclose(found, expected)

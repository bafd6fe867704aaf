import itertools

import numpy as np
import pytest

from scenarios.verdict import count_starts
from subnet_worker.basis import Basis
from subnet_worker.fleet import Fleet

from networks import problem_of, town


def branches(second_length):
    return {
        "JUNCTIONS": "x 10 0\ny 10 0",
        "PIPES": f"xa x a 5 200 100\nya a y {second_length} 200 100",
        "PUMPS": "px r x HEAD pc\npy r y HEAD pc",
    }


@pytest.mark.parametrize(
    ("addition", "groups"),
    [
        ({"PUMPS": "p2 r a HEAD pc"}, (("p", "p2"),)),
        ({"PUMPS": "p2 r a HEAD other", "CURVES": "other 50 61"}, (("p",), ("p2",))),
        ({"PUMPS": "p2 r a HEAD pc", "ENERGY": "Pump p2 Price 2"}, (("p",), ("p2",))),
        (branches(5), (("p",), ("px", "py"))),
        (branches(50), (("p",), ("px",), ("py",))),
    ],
)
def test_only_truly_identical_pumps_are_grouped(addition, groups):
    assert Fleet.of(problem_of(town(addition))).groups == groups


def test_taking_turns_shares_a_groups_starts_evenly():
    fleet = Fleet(("a", "b", "c"), (("a", "b", "c"),), 2)
    for counts in itertools.product(range(4), repeat=6):
        plan = np.array(counts)[:, None]
        schedule = fleet.schedule(plan)
        np.testing.assert_array_equal(fleet.controls(schedule), plan)
        assert count_starts(schedule).max() == -(-fleet.starts(plan)[0] // 3)


def test_a_grid_reads_a_multilinear_function_exactly():
    knots = [np.array([0.0, 1, 4]), np.array([-1.0, 0, 0.5, 2]), np.array([1.0, 3])]
    basis = Basis.of([list(zip(np.eye(3), knots, strict=True))], 3)

    def function(points):
        x, y, z = points.T
        return np.stack([x * y * z + 2 * y, z - x], axis=1)

    table = function(np.array(list(itertools.product(*knots))))
    points = np.random.default_rng(0).uniform([0, -1, 1], [4, 2, 3], (50, 3))
    np.testing.assert_allclose(basis.read(table, points), function(points), atol=1e-12)

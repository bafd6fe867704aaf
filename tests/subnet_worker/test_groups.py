import itertools

import numpy as np
import pytest

from consigne.hydraulics.system import Clock
from consigne.scenarios.duties import Duty
from consigne.subnet_worker.dp.interpolation import Basis
from consigne.subnet_worker.model.groups import PumpGroups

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
        (
            branches(5) | {"RULES": "RULE 1\nIF LINK xa FLOW > 1\nTHEN PIPE bd STATUS IS CLOSED"},
            (("p",), ("px",), ("py",)),
        ),
    ],
)
def test_only_truly_identical_pumps_are_grouped(addition, groups):
    assert PumpGroups.of(problem_of(town(addition))).groups == groups


def test_taking_turns_keeps_each_link_within_its_limits_just_when_the_groups_modes_do():
    clock = Clock(6 * 3600, 3600, 3600)
    pumps = PumpGroups(
        ("a", "b", "c"), (("a", "b", "c"),), (Duty(max_starts=1, min_run=2, min_rest=3),), (3,)
    )
    for counts in itertools.product(range(4), repeat=6):
        plan = np.array(counts)[:, None]
        schedule = pumps.schedule(plan)
        np.testing.assert_array_equal(pumps.controls(schedule), plan)
        breaches = [each for own in schedule.T for each in pumps.duties[0].breaches(own, clock)]
        assert bool(breaches) == bool(pumps.account(plan[None])[1][0])


def test_a_grid_reads_a_multilinear_function_exactly():
    knots = [np.array([0.0, 1, 4]), np.array([-1.0, 0, 0.5, 2]), np.array([1.0, 3])]
    basis = Basis.of([list(zip(np.eye(3), knots, strict=True))], 3)

    def function(points):
        x, y, z = points.T
        return np.stack([x * y * z + 2 * y, z - x], axis=1)

    table = function(np.array(list(itertools.product(*knots))))
    points = np.random.default_rng(0).uniform([0, -1, 1], [4, 2, 3], (50, 3))
    np.testing.assert_allclose(basis.read(table, points), function(points), atol=1e-12)


@pytest.mark.parametrize(("demand", "groups"), [(0, (("p", "z"),)), (1, (("p",), ("z",)))])
def test_pumps_in_series_run_together_unless_water_leaves_between_them(demand, groups):
    text = town({"JUNCTIONS": f"m 10 {demand}"}, PUMPS="p r m HEAD pc\nz m a HEAD pc")
    pumps = PumpGroups.of(problem_of(text))
    assert pumps.groups == groups
    schedule = np.array([[1.0, 1], [0, 0], [1, 1]])
    np.testing.assert_array_equal(pumps.schedule(pumps.controls(schedule)), schedule)

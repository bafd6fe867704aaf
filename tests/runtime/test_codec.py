"""Messages come back as the types that their receiver names."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

import numpy as np

from consigne.runtime.arrays import Floats, Ints
from consigne.runtime.codec import pack, unpack
from consigne.scenarios.limits.limit import Limit
from consigne.scenarios.problem import Problem

from networks import problem_of, town


@dataclass(frozen=True, kw_only=True)
class Message:
    size: Annotated[float, "m"] = math.inf
    count: int = 0
    flag: bool = False
    side: Literal["start", "end"] = "end"
    rows: dict[str, Floats] | None = None
    places: Ints | None = None

    @cached_property
    def double(self):
        return 2 * self.size


def test_numbers_take_the_types_of_their_fields():
    copy = unpack(Message, pack(Message(size=np.int64(2), count=np.float64(3), flag=np.True_)))
    assert [repr(x) for x in (copy.size, copy.count, copy.flag)] == ["2.0", "3", "True"]
    assert unpack(Message, pack(Message())) == Message()


def test_arrays_keep_their_shapes_and_types_and_can_be_written():
    rows = {"turned": np.arange(6.0).reshape(2, 3).T, "empty": np.zeros((0, 4))}
    copy = unpack(Message, pack(Message(rows=rows, places=np.arange(9)[::3])))
    for name, array in rows.items():
        np.testing.assert_array_equal(copy.rows[name], array, strict=True)
    np.testing.assert_array_equal(copy.places, np.array([0, 3, 6]), strict=True)
    assert copy.places.flags.writeable


def test_a_cached_property_does_not_change_the_bytes():
    message = Message(size=1.5)
    assert message.double == 3
    assert pack(message) == pack(Message(size=1.5))


def test_every_kind_of_limit_travels_in_a_field_typed_with_the_base():
    blank = tuple(kind() for kind in Limit.kinds().values())
    assert unpack(tuple[Limit, ...], pack(blank)) == blank
    problem = problem_of(town(), reserve=("10%",), power_cap=("900",), never_full=True)
    copy = unpack(Problem, pack(problem))
    assert len(copy.limits) == 3
    assert list(map(type, copy.limits)) == list(map(type, problem.limits))
    assert pack(copy.limits) == pack(problem.limits)

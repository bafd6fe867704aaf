"""Ray starts only through `ray_session`, which stays on loopback."""

import os

import pytest

import consigne
from coordinator.ray_session import ray_session


@pytest.fixture(scope="module")
def callers_ray():
    before = dict(os.environ)
    with ray_session():
        yield
    ours = (
        "HOME",
        "XDG_CACHE_HOME",
        "RAY_AUTH_MODE",
        "RAY_AUTH_TOKEN",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER",
    )
    assert [os.environ.get(name) for name in ours] == [before.get(name) for name in ours]


@pytest.mark.parametrize("scheme", ["jacobi", "gauss-seidel"])
def test_ray_and_inline_give_the_same_schedule(scheme, callers_ray):
    options = {"scheme": scheme, "iterations": 3, "seed": 4, "time_limit": 300}
    on_ray = consigne.solve("two-banks", **options).to_dict()
    inline = consigne.solve("two-banks", executor="inline", **options).to_dict()
    assert (on_ray["executor"], inline["executor"]) == ("ray", "inline")
    for key in ("schedule", "cost", "interfaces"):
        assert on_ray[key] == inline[key]
    assert len({os.getpid(), *(part["pid"] for part in on_ray["subnetworks"])}) == 3
    assert {part["pid"] for part in inline["subnetworks"]} == {os.getpid()}


def test_the_callers_ray_is_on_loopback_and_is_left_running(callers_ray):
    import ray

    consigne.solve("two-banks", iterations=1, hours=3, time_limit=300)
    assert [node["NodeManagerAddress"] for node in ray.nodes() if node["Alive"]] == ["127.0.0.1"]

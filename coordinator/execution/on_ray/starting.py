"""The only place that starts Ray.

Left to its defaults, Ray listens on outside interfaces and asks cloud metadata addresses where it
is, even with usage statistics off. A utility's control network must see neither.
"""

import logging
import os
import secrets
import site
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from consigne.coordinator.execution.cluster.settings import OBJECT_STORE, SYSTEM_CONFIG

Environment = dict[str, str]

CAN_FORK = sys.platform == "linux"  # macOS's libraries do not survive a fork
_QUIET: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
_LONGEST_HOME = 32  # characters, under which the paths of Ray's sockets still fit
_TOKEN = "RAY_AUTH_TOKEN"
_ALWAYS = {
    "OPENBLAS_NUM_THREADS": "1",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or, under `uv run`, each worker would start through uv
    # Ray then takes loopback for its address unless it is given one, and asks no resolver for it.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}


def home_root() -> str | None:
    """Return a folder for private homes if the usual one has too long a name, as on macOS."""
    return None if _fits(f"{tempfile.gettempdir()}/consigne-12345678") else "/tmp"


def _fits(home: str) -> bool:
    return sys.platform == "win32" or len(os.fsencode(home)) <= _LONGEST_HOME


def private_environment(home: str) -> Environment:
    """Return the variables for a Ray of our own. They must be set before Ray is imported."""
    # With this file in its home, Ray takes the machine for a known one and asks no cloud about it.
    Path(home, "ray_bootstrap_config.yaml").write_text("{}")
    if sys.platform == "darwin":  # numba's cache is in the user's own home
        Path(home, "Library").mkdir(exist_ok=True)
        Path(home, "Library", "Caches").symlink_to(Path.home() / "Library" / "Caches")
    return _ALWAYS | {
        "HOME": home,
        "USERPROFILE": home,  # Windows' name for it
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"),
        "PYTHONUSERBASE": site.getuserbase(),
        "TMPDIR": home,
        "RAY_TMPDIR": home if _fits(home) else "/tmp",
        # Left to itself, glibc gives each large array back to the system, and faults it in again.
        "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
        "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
        "MALLOC_ARENA_MAX": "1",  # or each thread would keep as much for itself
        "RAY_ADDRESS": "local",
        "RAY_AUTH_MODE": "token",
        _TOKEN: secrets.token_hex(32),
    }


def node_environment(
    home: str, ip: str, token: str, head: str | None, port: int = 0
) -> Environment:
    """Return the variables for a node at `ip`: one that joins a head, or a head on `port`."""
    node = {"CONSIGNE_RAY_IP": ip, "CONSIGNE_RAY_PORT": str(port)}
    return private_environment(home) | node | {"RAY_ADDRESS": head or "local", _TOKEN: token}


def joining_environment(address: str, token: str | None = None) -> Environment:
    """Return the variables for joining a cluster through a node that runs on this machine."""
    secret = {"RAY_AUTH_MODE": "token", _TOKEN: token} if token else {}
    return _ALWAYS | {"RAY_ADDRESS": address} | secret


def start_ray(cores: int, private_streams: Sequence[int] | None = None) -> None:
    """Start or join Ray as its driver, in a process that was given one of those environments.

    A process of our own, whose current folder is its home, names its `private_streams`. It may then
    be forked, and Ray's workers with it. Any other gets Ray's ordinary workers.
    """
    import ray

    address = os.environ["RAY_ADDRESS"]
    if address != "local" and "CONSIGNE_RAY_IP" not in os.environ:
        ray.init(address, **_QUIET)
    elif CAN_FORK and private_streams is not None:
        ray.init(start_node(cores, private_streams), _temp_dir=_node_folder(), **_QUIET)
    else:
        _require_private_home()
        ray.init(
            address,
            num_cpus=cores,
            include_dashboard=False,
            object_store_memory=OBJECT_STORE,
            _system_config=dict(SYSTEM_CONFIG),
            **_QUIET,
        )


def start_node(cores: int, private_streams: Sequence[int]) -> str:
    """Start the node that this process's environment describes. Return its cluster's address."""
    _require_private_home()
    from consigne.coordinator.execution.cluster.bare_node import NodeSpec, launch

    ip, port = os.getenv("CONSIGNE_RAY_IP", "127.0.0.1"), int(os.getenv("CONSIGNE_RAY_PORT", "0"))
    head = "" if os.environ["RAY_ADDRESS"] == "local" else os.environ["RAY_ADDRESS"]
    return launch(NodeSpec(ip, cores, _node_folder(), head, port), private_streams)


def _node_folder() -> str:
    return os.path.join(os.environ["RAY_TMPDIR"], "ray")


def _require_private_home() -> None:
    if not os.path.exists(os.path.expanduser("~/ray_bootstrap_config.yaml")):  # as Ray looks for it
        raise RuntimeError("A Ray of our own may only start in `private_environment`.")
    from ray._private import ray_constants

    package = Path(ray_constants.__file__).parents[1]
    head = package / "dashboard/modules/usage_stats/usage_stats_head.py"
    if ray_constants.ENABLE_RAY_CLUSTER or b"~/ray_bootstrap_config.yaml" not in head.read_bytes():
        raise RuntimeError("This Ray ignores the settings that stop it contacting the outside.")

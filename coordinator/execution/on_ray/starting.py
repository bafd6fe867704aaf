"""The only place that starts Ray.

Left to its defaults, Ray listens on outside interfaces and asks cloud metadata addresses where it
is, even with usage statistics off. A utility's control network must see neither.
"""

import contextlib
import logging
import os
import secrets
import site
from pathlib import Path
from typing import Any

import psutil

_OBJECT_STORE = 512 * 2**20  # bytes; Ray would take a third of the machine
_QUIET: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
_LONGEST_HOME = 32  # characters, under which the paths of Ray's sockets still fit


def private_environment(home: str) -> dict[str, str]:
    """For a process that will start a Ray of its own. It must hold before Ray is imported."""
    # With this file in its home, Ray takes the machine for a known one and asks no cloud about it.
    Path(home, "ray_bootstrap_config.yaml").write_text("{}")
    return {
        "HOME": home,
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"),
        "PYTHONUSERBASE": site.getuserbase(),
        "TMPDIR": home,
        "RAY_TMPDIR": home if len(home.encode()) <= _LONGEST_HOME else "/tmp",
        # Left to itself, glibc gives each large array back to the system, and faults it in again.
        "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
        "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
        "RAY_ADDRESS": "local",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # loopback only, on every system
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
    }


def joining_environment(address: str) -> dict[str, str]:
    return {"RAY_ADDRESS": address, "RAY_USAGE_STATS_ENABLED": "0"}


def start_ray() -> None:
    """In a process that was given one of those two environments."""
    address = os.environ["RAY_ADDRESS"]
    if address == "local" and not Path(os.environ["HOME"], "ray_bootstrap_config.yaml").exists():
        raise RuntimeError("A Ray of our own may only start in `private_environment`.")
    import ray

    if address == "local":
        ray.init(address, include_dashboard=False, object_store_memory=_OBJECT_STORE, **_QUIET)
    else:
        ray.init(address, **_QUIET)


def kill_offspring(leader: int) -> None:
    """End all that this process started, orphans and frozen ones included, but not itself."""
    for _ in range(10):  # one may be starting another
        if not (found := _offspring(leader)):
            return
        for process in found:
            with contextlib.suppress(psutil.Error):
                process.kill()


def _offspring(leader: int) -> set[psutil.Process]:
    found = set()
    with contextlib.suppress(psutil.Error):
        found.update(psutil.Process(leader).children(recursive=True))
    for pid in psutil.pids() if hasattr(os, "getsid") else ():
        with contextlib.suppress(psutil.Error, OSError):
            if pid != leader and os.getsid(pid) == leader:
                found.add(psutil.Process(pid))
    return found

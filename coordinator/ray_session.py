"""The only place that starts Ray.

Left to its defaults, Ray listens on outside interfaces and asks cloud metadata addresses where it
is, even with usage statistics off. A utility's control network must see neither.
"""

import contextlib
import functools
import logging
import os
import secrets
import signal
import site
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

_OBJECT_STORE = 512 * 2**20  # bytes; Ray would take a third of the machine
_QUIET: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}


@contextlib.contextmanager
def ray_session(address: str | None = None) -> Iterator[None]:
    """Ray, running: the caller's own, the cluster at `address`, or a private one on loopback."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield
        return
    with contextlib.ExitStack() as stack:
        stack.enter_context(_environment({"RAY_USAGE_STATS_ENABLED": "0"}))
        if threading.current_thread() is threading.main_thread():  # Ray takes this signal over
            stack.callback(signal.signal, signal.SIGTERM, signal.getsignal(signal.SIGTERM))
        if address:
            import ray

            stack.callback(ray.shutdown)
            ray.init(address=address, **_QUIET)
        else:
            _start_private(stack)
        yield


def _start_private(stack: contextlib.ExitStack) -> None:
    home = stack.enter_context(
        tempfile.TemporaryDirectory(prefix="consigne-", ignore_cleanup_errors=True)
    )
    # With this file in its home, Ray takes the machine for a known one and asks no cloud about it.
    Path(home, "ray_bootstrap_config.yaml").write_text("{}")
    stack.callback(_reread_settings)
    private = {
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # loopback only, on every system
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": _token(),
    }
    stack.enter_context(_environment(private))
    import ray

    _reread_settings()
    stack.callback(ray.shutdown)
    inherited = {
        "HOME": home,
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME")
        or str(Path.home() / ".cache"),  # numba's
        "PYTHONUSERBASE": site.getuserbase(),
    }
    # Ray puts the current folder on its workers' path, where a user's file could hide a package.
    with _environment(inherited), contextlib.chdir(home):
        ray.init(
            address="local", include_dashboard=False, object_store_memory=_OBJECT_STORE, **_QUIET
        )


@functools.cache
def _token() -> str:
    return secrets.token_hex(32)


def _reread_settings() -> None:
    """Ray reads its environment on import, and the caller may have imported it before us."""
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    usual = not (ray_constants.IS_WINDOWS_OR_OSX)
    ray_constants.ENABLE_RAY_CLUSTER = ray_constants.env_bool(
        ray_constants.ENABLE_RAY_CLUSTERS_ENV_VAR, usual
    )
    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()


@contextlib.contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

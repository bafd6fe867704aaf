"""A child process that starts Ray, with a folder of its own. Nothing of either outlasts us."""

import os
import tempfile
from collections.abc import Callable
from functools import partial

from consigne.coordinator.execution.on_ray.clearing import kill_offspring
from consigne.coordinator.execution.on_ray.starting import Environment, home_root
from consigne.runtime.child import Child


class RayProcess:
    def __init__(self, module: str, environment: Callable[[str], Environment], cores: int) -> None:
        """Start the child, with the variables that `environment` returns for its folder.

        If those name the node's IP address, Ray listens only there.
        """
        # Ray puts the current folder on its workers' path, where a user's file could hide ours.
        self._home = tempfile.TemporaryDirectory(
            prefix="consigne-", dir=home_root(), ignore_cleanup_errors=True
        )
        home = self._home.name
        variables = environment(home) | {"CONSIGNE_HOME": home, "CONSIGNE_RAY_CORES": str(cores)}
        start = partial(Child, module, variables, home)
        if ip := variables.get("CONSIGNE_RAY_IP"):
            from consigne.coordinator.execution.cluster.listening import listening_only_on

            start = partial(listening_only_on, ip, start)
        self.child: Child = start()

    def close(self) -> None:
        """End the child and its offspring. Call this once, since a process ID may be reused."""
        kill_offspring(self.child.pid)
        self.child.kill()
        kill_offspring(self.child.pid)
        self._home.cleanup()


def offered_cores() -> int:
    """Return the number of cores that the parent told this child to offer."""
    return int(os.environ["CONSIGNE_RAY_CORES"])

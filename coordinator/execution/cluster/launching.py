"""Starting a node: Ray's own processes start while the fork server does its imports."""

import contextlib
import functools
import gc
import os
import threading
from collections.abc import Sequence

from ray.exceptions import AuthenticationError

from consigne.coordinator.execution.cluster.bare_node import NodeSpec, start_bare_node
from consigne.coordinator.execution.cluster.fork_server import (
    ForkServer,
    import_shared,
    open_socket,
)
from consigne.coordinator.execution.cluster.forking import fork
from consigne.coordinator.execution.on_ray.clearing import clear_up
from consigne.runtime.errors import MachineryError, describe

_READY, _FAILED = "+", "-"


def launch(spec: NodeSpec, private_streams: Sequence[int]) -> str:
    """Return the cluster's address once the node is up. This process must not have joined Ray.

    The node's processes are children of this thread. They do not inherit `private_streams`.
    """
    with open_socket() as listener:
        reading, writing = os.pipe()
        keep = functools.partial(_keep, spec, writing)
        keeper = fork("consigne: node", keep, [*private_streams, reading, listener.fileno()])
        os.close(writing)
        import_shared()
        gc.freeze()
        server = fork(
            "consigne: fork server", ForkServer(listener).run, [*private_streams, reading]
        )
    with open(reading) as pipe:
        report = pipe.read()
    if not report.startswith(_READY):
        raise MachineryError(report.removeprefix(_FAILED) or "Ray ended as it started.")
    for child in (keeper, server):
        threading.Thread(target=_end_with, args=(child,), daemon=True).start()
    return report.removeprefix(_READY)


def _keep(spec: NodeSpec, writing: int) -> None:
    """Start Ray's own processes, which die with this one, and end when any of them does."""
    with open(writing, "w") as pipe:
        try:
            node = start_bare_node(spec)
        except Exception as error:
            refused = isinstance(error, AuthenticationError)
            pipe.write(_FAILED + ("The head refused the token." if refused else describe(error)))
            return
        pipe.write(_READY + node.gcs_address)
    os.wait()


def _end_with(child: int) -> None:
    """A node that lacks one of its processes would keep its callers waiting, so it ends."""
    with contextlib.suppress(ChildProcessError):
        os.waitpid(child, 0)
    clear_up()

"""Ray's control store and raylet, without the six Python processes that Ray starts beside them.

One of those, the dashboard's head, is what asks cloud metadata addresses where it is and posts
usage statistics. Another builds runtime environments, so a task here cannot ask for one.
"""

import contextlib
import gc
import os
import shlex
import socket
import sys
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any
from unittest.mock import patch

from ray._private import ray_constants, services
from ray._private.node import Node
from ray._private.parameter import RayParams
from ray._private.resource_and_label_spec import ResourceAndLabelSpec
from ray.exceptions import AuthenticationError

from consigne.coordinator.execution.cluster import stand_in
from consigne.coordinator.execution.cluster.fork_server import ForkServer, fork
from consigne.coordinator.execution.cluster.settings import OBJECT_STORE, SYSTEM_CONFIG
from consigne.coordinator.execution.on_ray.clearing import clear_up
from consigne.runtime.errors import MachineryError, describe

_NO_AGENT = "/bin/sh -c 'read _'"  # the raylet insists on agents, and holds their input open
_UNUSED = -1  # Ray's word for the port of a service that is not there
_AGENT_PORTS = (
    "METRICS_AGENT_PORT_NAME",
    "METRICS_EXPORT_PORT_NAME",
    "DASHBOARD_AGENT_LISTEN_PORT_NAME",
    "RUNTIME_ENV_AGENT_PORT_NAME",
)
_STARTING_TOGETHER = 8  # workers; a forked one spends most of its start waiting
_BACKLOG = socket.SOMAXCONN
_READY, _FAILED = "+", "-"
_SHARED = (  # the modules that the fork server imports for all its workers
    "consigne.coordinator.execution.on_ray.orders",  # and with it all our actors and tasks
    "ray._private.workers.default_worker",
    "consigne.subnet_worker.solvers.aggregated",
    "consigne.subnet_worker.solvers.grid",
    # Ray would import these at each worker's first message, for 0.2 s.
    "ray._common.pydantic_compat",
    "ray._common.usage.usage_lib",
    "ray._private.arrow_serialization",
    "pydantic.v1",
)


@dataclass(frozen=True)
class NodeSpec:
    ip: str
    cores: int
    folder: str  # for sockets and logs; by it, a driver knows its node from others
    head: str = ""  # the address to join, if this node is not the head
    port: int = 0  # of a head; 0 is any that is free


def launch(spec: NodeSpec, private_streams: Sequence[int]) -> str:
    """Start a node while its fork server does its imports, and return the cluster's address.

    This process must not have joined Ray. The node's processes are children of this thread, and do
    not inherit `private_streams`.
    """
    # The socket is open before the raylet starts, so its first requests wait for the server.
    with socket.create_server(stand_in.SOCKET, family=socket.AF_UNIX, backlog=_BACKLOG) as listener:
        reading, writing = os.pipe()
        closed = [*private_streams, reading]
        keeper = fork("consigne: node", lambda: _keep(spec, writing), [*closed, listener.fileno()])
        os.close(writing)
        for name in _SHARED:
            import_module(name)
        gc.freeze()
        server = fork("consigne: fork server", ForkServer(listener).run, closed)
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
    """End the node when this child ends, or its callers would be kept waiting."""
    with contextlib.suppress(ChildProcessError):
        os.waitpid(child, 0)
    clear_up()


def start_bare_node(spec: NodeSpec) -> Node:
    """Start Ray's processes. Ray's modules are altered, so the caller must do nothing else."""
    start_process, start_raylet = services.start_ray_process, Node.start_raylet

    def start_edited(command: list[str], kind: str, *arguments: Any, **options: Any) -> Any:
        edited = _edited(command) if kind == ray_constants.PROCESS_TYPE_RAYLET else command
        return start_process(edited, kind, *arguments, **options)

    def start_without_agents(node: Node, *arguments: Any, **options: Any) -> None:
        raylet = import_module("ray._raylet")
        for name in _AGENT_PORTS:
            raylet.persist_port(node._session_dir, node._node_id, getattr(raylet, name), _UNUSED)
        start_raylet(node, *arguments, **options)

    # `patch.object` raises if Ray no longer has the function, where an assignment would pass.
    patch.object(services, "start_ray_process", start_edited).start()
    patch.object(Node, "start_raylet", start_without_agents).start()
    patch.object(Node, "start_api_server").start()  # there is no dashboard
    # On a machine that seems to have a TPU, Ray would ask a metadata address about it.
    patch.object(
        ResourceAndLabelSpec, "_get_current_node_accelerator", return_value=(None, 0)
    ).start()
    parameters = RayParams(
        node_ip_address=spec.ip,
        gcs_address=spec.head or None,
        gcs_server_port=None if spec.head else spec.port,
        num_cpus=spec.cores,
        object_store_memory=OBJECT_STORE,
        temp_dir=spec.folder,
        no_monitor=True,
        include_log_monitor=False,  # type: ignore[arg-type]
        include_dashboard=False,
        _system_config={} if spec.head else dict(SYSTEM_CONFIG),
    )
    return Node(parameters, head=not spec.head, shutdown_at_exit=False)


def _edited(command: list[str]) -> list[str]:
    """Set the raylet's flags that Ray's parameters do not reach. Raise if one is missing."""
    flags = {word.partition("=")[0]: word for word in command}
    worker = flags["--python_worker_command"]
    ours = shlex.join([sys.executable, "-IS", stand_in.__file__])
    values = {
        "--dashboard_agent_command": _NO_AGENT,
        "--runtime_env_agent_command": _NO_AGENT,
        "--python_worker_command": ours + worker[worker.index(" --node-ip-address=") :],
        "--maximum_startup_concurrency": str(_STARTING_TOGETHER),
    }
    changes = {flags[flag]: f"{flag}={value}" for flag, value in values.items()}
    return [changes.get(word, word) for word in command]

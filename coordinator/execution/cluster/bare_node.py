"""Ray's control store and raylet, without the six Python processes that Ray starts beside them.

One of those, the dashboard's head, is what asks cloud metadata addresses where it is and posts
usage statistics. Another builds runtime environments, so a task here cannot ask for one.
"""

import shlex
import sys
from dataclasses import dataclass
from importlib import import_module
from typing import Any
from unittest.mock import patch

from ray._private import ray_constants, services
from ray._private.node import Node
from ray._private.parameter import RayParams
from ray._private.resource_and_label_spec import ResourceAndLabelSpec

from consigne.coordinator.execution.cluster import stand_in
from consigne.coordinator.execution.cluster.settings import OBJECT_STORE, SYSTEM_CONFIG

_NO_AGENT = "/bin/sh -c 'read _'"  # the raylet insists on agents, and holds their input open
_UNUSED = -1  # Ray's word for the port of a service that is not there
_AGENT_PORTS = (
    "METRICS_AGENT_PORT_NAME",
    "METRICS_EXPORT_PORT_NAME",
    "DASHBOARD_AGENT_LISTEN_PORT_NAME",
    "RUNTIME_ENV_AGENT_PORT_NAME",
)
_STARTING_TOGETHER = 8  # workers; a forked one spends most of its start waiting


@dataclass(frozen=True)
class NodeSpec:
    ip: str
    cores: int
    folder: str  # for sockets and logs; by it, a driver knows its node from others
    head: str = ""  # the address to join, if this node is not the head
    port: int = 0  # of a head; 0 is any that is free


def start_bare_node(spec: NodeSpec) -> Node:
    """It alters Ray's modules, so it is for a process that does nothing else."""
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
    """Set the raylet's flags that Ray's parameters do not reach. It raises if one is missing."""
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

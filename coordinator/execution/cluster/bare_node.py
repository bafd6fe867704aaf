"""Ray's control store and raylet, without the six Python processes that Ray starts beside them.

One of those, the dashboard's head, is what asks cloud metadata addresses where it is and posts
usage statistics. Another builds runtime environments, so a task here cannot ask for one.
"""

import shlex
import sys
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from ray._private import services
from ray._private.node import Node
from ray._private.parameter import RayParams
from ray._private.resource_and_label_spec import ResourceAndLabelSpec

from coordinator.execution.cluster import stand_in
from coordinator.execution.cluster.settings import OBJECT_STORE, SYSTEM_CONFIG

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


class _BareNode(Node):
    def start_api_server(self, **_: Any) -> None:
        """There is no dashboard."""

    def start_raylet(self, *arguments: Any, **options: Any) -> None:
        raylet = import_module("ray._raylet")
        for name in _AGENT_PORTS:
            raylet.persist_port(self._session_dir, self._node_id, getattr(raylet, name), _UNUSED)
        super().start_raylet(*arguments, **options)


def start_bare_node(spec: NodeSpec) -> Node:
    """It alters Ray's modules, so it is for a process that does nothing else."""
    start_process: Any = services.start_ray_process

    def start_edited(command: list[str], *arguments: Any, **options: Any) -> Any:
        return start_process([_edited(word) for word in command], *arguments, **options)

    patched: Any = services
    patched.start_ray_process = start_edited
    # On a machine that seems to have a TPU, Ray would ask a metadata address about it.
    patched = ResourceAndLabelSpec
    patched._get_current_node_accelerator = staticmethod(lambda *_: (None, 0))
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
    return _BareNode(parameters, head=not spec.head, shutdown_at_exit=False)


def _edited(word: str) -> str:
    """One of the raylet's flags, which Ray's parameters do not reach."""
    flag, _, value = word.partition("=")
    if flag in ("--dashboard_agent_command", "--runtime_env_agent_command"):
        return f"{flag}={_NO_AGENT}"
    if flag == "--python_worker_command":
        ours = shlex.join([sys.executable, "-IS", stand_in.__file__])
        return f"{flag}={ours}{value[value.index(' --node-ip-address=') :]}"
    if flag == "--maximum_startup_concurrency":
        return f"{flag}={_STARTING_TOGETHER}"
    return word

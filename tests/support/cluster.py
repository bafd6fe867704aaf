"""Several Ray nodes on loopback, until standard input ends.

Run it only in `private_environment` and in a network namespace. Each argument is a node: the folder
that goes first on its Python path, or an empty string.
"""

import json
import os
import socket
import sys

from consigne.coordinator.execution.on_ray.clearing import kill_offspring

assert [name for _, name in socket.if_nameindex()] == ["lo"]
assert os.path.exists(os.path.expanduser("~/ray_bootstrap_config.yaml"))

from ray.cluster_utils import Cluster  # noqa: E402

cluster, nodes = Cluster(), []
for path in sys.argv[1:]:
    node = cluster.add_node(
        num_cpus=1,
        object_store_memory=100 * 2**20,
        include_dashboard=False,
        env_vars={"PYTHONPATH": path} if path else {},
    )
    nodes.append(node.node_id)
print(json.dumps({"address": cluster.address, "nodes": nodes}), flush=True)
sys.stdin.read()
kill_offspring(os.getpid())
os._exit(0)

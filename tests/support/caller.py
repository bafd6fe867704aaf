"""A program that runs Ray itself. Run it only in `private_environment`."""

import json
import os
import signal
from dataclasses import replace

import psutil

import consigne
from coordinator.execution.on_ray.starting import start_ray
from hydraulics.runtime.tasks import spread, using

start_ray(cores=2)

import ray  # noqa: E402

from coordinator.execution.on_ray.nodes import Cluster, living_nodes  # noqa: E402
from coordinator.execution.on_ray.tasks import RayPool  # noqa: E402

result = consigne.solve("two-banks", iterations=1, hours=3, method="whole", executor="ray")
children, caller = psutil.Process().children(), os.getpid()
seen = {
    "executor": result.to_dict()["executor"],
    "drivers of its own": sum(
        "coordinator.execution.on_ray.driver" in each.cmdline() for each in children
    ),
    "still running": ray.is_initialized(),
}


def where(piece):
    if piece == "fatal" and os.getpid() != caller:
        os.kill(os.getpid(), signal.SIGKILL)
    return "here" if os.getpid() == caller else "elsewhere"


cluster = Cluster(tuple(living_nodes()))
with using(RayPool(cluster, cluster.home)) as pool:
    seen["a short batch ran"] = spread(where, ["harmless", "harmless"], effort=0.05)
    seen["tasks ran"] = spread(where, ["harmless", "harmless"], effort=1)
    seen["after a death"] = spread(where, ["harmless", "fatal"], effort=1)
with using(RayPool(cluster, replace(cluster.home, cores=1))):
    seen["on a small node, it ran"] = spread(where, ["harmless", "harmless"], effort=0.05)
print(json.dumps(seen | {"incidents": pool.incidents}))

"""A program that runs Ray itself. Run it only in `private_environment`."""

import json

import psutil

import consigne
from consigne.coordinator.execution.on_ray.starting import start_ray

start_ray(cores=2)

import ray  # noqa: E402

result = consigne.solve("two-banks", iterations=1, hours=3, method="whole", executor="ray")
children = psutil.Process().children()
seen = {
    "executor": result.to_dict()["executor"],
    "drivers of its own": sum(
        "consigne.coordinator.execution.on_ray.driver" in each.cmdline() for each in children
    ),
    "still running": ray.is_initialized(),
}
print(json.dumps(seen))

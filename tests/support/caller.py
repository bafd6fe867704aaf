"""A program that runs Ray itself. Run it only in `private_environment`."""

import json
import time

import numpy as np
import psutil

import consigne
from consigne.preparation import read_input
from coordinator.execution.on_ray.starting import start_ray
from hydraulics.steppers import stepper_for

start_ray()

import ray  # noqa: E402

from coordinator.execution.on_ray.lending import Hands  # noqa: E402
from coordinator.execution.on_ray.nodes import living_nodes  # noqa: E402
from coordinator.execution.on_ray.watching import Watched  # noqa: E402
from subnet_worker.actor import SteppingActor  # noqa: E402

result = consigne.solve("two-banks", iterations=1, hours=3, method="whole", executor="ray")
children = psutil.Process().children()
seen = {
    "executor": result.to_dict()["executor"],
    "drivers of its own": sum(
        "coordinator.execution.on_ray.driver" in each.cmdline() for each in children
    ),
    "still running": ray.is_initialized(),
    "a split batch gives the same": [],
    "incidents": [],
}

# A batch goes to an actor that lends its cores; then again, once that actor is dead.
system, rows = read_input("two-banks", {}).case.problem.system, 200_000
random = np.random.default_rng(0)
levels = random.uniform(system.min_levels, system.max_levels, (rows, len(system.stores)))
values = 1.0 * random.integers(0, 2, (rows, len(system.scheduled)))
hand, incidents = Watched.start(SteppingActor, living_nodes(private=True)[0]), []
alone = stepper_for(system).step(0, levels, values)
split = stepper_for(system, Hands([hand], incidents))
for _ in range(2):
    pairs = zip(split.step(0, levels, values).columns(), alone.columns(), strict=True)
    seen["a split batch gives the same"].append(all(np.array_equal(*pair) for pair in pairs))
    seen["incidents"].append(len(incidents))
    hand.kill()
    time.sleep(0.5)
print(json.dumps(seen))

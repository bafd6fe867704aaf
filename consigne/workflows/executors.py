"""Whether a run uses Ray, if the user has not said."""

from collections.abc import Callable

from consigne.coordinator.decomposition import Decomposition
from consigne.coordinator.execution.on_ray.starting import CAN_FORK
from consigne.runtime.tasks import machine_cores

# The seconds that Ray takes to start, and the seconds of one core that each actor takes.
_RAY_START, _ACTOR_START = (4.0, 0.2) if CAN_FORK else (7.0, 3.0)


def default_executor(
    decomposition: Decomposition, seconds: float, say: Callable[[str], None]
) -> str:
    actors = len(decomposition.subnetworks)
    if actors < 2:
        return "inline"
    if seconds < _RAY_START + _ACTOR_START * actors / machine_cores():
        say("Starting Ray would take most of the time limit, so the parts run in this process.")
        return "inline"
    return "ray"

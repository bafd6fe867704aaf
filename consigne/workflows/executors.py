"""Whether a run uses Ray. It imports no solver, so that Ray can start while that is imported."""

import contextlib
import math
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from consigne.defaults import MOST_CORES
from coordinator.execution.on_ray.process import RayProcess, in_callers_ray, private_driver
from coordinator.execution.on_ray.starting import CAN_FORK
from hydraulics.inp.source import read_source
from hydraulics.runtime.tasks import machine_cores
from scenarios.reading.files import Scenario, find_scenario
from scenarios.reading.size import rows_by_section
from subnet_worker.dp.tuning import TUNING as DP

# The seconds that Ray takes to start, and the seconds of one core that each actor takes.
_RAY_START, _ACTOR_START = (4.0, 0.2) if CAN_FORK else (7.0, 3.0)


def default_executor(parts: int, seconds: float, say: Callable[[str], None]) -> str:
    if parts < 2:
        return "inline"
    if seconds < _RAY_START + _ACTOR_START * parts / machine_cores():
        say("Starting Ray would take most of the time limit, so the parts run in this process.")
        return "inline"
    return "ray"


@contextlib.contextmanager
def early_ray(given: str | Scenario, options: Mapping[str, Any]) -> Iterator[RayProcess | None]:
    """Begin to start a private Ray, if the run seems to need one. A wrong guess costs only time."""
    try:
        cores = _cores_to_offer(given, options)
    except (TypeError, ValueError):  # an `InputError` too: the run will meet it again, and name it
        cores = 0
    with contextlib.closing(private_driver(cores)) if cores else contextlib.nullcontext() as ray:
        yield ray


def _cores_to_offer(given: str | Scenario, flags: Mapping[str, Any]) -> int:
    """Zero, if the run is unlikely to use a private Ray."""
    if flags.get("address") or os.getenv("RAY_ADDRESS", "") not in ("", "local"):
        return 0
    if in_callers_ray() or _is_stream(given):
        return 0
    scenario = find_scenario(given)
    options = scenario.options | dict(flags)
    executor, cores = options.get("executor"), options.get("cores", machine_cores())
    if executor is None:
        has_time = options.get("time_limit", math.inf) > _RAY_START
        executor = "ray" if has_time and _may_be_cut(scenario, options) else "inline"
    return int(cores) if executor == "ray" and cores in range(MOST_CORES + 1) else 0


def _may_be_cut(scenario: Scenario, options: Mapping[str, Any]) -> bool:
    if options.get("method") in ("whole", "aggregation"):
        return False
    if options.get("cut") or options.get("parts"):
        return options.get("parts") != 1
    if _is_stream(scenario.network):
        return False
    tanks = rows_by_section(read_source(scenario.network))["TANKS"]
    return tanks + len(options.get("aquifers", ())) > DP.grid_tanks


def _is_stream(path: object) -> bool:
    """A pipe can be read only once, so that is left to the run."""
    return isinstance(path, str | os.PathLike) and os.path.exists(path) and not os.path.isfile(path)

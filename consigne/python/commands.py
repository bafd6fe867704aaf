"""A function for each command. Each takes the command's options, by the same names.

Nothing is printed, and nothing is written unless `out` names a folder.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from consigne.console import flags
from consigne.defaults import BANDS, DAYS, DEMAND_ERROR, EVERY, SEEDS, WINDOW
from consigne.listener import Callback, Listener
from consigne.options import TABLES, Options
from consigne.preparation import decomposition_of, load_compiled_code, read_input
from consigne.python.arguments import as_files, path_of
from consigne.python.outcomes import Inspection, Setpoints, Simulation, Study
from consigne.result import Result
from consigne.runtime.errors import InputError
from consigne.set_points.running import run_setpoints
from consigne.simulation.running import Loop, run_simulation
from consigne.studies.factors import Factors
from consigne.studies.running import run_study
from consigne.workflows.check import run_check
from consigne.workflows.solve import run_solve

_SILENT = Listener().say


def solve(
    input: Any, *, on_iteration: Callable[[dict[str, Any]], object] | None = None, **options: Any
) -> Result:
    """Find the cheapest schedule for an EPANET file, a scenario or a WNTR model.

    The options are the command's, with underscores: `max_starts=3, from_="06:00"`. A repeatable
    one takes a value, a list, or a mapping in place of `KEY=VALUE`. `tariff` may be a pandas
    series. Bad input raises `InputError`; a day that cannot be met is a result whose `feasible`
    is false. `on_iteration` is called with each iteration's record. If it raises, or on Ctrl-C,
    the best schedule so far is written to `out` before the exception is passed on.
    """
    if not (on_iteration is None or callable(on_iteration)):
        raise InputError(f"on_iteration should be a function, not {type(on_iteration).__name__}.")
    known, listener = [*Options.model_fields, "on_iteration"], Callback(on_iteration)
    with as_files("solve", input, options, known) as (given, chosen):
        result, interrupted = run_solve(given, chosen, listener, time.monotonic(), values=True)
    if interrupted:
        raise listener.error or KeyboardInterrupt
    return result


def check(
    input: Any, schedule: Any = None, *, demand_error: float = DEMAND_ERROR, **options: Any
) -> Any:
    """Judge a schedule, given as a file or a data frame; with none, the file's own operation.

    It returns a `Result`; or `Setpoints`, for a table of those, which is judged over weeks.
    """
    known = [*flags.TERMS, *flags.SITUATION, *TABLES, "schedule", "demand_error", "seed", "out"]
    with as_files("check", input, options | {"schedule": schedule}, known) as (given, chosen):
        table = chosen.pop("schedule", None)
        path = None if table is None else path_of(table, "schedule", " or a data frame")
        result = run_check(given, path, chosen, time.monotonic(), demand_error)
        if "out" in chosen:
            result.save(chosen["out"])
    return result


def setpoints(
    input: Any, *, bands: int = BANDS, demand_error: float = DEMAND_ERROR, **options: Any
) -> Setpoints:
    """Find level triggers that change with the hour, and prove them over weeks in EPANET."""
    known = [*flags.SETPOINTS, *TABLES, "bands", "demand_error", "out"]
    with as_files("setpoints", input, options, known) as (given, chosen):
        done = run_setpoints(given, chosen, bands, demand_error, Listener(), time.monotonic())
        result = Setpoints(done)
        if "out" in chosen:
            result.save(chosen["out"])
    return result


def inspect(input: Any, **options: Any) -> Inspection:
    """Show the network's parts and interfaces, and what would be scheduled. Nothing is solved."""
    with as_files("inspect", input, options, [*flags.PROBLEM, *TABLES]) as (given, chosen):
        source = read_input(given, chosen)
    load_compiled_code(_SILENT)
    return Inspection(source, decomposition_of(source))


def study(
    input: Any,
    *,
    partition: str | Sequence[str | Sequence[str]] = (),
    vary: str | Sequence[str] | Mapping[str, Any] = (),
    cross: bool = False,
    seeds: int = SEEDS,
    **options: Any,
) -> Study:
    """Solve one problem in many ways, on equal work. Each partition is a list of links to cut.

    `vary` may map a choice to its variants, as in `{"update rule": ["anderson", my_function]}`.
    """
    known = [*flags.PROBLEM, *flags.SOLVING, *TABLES, "resume", "out"]
    known += ["partition", "vary", "cross", "seeds"]
    partitions = [_names(each, "partition") for each in _listed(partition, "partition")]
    with as_files("study", input, options, known) as (given, chosen):
        done = run_study(given, chosen, partitions, Factors.of(vary, cross), seeds, _SILENT)
    if done.runs_left:
        raise KeyboardInterrupt
    return Study(done, options.get("tariff"))


def simulate(
    input: Any,
    setpoints: Any = None,
    *,
    days: int = DAYS,
    demand_error: float = DEMAND_ERROR,
    window: float = WINDOW,
    every: float = EVERY,
    **options: Any,
) -> Simulation:
    """Run days in closed loop against EPANET, beside an open loop and the file's own controls."""
    known = [*flags.LOOP, *TABLES, *Loop.__dataclass_fields__, "out"]
    loop = Loop.of(days, demand_error, window, every)
    table = None if setpoints is None else path_of(setpoints, "setpoints")
    with as_files("simulate", input, options, known) as (given, chosen):
        done = Simulation(run_simulation(given, chosen, loop, _SILENT, table))
        if "out" in chosen:
            done.save(chosen["out"])
    return done


def _listed(value: object, name: str) -> Sequence[Any]:
    if not isinstance(value, str | list | tuple):
        raise InputError(f"{name} should be a list of names, not {type(value).__name__}.")
    return [value] if isinstance(value, str) else value


def _names(value: object, name: str) -> tuple[str, ...]:
    return tuple(word.strip() for each in _listed(value, name) for word in str(each).split(","))

"""The Python call, and the run behind both it and the command."""

import os
import time
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from consigne.documents import Document, result_document, schedule_csv
from consigne.listener import Listener
from consigne.options import Options
from consigne.pages.report import report_html
from consigne.preparation import load_compiled_code, plan_for, read_input
from consigne.result import Result
from consigne.saving import require_writable
from coordinator.diagnosis import unreachable_tanks
from coordinator.messages import Job
from coordinator.planning import Plan
from coordinator.running import run
from coordinator.verification import fallback, verify
from hydraulics.arrays import Floats
from hydraulics.writing import schedule_inp
from scenarios.problem import Case, require_prices

_RAY_START = 4.0  # s, and as much again for every ten actors
_DIAGNOSIS = 1.5  # s past the deadline, within what the time limit allows
_RAY_STOP = 1.5  # s


def solve(input: str | os.PathLike[str], **options: Any) -> Result:
    """Find the cheapest schedule for an EPANET file, a scenario file or a built-in scenario.

    The options are the command's, with underscores: `tariff="tariff.csv", max_starts=3`. A
    repeatable one takes a value, a list, or a mapping in place of `KEY=VALUE`. Nothing is printed,
    and nothing is written unless `out` names a folder. Bad input raises `InputError`; a day that
    cannot be met is a result whose `feasible` is false.
    """
    return solve_aloud(os.fspath(input), options, Listener(), time.monotonic())


def solve_aloud(
    given: str | Path, options: Mapping[str, Any], listener: Listener, began: float
) -> Result:
    source = read_input(given, options)
    chosen, case, problem = source.options, source.case, source.case.problem
    require_prices(case)
    if chosen.out:
        require_writable(chosen.out, source.files)
    deadline = began + chosen.time_limit + load_compiled_code(listener.say)
    layout = plan_for(source)

    replays = time.monotonic()
    job = Job(problem, layout, chosen.settings, fallback(case))
    deadline -= time.monotonic() - replays  # about what the last replay and the files will take
    executor = _executor(chosen, len(layout.partition.parts), deadline - time.monotonic(), listener)
    listener.begin(layout, executor, deadline)
    for progress in run(job, executor, chosen.address, deadline - _RAY_STOP * (executor == "ray")):
        listener.update(progress)

    best, replay = verify(problem, progress.best.schedule, layout.partition.probes)
    document = result_document(source, layout, executor, progress, best, replay)
    document["causes"] = list(unreachable_tanks(problem, best, replay, deadline + _DIAGNOSIS))
    document["seconds"] = round(time.monotonic() - began, 3)
    result = Result(document, partial(_files, document, case, layout, best.schedule), source.files)
    if chosen.out:
        result.save(chosen.out)
    return result


def _files(document: Document, case: Case, layout: Plan, schedule: Floats) -> dict[str, bytes]:
    system = case.problem.system
    prices = case.tariffs.as_patterns(system.network.times)
    return {
        "schedule.csv": schedule_csv(system, schedule),
        "schedule.inp": schedule_inp(system, schedule, prices),
        "report.html": report_html(document, system, layout.partition),
    }


def _executor(options: Options, parts: int, seconds: float, listener: Listener) -> str:
    if options.executor or options.address:
        return options.executor or "ray"
    if parts < 2:
        return "inline"
    if seconds < 1.5 * (_RAY_START * (1 + parts / 10)) + _RAY_STOP:
        listener.say(
            "Starting Ray would take most of the time limit, so the parts run in this process."
        )
        return "inline"
    return "ray"

"""`consigne check`: the verdict on the user's own schedule, or on the file's own operation."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from consigne.output.documents import result_document
from consigne.output.saving import CHECKPOINT, require_writable
from consigne.output.stress_checks import stress_checks
from consigne.pages.report import report_html
from consigne.preparation import Input, read_input
from consigne.result import Result
from consigne.workflows.replan import situated
from coordinator.decomposition import decompose
from coordinator.messages import Progress, Verified
from coordinator.recovery.verification import verify
from hydraulics.arrays import Floats
from hydraulics.epanet.isolated import safe_replay
from hydraulics.epanet.recording import Probes
from hydraulics.errors import InputError, require_known
from hydraulics.runtime.tasks import machine_cores, threads
from scenarios.model.case import require_prices
from scenarios.model.problem import Problem
from scenarios.model.verdict import judge
from scenarios.reading.files import Scenario
from scenarios.reading.tables import Table, read_table

FILE_NAMES = ("report.html", "result.json")


def run_check(
    given: str | Scenario, path: Path | None, flags: Mapping[str, Any], began: float
) -> Result:
    source, table = read_input(given, flags), read_table(path, "time", ids=True) if path else None
    if table and (implied := _implied(table, source)):
        source = read_input(given, {**flags, **implied})
    source, out = situated(source)[0], source.options.out
    inputs, problem = (*source.files, *([path.resolve()] if path else ())), source.case.problem
    require_prices(source.case)
    if out:
        require_writable(out, inputs, FILE_NAMES)
    if out and (out / CHECKPOINT).exists():
        raise InputError(f"{out} holds the results of a solve. Choose another --out.")
    if schedule := [_schedule(table, problem)] if table else []:
        trial = verify(problem, schedule[0], Probes(warnings=True))
        found, replay = trial.verified, trial.run
    else:
        replay = safe_replay(problem.system, None, Probes(warnings=True))
        running = replay.step_means(replay.running, problem.system.clock) >= 0.5
        found = Verified(running.astype(float), judge(problem, replay, None))
    layout = replace(decompose(problem, "aggregation", (), None, {}), method="check")
    document = result_document(source, layout, "inline", Progress(found), replay, own=not table)
    with threads(machine_cores()):
        document["holds"] = stress_checks(problem, found.schedule if table else None, math.inf)
    document |= {"causes": [], "checked": path.name if path else None, "subnetworks": []}
    document["seconds"] = round(time.monotonic() - began, 3)
    page = report_html(document, problem.system, layout.partition)
    return Result(document, lambda: {"report.html": page}, inputs)


def _implied(table: Table, source: Input) -> dict[str, Any]:
    """The step that its rows need, and the valves that it leaves to the file's controls."""
    options, system, times = (
        source.options,
        source.case.problem.system,
        table["time"].elapsed_times(),
    )
    implied: dict[str, Any] = {}
    step = math.gcd(options.step * 60, *(time - times[0] for time in times))
    if step < options.step * 60 and step % 60 == 0 and "step" not in options.model_fields_set:
        implied["step"] = step // 60
    absent = {*system.scheduled} - {*table.by_id, *system.network.pumps, *options.valve}
    return implied | ({"leave": (*options.leave, *sorted(absent))} if absent else {})


def _schedule(table: Table, problem: Problem) -> Floats:
    """Each row holds until the next."""
    system, clock, column = problem.system, problem.system.clock, table["time"]
    times = np.array(column.elapsed_times()) - clock.origin
    for row, seconds in enumerate(times.tolist()):
        if row == 0 and seconds:
            raise column.refuse(row, f"should be {clock.text(0)}. For a later start, see --from")
        if row and seconds <= times[row - 1]:
            raise column.refuse(row, "is not after the one above. Times run on from the start")
        if seconds > clock.horizon:
            raise column.refuse(row, "is past the horizon. See --hours")
        if seconds % clock.step:
            raise column.refuse(row, f"falls between two steps of {clock.step // 60} min")
    for name in table.by_id:
        require_known(name, system.network.links, "link", table.header_place)
        if name not in system.scheduled:
            raise InputError(f"{table.header_place}: {name} is not scheduled. See --valve.")
    columns = []
    for name, duty in problem.duties.items():
        if name not in table.by_id:
            raise InputError(f"{table.header_place}: no column for {name}. Add one, or --leave it.")
        columns.append(values := table.by_id[name].numbers())
        for row in np.flatnonzero(~np.isin(values, (0, 1, *duty.speeds))).tolist():
            raise table.by_id[name].refuse(
                row, "is neither 0, 1, a speed of the file nor a --speed"
            )
    rows = times.searchsorted(np.arange(clock.steps) * clock.step, "right") - 1
    return np.array(columns, dtype=float).T[rows]

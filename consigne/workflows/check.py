"""`consigne check`: the verdict on the user's own schedule, or on the file's own operation."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from consigne.coordinator.decomposition import decompose
from consigne.coordinator.messages import Progress
from consigne.hydraulics.epanet.isolated import safe_replay
from consigne.hydraulics.epanet.recording import Probes
from consigne.output.documents import result_document
from consigne.output.remarks import remarks
from consigne.output.saving import require_writable
from consigne.output.stress_checks import stress_replays, with_checks
from consigne.pages.report import report_html
from consigne.preparation import Input, read_input
from consigne.python.outcomes import Setpoints
from consigne.result import Result
from consigne.runtime.tasks import in_turn, machine_cores, threads
from consigne.scenarios.case import require_prices
from consigne.scenarios.files import Scenario
from consigne.scenarios.verdict import judge
from consigne.scenarios.verification import Verified
from consigne.set_points.running import check_setpoints, with_its_hours
from consigne.tables.columns import Hints
from consigne.tables.schedules import Timetable
from consigne.tables.setpoints import holds_setpoints
from consigne.workflows.replan import origin_of, read_day, situated

FILE_NAMES = ("report.html", "result.json")


def run_check(
    given: str | Scenario,
    path: Path | None,
    flags: Mapping[str, Any],
    began: float,
) -> Result | Setpoints:
    """Judge a schedule or the file's own operation over a day, or set-points over weeks."""
    if path and holds_setpoints(path):
        source = read_input(given, with_its_hours(given, flags, path))
        return Setpoints(check_setpoints(source, path, began))
    day, previous = read_day(given, flags)
    table = Timetable.read(path, Hints.of(day.options)) if path else None
    if implied := _implied(table, day) if table else {}:
        day, previous = read_day(given, {**flags, **implied})
    source, out = situated(day, previous), day.options.out
    inputs, problem = (*source.files, path.resolve()) if path else source.files, source.case.problem
    require_prices(source.case)
    if out:
        require_writable(out, inputs, FILE_NAMES)
    schedule = table.schedule(problem) if table else None
    replay = safe_replay(problem.system, schedule, Probes(warnings=True, everywhere=True))
    verdict = judge(problem, replay, schedule)
    if not replay.was_given_up:
        known = source.case.own_checks if schedule is None else {}
        with threads(machine_cores()):
            checks = in_turn(*stress_replays(problem, schedule, known, math.inf))
        verdict = with_checks(problem, verdict, checks)
    if schedule is None:
        schedule = np.floor(replay.step_means(replay.running, problem.system.clock) + 0.5)
    uncut = decompose(problem, "aggregation", (), None, {}, own=source.case.own)
    decomposition = replace(uncut, method="check")
    found = Progress(Verified(schedule, verdict))
    document = result_document(source, decomposition, "inline", found, replay, own=not table)
    document |= {"causes": [], "checked": path.name if path else None, "subnetworks": []}
    document |= remarks(document, verdict, source)
    document["seconds"] = round(time.monotonic() - began, 3)
    page = report_html(document, problem.system, decomposition.partition)
    return Result(document, lambda: {"report.html": page}, inputs)


def _implied(table: Timetable, day: Input) -> dict[str, Any]:
    """Return the options that a schedule implies: its step, and the valves that it leaves out."""
    options, system = day.options, day.case.problem.system
    clock = replace(system.clock, origin=origin_of(options, system.clock))
    implied = dict[str, Any]()
    times, links = table.times(clock), table.links(system.network.links)
    first = clock.origin if table.by_clock else max(times[0], clock.origin)
    step = math.gcd(options.step * 60, *(time - first for time in times if time > first))
    if step < options.step * 60 and step % 60 == 0 and "step" not in options.given:
        implied["step"] = step // 60
    if pumps := [name for name in system.network.vessel_pumps if name in links]:
        implied["valve"] = (*options.valve, *pumps)
    absent = {*system.scheduled} - {*links, *system.network.pumps, *options.valve}
    return implied | ({"leave": (*options.leave, *sorted(absent))} if absent else {})

"""The Python call, and the run behind both it and the command."""

import contextlib
import math
import os
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from consigne.checkpoint import Checkpoint, checkpoint_bytes
from consigne.documents import Document, result_document, schedule_csv
from consigne.holding import holding, robust_verdict
from consigne.interruption import INTERRUPTED, uninterrupted
from consigne.listener import Listener
from consigne.options import Options
from consigne.pages.report import report_html
from consigne.preparation import Input, load_compiled_code, plan_for, read_input
from consigne.replan import situated, warm_start
from consigne.result import Result
from consigne.saving import CHECKPOINT, require_writable, reserved
from consigne.stages import Stages
from coordinator.diagnosis import unreachable_tanks
from coordinator.messages import Job, Progress
from coordinator.on_ray.handle import require_answer
from coordinator.planning import Plan
from coordinator.running import Runner
from coordinator.verification import fallback, rank, verify
from hydraulics.isolated import start_epanet
from hydraulics.recording import Replay
from hydraulics.sharing import cores
from hydraulics.writing import schedule_inp
from scenarios.case import require_prices
from scenarios.stress import FINE_STEP

_RAY_START, _ACTOR_START = 4.0, 3.0  # s; and s of one core for each actor
_OVERTIME = 1.0  # s past the time limit, within what it allows, for replays that only inform
_REPLAN = 3.6  # s that a re-plan takes by default, before its files
_WARM_SOLUTION = 0.5  # of the time of one at the file's step, for one at a fine step
_MOST_CLOSING = 0.15  # of the time limit


def solve(input: str | os.PathLike[str], **options: Any) -> Result:
    """Find the cheapest schedule for an EPANET file, a scenario file or a built-in scenario.

    The options are the command's, with underscores: `max_starts=3, from_="06:00"`. A
    repeatable one takes a value, a list, or a mapping in place of `KEY=VALUE`. Nothing is printed,
    and nothing is written unless `out` names a folder. Bad input raises `InputError`; a day that
    cannot be met is a result whose `feasible` is false. On Ctrl-C, the best schedule so far is
    written to `out` before `KeyboardInterrupt` is raised.
    """
    result, interrupted = solve_aloud(os.fspath(input), options, Listener(), time.monotonic())
    if interrupted:
        raise KeyboardInterrupt
    return result


def solve_aloud(
    given: str | Path, options: Mapping[str, Any], listener: Listener, began: float
) -> tuple[Result, bool]:
    """The result, and whether the user asked to stop."""
    start_epanet()
    source, previous = situated(read_input(given, options))
    chosen, problem = source.options, source.aim
    require_prices(source.case)
    if chosen.out:
        require_writable(chosen.out, source.files)
    if checkpoint := chosen.resume and Checkpoint.read(chosen.resume):
        checkpoint.require_same_problem(source)
    if chosen.address:
        require_answer(chosen.address)
    opening = began + load_compiled_code(listener.say)  # the time limit counts from here
    layout = plan_for(source)

    with reserved(chosen.out) if chosen.out else contextlib.nullcontext():
        replays = time.monotonic()
        start = Progress(fallback(source.case, problem))
        closing = time.monotonic() - replays  # about what the last replays and the files take
        informing = _informing_seconds(source, closing / 2)
        if checkpoint:
            start = checkpoint.progress(problem, layout.partition)
        elif previous:
            start = warm_start(source, layout.partition, previous, start)
        overtime = 0.0 if chosen.robust else _OVERTIME
        deadline = opening + chosen.time_limit - closing - max(informing - overtime, 0)
        unhurried = chosen.iterations or chosen.robust or "time_limit" in chosen.model_fields_set
        soon = opening + _REPLAN - closing - informing if previous and not unhurried else None
        seconds = (soon or deadline) - time.monotonic()
        executor = _executor(chosen, len(layout.partition.parts), seconds, listener)
        job = Job(problem, layout, chosen.settings, start)
        listener.begin(job, executor, deadline)
        with Runner(executor, chosen.address, listener.say) as runner:
            progress = (stages := Stages(source, job, runner, listener)).run(deadline, soon)
        with uninterrupted() as signals:
            stopped = progress.stop_reason == INTERRUPTED
            last = opening + runner.delay + 1.05 * chosen.time_limit + _OVERTIME
            last = min(last, time.monotonic() + _OVERTIME) if stopped else last
            result = _result(stages, executor, progress, began, last)
            if chosen.out:
                result.save(chosen.out)
    return result, stopped or bool(signals)


def _informing_seconds(source: Input, one_replay: float) -> float:
    """About what the replay at a fine step will take."""
    instants = source.case.problem.system.clock.horizon / FINE_STEP
    fine = one_replay * instants / max(len(source.case.baseline.times), 24) * _WARM_SOLUTION
    return min(fine, _MOST_CLOSING * source.options.time_limit)


def _result(stages: Stages, executor: str, progress: Progress, began: float, last: float) -> Result:
    source, layout = stages.source, stages.job.plan
    problem = source.case.problem
    # The search may have aimed higher than was asked, and passed over a start that will do.
    schedules = [progress.best.schedule]
    if (
        source.aim is not problem
        and (learnt := stages.job.start.learnt)
        and not source.options.robust
    ):
        schedules += [] if learnt.leader is None else [learnt.leader]
    probes = replace(layout.partition.probes, warnings=True)
    best, replay = min((verify(problem, s, probes) for s in schedules), key=rank)
    holds = holding(problem, best.schedule, math.inf if source.options.robust else last)
    if source.options.robust:
        best = replace(best, verdict=robust_verdict(best.verdict, holds))
    progress = replace(progress, best=best)
    document = result_document(source, layout, executor, progress, replay) | {"holds": holds}
    if source.options.robust:
        plain = min(stages.plain_cost or math.inf, best.verdict.cost)
        document["robust"] = {"plain_cost": plain, "extra_cost": best.verdict.cost - plain}
    document["causes"] = list(unreachable_tanks(problem, best, replay, last))
    document["seconds"] = round(time.monotonic() - began, 3)
    return Result(
        document, partial(_files, document, source, layout, progress, replay), source.files
    )


def _files(
    document: Document, source: Input, layout: Plan, progress: Progress, replay: Replay
) -> dict[str, bytes]:
    system, schedule = source.case.problem.system, progress.best.schedule
    prices = source.case.tariffs.as_patterns(system.network.times)
    return {
        CHECKPOINT: checkpoint_bytes(source, layout.partition, progress, replay),
        "schedule.csv": schedule_csv(system, schedule),
        "schedule.inp": schedule_inp(system, schedule, prices),
        "report.html": report_html(document, system, layout.partition),
    }


def _executor(options: Options, parts: int, seconds: float, listener: Listener) -> str:
    if options.executor or options.address:
        return options.executor or "ray"
    if parts < 2:
        return "inline"
    if seconds < _RAY_START + _ACTOR_START * max((parts + 1) / cores(), 1):
        listener.say(
            "Starting Ray would take most of the time limit, so the parts run in this process."
        )
        return "inline"
    return "ray"

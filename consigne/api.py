"""The Python call, and the run behind both it and the command."""

import contextlib
import os
import time
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from consigne.checkpoint import Checkpoint, checkpoint_bytes
from consigne.documents import Document, result_document, schedule_csv
from consigne.interruption import INTERRUPTED, uninterrupted
from consigne.listener import Listener
from consigne.options import Options
from consigne.pages.report import report_html
from consigne.preparation import Input, load_compiled_code, plan_for, read_input
from consigne.result import Result
from consigne.saving import CHECKPOINT, require_writable, reserved, save_files
from coordinator.diagnosis import unreachable_tanks
from coordinator.messages import Job, Progress
from coordinator.on_ray.handle import require_answer
from coordinator.planning import Plan
from coordinator.running import Runner
from coordinator.verification import fallback, verify
from hydraulics.errors import MachineryError
from hydraulics.isolated import start_epanet
from hydraulics.writing import schedule_inp
from scenarios.problem import require_prices

_RAY_START = 4.0  # s, and as much again for every ten actors
_DIAGNOSIS = 1.5  # s past the deadline, within what the time limit allows
_CHECKPOINT_REST = 50  # times what writing the last one took


def solve(input: str | os.PathLike[str], **options: Any) -> Result:
    """Find the cheapest schedule for an EPANET file, a scenario file or a built-in scenario.

    The options are the command's, with underscores: `tariff="tariff.csv", max_starts=3`. A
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
    source = read_input(given, options)
    chosen, problem = source.options, source.case.problem
    require_prices(source.case)
    if chosen.out:
        require_writable(chosen.out, source.files)
    if checkpoint := chosen.resume and Checkpoint.read(chosen.resume):
        checkpoint.require_same_problem(source)
    if chosen.address:
        require_answer(chosen.address)
    deadline = began + chosen.time_limit + load_compiled_code(listener.say)
    layout = plan_for(source)

    with reserved(chosen.out) if chosen.out else contextlib.nullcontext():
        replays = time.monotonic()
        start = Progress(fallback(source.case))
        deadline -= time.monotonic() - replays  # about what the last replay and the files will take
        if checkpoint:
            start = checkpoint.progress(source, layout.partition)
        parts = len(layout.partition.parts)
        executor = _executor(chosen, parts, deadline - time.monotonic(), listener)
        job = Job(problem, layout, chosen.settings, start)
        listener.begin(job, executor, deadline)
        with Runner(executor, chosen.address, listener.say) as runner:
            progress = _followed(runner.run(job, deadline), job, source, listener)
        with uninterrupted() as signals:
            stopped = progress.stop_reason == INTERRUPTED
            until = 0 if stopped else deadline + runner.delay + _DIAGNOSIS
            result = _result(source, layout, executor, progress, began, until)
            if chosen.out:
                result.save(chosen.out)
    return result, stopped or bool(signals)


def _followed(steps: Iterator[Progress], job: Job, source: Input, listener: Listener) -> Progress:
    """The last progress. On the way it is shown, and now and then saved."""
    progress, out, due = job.start, source.options.out, 0.0
    try:
        for progress in steps:
            listener.update(progress)
            if out and not progress.finished and (now := time.monotonic()) > due:
                try:
                    save_files(out, {CHECKPOINT: checkpoint_bytes(source, job.partition, progress)})
                except MachineryError as error:
                    listener.say(f"{error} The run goes on without checkpoints.")
                    out = None
                due = now + _CHECKPOINT_REST * (time.monotonic() - now)
    except KeyboardInterrupt:
        return progress.stopped(INTERRUPTED)
    return progress


def _result(
    source: Input, layout: Plan, executor: str, progress: Progress, began: float, deadline: float
) -> Result:
    problem = source.case.problem
    best, replay = verify(problem, progress.best.schedule, layout.partition.probes)
    document = result_document(source, layout, executor, progress, best, replay)
    document["causes"] = list(unreachable_tanks(problem, best, replay, deadline))
    document["seconds"] = round(time.monotonic() - began, 3)
    return Result(document, partial(_files, document, source, layout, progress), source.files)


def _files(document: Document, source: Input, layout: Plan, progress: Progress) -> dict[str, bytes]:
    system, schedule = source.case.problem.system, progress.best.schedule
    prices = source.case.tariffs.as_patterns(system.network.times)
    return {
        CHECKPOINT: checkpoint_bytes(source, layout.partition, progress),
        "schedule.csv": schedule_csv(system, schedule),
        "schedule.inp": schedule_inp(system, schedule, prices),
        "report.html": report_html(document, system, layout.partition),
    }


def _executor(options: Options, parts: int, seconds: float, listener: Listener) -> str:
    if options.executor or options.address:
        return options.executor or "ray"
    if parts < 2:
        return "inline"
    if seconds < 1.5 * (_RAY_START * (1 + parts / 10)):
        listener.say(
            "Starting Ray would take most of the time limit, so the parts run in this process."
        )
        return "inline"
    return "ray"

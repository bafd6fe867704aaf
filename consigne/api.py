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

from consigne.interruption import INTERRUPTED, uninterrupted
from consigne.listener import Listener
from consigne.options import Options
from consigne.output.checkpoint import Checkpoint, checkpoint_bytes
from consigne.output.documents import Document, result_document, schedule_csv
from consigne.output.saving import CHECKPOINT, require_writable, reserved
from consigne.output.stress_checks import robust_verdict, stress_checks
from consigne.pages.report import report_html
from consigne.preparation import Input, decomposition_of, load_compiled_code, read_input
from consigne.result import Result
from consigne.workflows.replan import situated, warm_start
from consigne.workflows.stages import Stages
from coordinator.analysis.end_levels import tanks_left_low
from coordinator.budget import Budget
from coordinator.decomposition import Decomposition
from coordinator.execution.on_ray.handle import require_answer
from coordinator.execution.runner import Runner
from coordinator.messages import Job, Progress
from coordinator.recovery.initial import improved_start, plain_trials
from coordinator.recovery.verification import best, verify
from hydraulics.editing.writing import schedule_inp
from hydraulics.epanet.isolated import start_epanet
from hydraulics.epanet.recording import Replay
from hydraulics.runtime.allowance import Allowance
from hydraulics.runtime.threads import cores
from scenarios.diagnosis import Diagnosis, diagnose
from scenarios.model.case import require_prices
from scenarios.model.stress import FINE_STEP

_RAY_START, _ACTOR_START = 4.0, 3.0  # s; and s of one core for each actor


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
    budget = Budget(chosen.time_limit, began=began).delayed(load_compiled_code(listener.say))
    replays = Budget(math.inf)
    trials = plain_trials(problem, source.case.baseline)
    search, short = _search_budgets(source, budget, replays.elapsed / len(trials), bool(previous))
    diagnosis = Diagnosis()
    if source.case.baseline.faults and all(trial.run.faults for trial in trials):
        diagnosis = diagnose(problem, trials[-1].schedule, trials[-1].run)
    if diagnosis.causes:
        listener.say("\n".join([*diagnosis.causes, diagnosis.outlook]))
    layout = decomposition_of(source)

    with reserved(chosen.out) if chosen.out else contextlib.nullcontext():
        start = Progress(best(*trials).verified)
        if checkpoint:
            start = checkpoint.progress(problem, layout.partition)
        elif previous:
            start = warm_start(source, layout.partition, previous, trials)
        if diagnosis.proved:
            start = start.stopped("no schedule can be feasible")
        elif not checkpoint:
            start = improved_start(problem, chosen.settings, start, trials, short or search)
        job = Job(problem, layout, chosen.settings, start)
        executor = _executor(chosen, len(layout.partition.parts), (short or search).left, listener)
        with Runner(executor, chosen.address, listener.say) as runner:
            stages, progress = Stages(source, job, runner, listener), job.start
            if not progress.finished:
                listener.begin(job, executor, search.end)
                progress = stages.run(search, short)
        with uninterrupted() as signals:
            stopped = progress.stop_reason == INTERRUPTED
            closing = budget.delayed(runner.delay).for_results(stopped)
            result = _result(stages, executor, progress, diagnosis, began, closing)
            if chosen.out:
                result.save(chosen.out)
    return result, stopped or bool(signals)


def _search_budgets(
    source: Input, budget: Budget, replay: float, replan: bool
) -> tuple[Budget, Budget | None]:
    """The search's budget and, for a re-plan with no limit, a shorter one to try first."""
    chosen, clock = source.options, source.case.problem.system.clock
    fine_ratio = clock.horizon / FINE_STEP / max(len(source.case.baseline.times), clock.steps)
    unhurried = chosen.iterations or chosen.robust or "time_limit" in chosen.model_fields_set
    usual, short = (budget.for_search(replay, fine_ratio, chosen.robust, x) for x in (False, True))
    return usual, short if replan and not unhurried else None


def _result(
    stages: Stages,
    executor: str,
    progress: Progress,
    diagnosis: Diagnosis,
    began: float,
    closing: Allowance,
) -> Result:
    source, layout, robust = stages.source, stages.job.decomposition, stages.source.options.robust
    problem, probes = source.case.problem, replace(layout.partition.probes, warnings=True)
    # A re-plan aims a little higher than was asked, and may have passed over a start that will do.
    passed_over = stages.job.start.hints if source.aim is not problem and not robust else ()
    trial = best(*(verify(problem, s, probes) for s in (progress.best.schedule, *passed_over)))
    holds = stress_checks(problem, trial.schedule, math.inf if robust else closing.end)
    if robust:
        trial = replace(trial, verdict=robust_verdict(trial.verdict, holds))
    progress = replace(progress, best=trial.verified)
    document = result_document(source, layout, executor, progress, trial.run) | {"holds": holds}
    if robust:
        plain = min(stages.plain_cost or math.inf, trial.verdict.cost)
        document["robust"] = {"plain_cost": plain, "extra_cost": trial.verdict.cost - plain}
    causes = [] if trial.verdict.feasible else list(diagnosis.causes)
    document["causes"] = causes or list(tanks_left_low(problem, trial, closing))
    document["seconds"] = round(time.monotonic() - began, 3)
    files = partial(_files, document, source, layout, progress, trial.run)
    return Result(document, files, source.files)


def _files(
    document: Document, source: Input, layout: Decomposition, progress: Progress, replay: Replay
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

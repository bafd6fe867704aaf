"""`consigne solve`: read, cut, search, and put the result together."""

import contextlib
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from consigne.interruption import INTERRUPTED, uninterrupted
from consigne.listener import Listener
from consigne.options import resolve
from consigne.output.checkpoint import Checkpoint, checkpoint_bytes
from consigne.output.documents import Document, result_document
from consigne.output.lower_bound import bound_entry
from consigne.output.orders import orders_csv, schedule_csv
from consigne.output.remarks import remarks
from consigne.output.saving import CHECKPOINT, require_writable, reserved
from consigne.output.stress_checks import robust_verdict, stress_checks
from consigne.output.timing import timing
from consigne.pages.report import report_html
from consigne.preparation import Input, decomposition_of, load_compiled_code
from consigne.python.value_tables import PartsValues
from consigne.result import Result
from consigne.workflows.executors import default_executor
from consigne.workflows.replan import read_day, situated, warm_start
from consigne.workflows.stages import Stages
from coordinator.analysis.end_levels import tanks_left_low
from coordinator.budget import Budget
from coordinator.decomposition import Decomposition
from coordinator.execution.cluster.access import require_access
from coordinator.execution.on_ray.handle import RayHandle
from coordinator.execution.on_ray.process import RayProcess
from coordinator.execution.runner import Runner
from coordinator.messages import IMPOSSIBLE, Job, LowerBound, Progress
from coordinator.recovery.initial import improved_start, plain_trials
from coordinator.recovery.verification import Trial, best, stress_replays, verify
from hydraulics.editing.writing import schedule_inp
from hydraulics.epanet.isolated import start_epanet
from hydraulics.epanet.recording import Replay
from hydraulics.errors import MachineryError
from hydraulics.runtime.allowance import Allowance
from hydraulics.runtime.tasks import cores, in_turn, machine_cores, start, threads
from hydraulics.runtime.timesheet import Timesheet, keeping, timed, timesheet
from scenarios.diagnosis import Diagnosis, diagnose
from scenarios.model.case import require_prices
from scenarios.reading.files import Scenario, find_scenario
from scenarios.stress import FINE_STEP


def run_solve(
    given: str | Scenario,
    options: Mapping[str, Any],
    listener: Listener,
    began: float,
    driver: RayProcess | None,
    values: bool = False,
) -> tuple[Result, bool]:
    """The result, and whether the user asked to stop. With `values`, it has the value functions.

    `driver` is from `early_ray`.
    """
    chosen = resolve(find_scenario(given), options)
    start_epanet()
    ray = RayHandle(chosen.address, chosen.cores, chosen.token_file, driver)
    with (
        Runner(ray, listener.say) as runner,
        threads(chosen.cores or machine_cores()),
        keeping(Timesheet()),
    ):
        if chosen.address:
            require_access(chosen.address, chosen.token_file)
            runner.start_ray()
        with timed("preparation"):
            day, previous = read_day(given, options)
            source = situated(day, previous)
        return _run(source, previous, runner, listener, began, values)


def _run(
    source: Input,
    previous: Checkpoint | None,
    runner: Runner,
    listener: Listener,
    began: float,
    values: bool,
) -> tuple[Result, bool]:
    chosen, problem = source.options, source.aim
    require_prices(source.case)
    if chosen.out:
        require_writable(chosen.out, source.files)
    if checkpoint := chosen.resume and Checkpoint.read(chosen.resume):
        checkpoint.require_same_problem(source)
    with timed("preparation"):
        replayed = start(partial(plain_trials, problem, source.case.baseline))
        compiling = load_compiled_code(listener.say, chosen.wants_bound)
        budget = Budget(chosen.time_limit, began=began).delayed(compiling)
        decomposition, trials = decomposition_of(source), replayed()
    search, short = _search_budgets(source, budget, bool(previous))
    diagnosis = Diagnosis()
    if source.case.baseline.faults and all(trial.run.faults for trial in trials):
        diagnosis = diagnose(problem, trials[-1].schedule, trials[-1].run)
    if diagnosis.causes:
        listener.say("\n".join([*diagnosis.causes, diagnosis.outlook]))

    with reserved(chosen.out) if chosen.out else contextlib.nullcontext():
        progress = Progress(best(*trials).verified)
        if checkpoint:
            progress = checkpoint.progress(problem, decomposition.partition)
        elif previous:
            progress = warm_start(source, decomposition.partition, previous, trials)
        if diagnosis.proved:
            bound = LowerBound(reason=" ".join(diagnosis.causes), impossible=True)
            progress = replace(progress, bound=bound).stopped(IMPOSSIBLE)
        bounded = source.case.problem if chosen.wants_bound else None
        job = Job(
            problem, decomposition, replace(chosen.settings, keep_values=values), progress, bounded
        )
        executor = chosen.given_executor or default_executor(
            len(decomposition.partition.parts), (short or search).left, listener.say
        )
        if executor == "inline":
            runner.do_without_ray()
        if not (progress.finished or checkpoint):
            if not chosen.robust:  # whose first job runs in this process
                runner.start_actors(job, short or search)
            progress = improved_start(problem, chosen.settings, progress, trials, short or search)
            job = replace(job, start=progress)
        stages, prepared = Stages(source, job, runner, listener), time.monotonic()
        if not progress.finished:
            listener.begin(job, executor, search.end)
            progress = stages.run(search, short)
        with uninterrupted() as signals, timed("results"):
            stopped, times = progress.stop_reason == INTERRUPTED, (began, prepared)
            closing = budget.delayed(runner.delay).for_results(stopped)
            result = _result(stages, executor, progress, diagnosis, times, closing)
            if chosen.out:
                result.save(chosen.out)
    if chosen.wants_bound and (entry := result.to_dict()["lower_bound"])["failed"]:
        kept = f" The schedule itself stands, and is in {result.folder}." * bool(chosen.out)
        raise MachineryError(f"The lower bound failed. {entry['reason']}{kept}")
    return result, stopped or bool(signals)


def _search_budgets(source: Input, budget: Budget, replan: bool) -> tuple[Budget, Budget | None]:
    """The search's budget and, for a re-plan with no limit, a shorter one to try first."""
    chosen, clock = source.options, source.case.problem.system.clock
    replay = source.case.replay_seconds
    fine_ratio = clock.horizon / FINE_STEP / max(len(source.case.baseline.times), clock.steps)
    has_limit = {"time_limit", "iterations", "target"} & chosen.model_fields_set
    unhurried = chosen.robust or chosen.wants_bound or has_limit
    usual, short = (budget.for_search(replay, fine_ratio, chosen.robust, x) for x in (False, True))
    return usual, short if replan and not unhurried else None


def _result(
    stages: Stages,
    executor: str,
    progress: Progress,
    diagnosis: Diagnosis,
    times: tuple[float, float],
    closing: Allowance,
) -> Result:
    """`times` are those at which the run began, and its search."""
    (began, prepared), searched = times, time.monotonic()
    source, decomposition = stages.source, stages.job.decomposition
    problem, robust = source.case.problem, source.options.robust
    trial, holds = _last_replays(stages, progress, math.inf if robust else closing.end)
    if robust:
        trial = replace(trial, verdict=robust_verdict(trial.verdict, holds))
    progress = replace(progress, best=trial.verified)
    document = result_document(source, decomposition, executor, progress, trial.run) | {
        "holds": holds
    }
    if robust:
        plain = min(stages.plain_cost or math.inf, trial.verdict.cost)
        document["robust"] = {"plain_cost": plain, "extra_cost": trial.verdict.cost - plain}
    causes = [] if trial.verdict.feasible else list(diagnosis.causes)
    if source.options.wants_bound:
        document["lower_bound"] = entry = bound_entry(progress.bound, trial.verdict, robust)
        causes += [entry["reason"]] * (entry["impossible"] and not diagnosis.proved)
    document["causes"] = causes or list(tanks_left_low(problem, trial, closing))
    document |= remarks(document, source)
    document["seconds"] = round((ended := time.monotonic()) - began, 3)
    phases = {"preparation": prepared - began, "search": searched - prepared}
    busy = (*timesheet().entries, *progress.busy)
    document["timing"] = timing(phases | {"results": ended - searched}, busy, cores())
    files = partial(_files, document, source, decomposition, progress, trial.run)
    names, levels = (part.name for part in decomposition.partition.parts), trial.run.step_levels
    functions = dict(zip(names, progress.values, strict=False))
    values = PartsValues(problem.system, functions, levels(problem.system.clock))
    return Result(document, files, source.files, values if functions else None)


def _last_replays(stages: Stages, progress: Progress, stress_end: float) -> tuple[Trial, Document]:
    """The schedule's verdict, with EPANET's warnings, and its stress checks. Ray ends meanwhile."""
    source, schedule = stages.source, progress.best.schedule
    problem, probes = source.case.problem, replace(stages.job.partition.probes, warnings=True)
    verified: Callable[[], Trial] = partial(verify, problem, schedule, probes)
    # A re-plan aims a little higher than was asked, and may have passed over one that will do.
    found = [progress.bound.found.schedule] if progress.bound and progress.bound.found else []
    aims_higher = source.aim is not problem and not source.options.robust
    if aims_higher and (passed_over := (*stages.job.start.hints, *found)):
        rivals = (partial(verify, problem, each, probes) for each in passed_over)
        chosen = best(*in_turn(verified, *rivals))
        schedule, verified = chosen.schedule, lambda: chosen
    fine, *others = stress_replays(problem, schedule, stress_end)
    at_fine_step, _, trial, *rest = in_turn(fine, stages.runner.close, verified, *others)
    return trial, stress_checks([at_fine_step, *rest])


def _files(
    document: Document,
    source: Input,
    decomposition: Decomposition,
    progress: Progress,
    replay: Replay,
) -> dict[str, bytes]:
    system, schedule = source.case.problem.system, progress.best.schedule
    prices = source.case.tariffs.as_patterns(system.network.times)
    return {
        CHECKPOINT: checkpoint_bytes(source, decomposition.partition, progress, replay),
        "schedule.csv": schedule_csv(system, schedule),
        "orders.csv": orders_csv(system, schedule),
        "schedule.inp": schedule_inp(system, schedule, prices),
        "report.html": report_html(document, system, decomposition.partition),
    }

"""Running the variants, and what each came to."""

import math
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from consigne.options import Options
from consigne.output.saving import require_writable
from consigne.preparation import Input, load_compiled_code, read_input
from consigne.study.variants import Variant, variants
from coordinator.budget import Budget, Workload
from coordinator.execution.cluster.access import require_access
from coordinator.execution.messages import News
from coordinator.execution.on_ray.handle import RayHandle
from coordinator.execution.runner import Runner
from coordinator.messages import Iteration, Job, Progress
from coordinator.recovery.initial import improved_start, plain_trials
from coordinator.recovery.verification import best
from hydraulics.errors import InputError
from hydraulics.steppers import stepper_for
from partitioning.assembly import contraction_ratio
from scenarios.model.case import require_prices

FILE_NAMES = ("study.csv", "study.html")
_ITERATIONS = 10
_TIME_LIMIT = 600.0  # s for each variant: a guard, which should not bind
_OBSERVED = 3  # iterations, after which noise hides the contraction
_OPPOSITES = {"never_full": "--allow-full", "no_smoothing": "--smoothing", "no_prices": "--prices"}
_NOT_REPEATED = ("out", "address", "token_file", "executor", "cores")


@dataclass(frozen=True)
class Row:
    factor: str
    variant: str
    method: str = ""
    parts: int | None = None
    cuts: str = ""
    cost: float | None = None
    cost_before_polish: float | None = None
    feasible: bool = False
    converged: bool | None = None  # None without an interface
    converged_at: int | None = None
    iterations: int | None = None
    equal_work: bool = False  # the time limit did not cut it short
    seconds: float | None = None
    predicted_ratio: float | None = None
    observed_ratio: float | None = None
    command: str = ""
    error: str = ""
    agreeing: tuple[Iteration, ...] = ()  # those before the predictions were anchored

    @property
    def convergence(self) -> str:
        return "" if self.converged is None else str(self.converged_at or "no")


@dataclass(frozen=True)
class Study:
    source: Input
    rows: list[Row]

    @property
    def network(self) -> str:
        return self.source.case.problem.system.network.source.name

    @property
    def best(self) -> Row | None:
        feasible = (row for row in self.rows if row.feasible)
        return min(feasible, key=lambda row: round(row.cost or 0, 6), default=None)

    @property
    def terms(self) -> str:
        options = self.source.options
        return (
            f"Each variant had {options.iterations} iterations at an effort of {options.effort:g}, "
            f"with seed {options.seed}. The file's own operation costs "
            f"{self.source.case.baseline.cost:,.2f}."
        )


def run_study(
    given: str,
    flags: Mapping[str, Any],
    partitions: Sequence[tuple[str, ...]],
    say: Callable[[str], None],
) -> Study:
    source = read_input(given, flags)
    options, problem = source.options, source.case.problem
    if options.robust or options.demand:
        raise InputError("A study takes neither robust nor demand. Take them out of the scenario.")
    require_prices(source.case)
    if options.out:
        require_writable(options.out, source.files, FILE_NAMES)
    if options.address:
        require_access(options.address, options.token_file)
    load_compiled_code(say)
    day = stepper_for(problem.system).effort * problem.system.clock.steps
    work = {
        "iterations": options.iterations or _ITERATIONS,
        "effort": options.effort or float(f"{Workload(day).least:.2g}"),
        "time_limit": options.time_limit
        if "time_limit" in options.model_fields_set
        else _TIME_LIMIT,
    }
    source = replace(source, options=options.model_copy(update=work))
    chosen, trials = variants(source, partitions), plain_trials(problem, source.case.baseline)
    start = Progress(best(*trials).verified)
    start = improved_start(problem, options.settings, start, trials, Budget(math.inf))
    jobs = {
        k: Job(problem, each.plan, each.options.settings, start)
        for k, each in enumerate(chosen)
        if each.plan
    }
    say(f"Comparing {len(jobs)} variants.")
    rows = [Row(each.factor, each.name, error=f"Refused: {each.refusal}") for each in chosen]
    ray = RayHandle(options.address, options.cores, options.token_file)
    with Runner(None if options.executor == "inline" else ray, say) as runner:
        outcomes = runner.run_all([*jobs.values()], source.options.time_limit)
        for count, (number, done) in enumerate(outcomes, start=1):
            k = list(jobs)[number]
            command = _command(given, {**flags, **work}, options, chosen[k].options)
            row = rows[k] = replace(_row(chosen[k], jobs[k], done), command=command)
            say(f"{count}/{len(jobs)} {row.variant}: {row.error or f'{row.cost:,.2f}'}")
    return Study(source, rows)


def observed_ratio(mismatches: Sequence[float]) -> float | None:
    """The mean factor from one of the first mismatches to the next."""
    first = mismatches[:_OBSERVED]
    return (first[-1] / first[0]) ** (1 / (len(first) - 1)) if len(first) > 1 and first[0] else None


def _row(variant: Variant, job: Job, done: News) -> Row:
    if not (progress := done.progress):
        return Row(variant.factor, variant.name, error=f"Failed: {done.failure}")
    records, cut = progress.iterations, bool(variant.cuts)
    agreeing = tuple(each for each in records if cut and not each.anchored)
    return Row(
        factor=variant.factor,
        variant=variant.name,
        method=job.decomposition.method,
        parts=len(job.partition.parts),
        cuts=" ".join(variant.cuts),
        cost=progress.best.verdict.cost,
        cost_before_polish=records[-1].best_cost if records else None,
        feasible=progress.best.verdict.feasible,
        converged=progress.converged if cut else None,
        converged_at=progress.converged_at if cut else None,
        iterations=len(records),
        equal_work=len(records) == job.settings.iterations,
        seconds=done.seconds,
        predicted_ratio=contraction_ratio(job.problem.system, job.partition) if cut else None,
        observed_ratio=observed_ratio([each.head_mismatch for each in agreeing]),
        agreeing=agreeing,
    )


def _command(given: str, flags: Mapping[str, Any], reference: Options, variant: Options) -> str:
    """The user's own flags, and what the variant changes."""
    changed = {name: value for name, value in variant if value != getattr(reference, name)}
    words = ["consigne", "solve", given]
    for name, value in {**flags, **changed}.items():
        flag = f"--{name.replace('_', '-')}"
        if name in _NOT_REPEATED or value is None:
            continue
        if isinstance(value, bool):
            words += [flag if value else _OPPOSITES[name]]
        else:
            for each in value if isinstance(value, tuple | list) else [value]:
                words += [
                    flag,
                    str(each).removesuffix(".0") if isinstance(each, float) else str(each),
                ]
    return shlex.join(words)

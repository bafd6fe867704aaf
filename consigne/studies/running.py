"""Running each variant with each seed, and keeping every run as it ends."""

import contextlib
import shlex
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from consigne.coordinator.budget import Workload
from consigne.coordinator.execution.cluster.access import require_access
from consigne.coordinator.execution.on_ray.handle import RayHandle
from consigne.coordinator.execution.runner import Runner
from consigne.coordinator.messages import Job, Progress
from consigne.coordinator.recovery.initial import plain_start
from consigne.hydraulics.steppers import stepper_for
from consigne.interruption import uninterrupted
from consigne.options import FLAGS, Options
from consigne.output.earlier import JOURNAL
from consigne.output.saving import require_writable, save_draft, save_files
from consigne.preparation import Input, load_compiled_code, read_input
from consigne.runtime.errors import InputError
from consigne.runtime.options import flag_name
from consigne.scenarios.case import require_prices
from consigne.scenarios.files import Scenario
from consigne.studies.candidates import Candidate, candidate, candidates
from consigne.studies.comparison import NOT_RUN, Comparison, Row, Run, RunRecord
from consigne.studies.factors import Factors, given_partitions
from consigne.studies.journal import earlier_runs, journal_bytes, run_key
from consigne.studies.variants import Variant, variants
from consigne.studies.writing import FILE_NAMES, study_csv, study_files

_ITERATIONS = 10
_TIME_LIMIT = 600.0  # s for each run: a guard, which should not bind
_NOT_REPEATED = (  # in the command that repeats a run
    *("out", "resume", "address", "token_file", "executor", "cores"),
    *("partition", "vary", "cross", "seeds"),
)


def run_study(
    given: str | Scenario, flags: Mapping[str, Any], say: Callable[[str], None]
) -> Comparison:
    """Run the study, and return the runs that have ended, even on Ctrl-C.

    With `out`, which the caller has reserved, it writes its files there.
    """
    source = read_input(given, flags)
    partitions = given_partitions(source.options.partition)
    factors = Factors.of(source.options.vary, source.options.cross)
    _require_valid(source)
    records = earlier_runs(source.options)
    load_compiled_code(say)
    work = _equal_work(source)
    source = replace(source, options=replace(source.options, **work))
    listed = candidates(source) if "partition" in factors.named else []
    chosen = variants(source, partitions, listed, factors)
    name = given.network.name if isinstance(given, Scenario) else given
    runs = _Runs(source, chosen, records, name, {**flags, **work})
    cuts, out = _with_those_run(source, listed, chosen), source.options.out
    with contextlib.suppress(KeyboardInterrupt):
        runs.run(say)
    with uninterrupted():
        study = replace(runs.study(), cuts=cuts)
        if study.runs_left and not study.measured:
            raise KeyboardInterrupt
        if out:
            save_files(out, runs.files() | study_files(study), source.files)
    return study


class _Runs:
    """The runs of a study, seed after seed, so that one that is stopped early has every variant."""

    def __init__(
        self,
        source: Input,
        chosen: list[Variant],
        records: dict[str, RunRecord],
        name: str,
        flags: dict[str, Any],
    ) -> None:
        self._source, self._chosen = source, chosen
        self._records, self._name, self._flags = records, name, flags
        self._failures: dict[str, str] = {}
        seeded = (
            (each, replace(each.options, seed=source.options.seed + k))
            for k in range(source.options.seeds)
            for each in chosen
            if each.decomposition
        )
        self._planned = {run_key(source, options): (each, options) for each, options in seeded}

    @property
    def _left(self) -> list[str]:
        ended = self._records.keys() | self._failures.keys()
        return [key for key in self._planned if key not in ended]

    def run(self, say: Callable[[str], None]) -> None:
        options, left, total = self._source.options, self._left, len(self._planned)
        kept = f" {total - len(left)} were finished earlier." if len(left) < total else ""
        say(f"Comparing {total // options.seeds} variants in {total} runs.{kept}")
        ray = RayHandle(options.address, options.cores, options.token_file)
        with Runner(ray if left and options.executor != "inline" else None, say) as runner:
            jobs = self._jobs(left)
            for number, report in runner.run_all(jobs, options.time_limit):
                key = left[number]
                if report.progress:
                    self._records[key] = _run_record(jobs[number], report.progress, report.seconds)
                else:
                    self._failures[key] = f"Failed: {report.failure}"
                if options.out:
                    with uninterrupted() as signals:
                        save_draft(options.out, self.files())
                    if signals:
                        raise KeyboardInterrupt
                variant, own = self._planned[key]
                found = self._failures.get(key) or f"{self._records[key].cost:,.2f}"
                say(f"{total - len(self._left)}/{total} {variant.name}, seed {own.seed}: {found}")

    def study(self) -> Comparison:
        return Comparison(self._source, list(map(self._row, self._chosen)), [], len(self._left))

    def files(self) -> dict[str, bytes]:
        journal = journal_bytes(self._records, finished=not self._left)
        return {JOURNAL: journal, FILE_NAMES[0]: study_csv(self.study())}

    def _jobs(self, keys: list[str]) -> list[Job]:
        problem, jobs = self._source.case.problem, []
        start = plain_start(problem, self._source.case.baseline)
        for variant, options in (self._planned[key] for key in keys):
            assert variant.decomposition
            jobs.append(Job(problem, variant.decomposition, options.settings, start))
        return jobs

    def _row(self, variant: Variant) -> Row:
        if not variant.decomposition:
            return Row(variant, (), f"Refused: {variant.refusal}")
        own = {key: options for key, (each, options) in self._planned.items() if each is variant}
        runs = (self._run(key, options) for key, options in own.items() if key in self._records)
        failure = next((self._failures[key] for key in own if key in self._failures), "")
        row = Row(variant, tuple(runs), failure)
        return row if row.runs or row.error else replace(row, error=NOT_RUN)

    def _run(self, key: str, options: Options) -> Run:
        """Pair a run's record with the options and the command that repeat it."""
        changed = {k: x for k, x in vars(options).items() if x != getattr(self._source.options, k)}
        given = {k: value for k, value in (self._flags | changed).items() if k not in _NOT_REPEATED}
        flags = {name: getattr(options, name) for name in given}
        return Run(self._records[key], given, _command(self._name, flags))


def _require_valid(source: Input) -> None:
    options = source.options
    if options.robust or options.demand:
        raise InputError("A study takes neither robust nor demand. Take them out of the scenario.")
    require_prices(source.case)
    if options.out:
        require_writable(options.out, source.files, (*FILE_NAMES, JOURNAL))
    if options.address:
        require_access(options.address, options.token_file)


def _equal_work(source: Input) -> dict[str, Any]:
    options, system = source.options, source.case.problem.system
    least = Workload(stepper_for(system).effort * system.clock.steps).least
    effort = options.effort or float(f"{least:.2g}")
    has_limit = "time_limit" in options.given
    return {
        "iterations": options.iterations or _ITERATIONS,
        "effort": effort,
        "repair_effort": options.repair_effort or effort,  # or repairs would take most of the time
        "time_limit": options.time_limit if has_limit else _TIME_LIMIT,
    }


def _with_those_run(source: Input, listed: list[Candidate], run: list[Variant]) -> list[Candidate]:
    found = {frozenset(each.cuts): each for each in listed}
    for each in run:
        if each.decomposition and each.cuts and frozenset(each.cuts) not in found:
            found[frozenset(each.cuts)] = candidate(source, each.decomposition.partition)
    return sorted(found.values(), key=lambda each: each.rank)


def _run_record(job: Job, progress: Progress, seconds: float) -> RunRecord:
    flows, heads, link = [], [], ""
    if job.partition.interfaces and progress.past_predictions:
        busiest = int(np.abs(progress.past_predictions[-1].flow).mean(axis=1).argmax())
        flows = [each.flow[busiest].round(7).tolist() for each in progress.past_predictions]
        heads = [each.head[busiest].round(3).tolist() for each in progress.past_predictions]
        link = job.partition.interfaces[busiest].links[0]
    verdict, converged_at = progress.best.verdict, progress.converged_at if link else None
    figures = verdict.cost, verdict.feasible, converged_at, seconds
    return RunRecord(*figures, progress.iterations, flows, heads, link)


def _command(given: str, flags: Mapping[str, Any]) -> str:
    """Write the `solve` command for these options, without those that have no flag."""
    words = ["consigne", "solve", given]
    for name, value in flags.items():
        flag = flag_name(name)
        if value is None or name not in FLAGS:
            continue
        if isinstance(value, bool):
            words += [flag] if value else FLAGS[name].opposite.split()
        else:
            for each in value if isinstance(value, tuple) else [value]:
                words += [flag, str(each).removesuffix(".0") if type(each) is float else str(each)]
    return shlex.join(words)

"""`--from`, `--levels`, `--demand` and `--previous`: the rest of a day, and a warm start on it."""

from dataclasses import replace

import numpy as np

from consigne.output.checkpoint import Checkpoint
from consigne.preparation import Input
from coordinator.messages import Progress
from coordinator.recovery.verification import Trial, best, verify
from hydraulics.errors import InputError
from partitioning.parts import Partition
from scenarios.reading.spellings import parse_elapsed
from scenarios.replanning import Situation, read_demand, read_levels, rest_of

_MARGIN = 0.01  # m over each end level, for what gauges and their rounding get wrong


def situated(source: Input) -> tuple[Input, Checkpoint | None]:
    """The input as it is, unless its options start it later or otherwise."""
    options, day = source.options, source.case
    if not (options.from_ or options.levels or options.demand or options.previous):
        return source, None
    system, origin = day.problem.system, parse_elapsed(options.from_ or "0")
    if origin is None or origin >= system.clock.horizon or origin % 60:
        raise InputError(
            f"--from {options.from_}: expected the hours and minutes from the file's start, such "
            f"as 06:00, and before the horizon, {system.clock.text(system.clock.horizon)}."
        )
    if origin and not options.levels and system.stores:
        raise InputError("--from needs --levels, a table of tank,level as they are at that time.")
    levels, warnings = (
        read_levels(options.levels, system) if options.levels else (system.start_levels, [])
    )
    now = Situation(origin, levels, demand=read_demand(options.demand) if options.demand else None)
    if previous := Checkpoint.read(options.previous) if options.previous else None:
        previous.require_same_day(source, origin)
        now = replace(now, past=previous.changes_before(origin), peak=previous.peak_before(origin))
    case = rest_of(day, options.terms, now)
    ends, system = case.problem.ends, case.problem.system
    raised = np.minimum(
        ends.lows + _MARGIN, np.minimum(ends.highs, system.max_levels - _MARGIN / 2)
    )
    lows = np.where(system.underground | (origin == 0), ends.lows, np.maximum(raised, ends.lows))
    aim = replace(case.problem, ends=replace(ends, lows=lows))
    return replace(source, case=case, aim=aim, situation=now, warnings=tuple(warnings)), previous


def warm_start(
    source: Input, partition: Partition, previous: Checkpoint, trials: list[Trial]
) -> Progress:
    """Add what is left of the previous schedule to the trials, and take up its predictions."""
    problem, stored = source.aim, previous.schedule_for(source.aim)
    duties = zip(problem.duties.values(), stored.T, strict=True)
    trials.append(verify(problem, np.stack([duty.clipped(own) for duty, own in duties], axis=1)))
    return Progress(
        best=best(*trials).verified,
        predicted=previous.predictions(partition, problem.system.clock),
        weights=previous.weights(problem),
        hints=(trials[-1].schedule,),
    )

"""Weeks in EPANET, under demands that no table was tuned on, and the verdict on them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from time import monotonic

import numpy as np

from coordinator.setpoints.fortnights import (
    consumption,
    cost_of_consumption,
    drifts,
    fortnight_system,
)
from hydraulics.arrays import Bools, Floats
from hydraulics.epanet.isolated import safe_replay
from hydraulics.epanet.recording import Probes, Replay
from hydraulics.epanet.replay import OUT_OF_TIME, changes
from hydraulics.epanet.steering import Conditions
from hydraulics.operation import Drift, Setpoint, Setpoints, drifted
from hydraulics.runtime.tasks import cores, start
from hydraulics.system import LEVEL_TOLERANCE, POWER_TOLERANCE, PRESSURE_TOLERANCE, System
from hydraulics.units import DAY
from scenarios.model.case import Case
from scenarios.model.duties import OFF, ON
from scenarios.model.verdict import SPILL_TOLERANCE

FORTNIGHTS = 2
DAYS_PER_FAULT = 28  # an operation passes with one day at fault in so many
_HYDRAULIC_STEP = 300  # s


@dataclass(frozen=True)
class Fortnight:
    days: int  # that were replayed
    cost: float  # of energy and treatment
    charges: float  # for starts and peaks
    consumed: float  # m3
    stored: float
    faults: dict[int, str]  # the first on each day
    starts: Floats  # (days, scheduled links)
    lowest: Floats  # of each tank
    levels: Floats  # (steps + 1, tanks)


@dataclass(frozen=True)
class Proof:
    fortnights: list[Fortnight]

    @property
    def days(self) -> int:
        return sum(fortnight.days for fortnight in self.fortnights)

    @property
    def cost(self) -> float:
        """For a day."""
        names = ("cost", "consumed", "stored", "charges")
        *sums, charges = (
            sum(getattr(fortnight, name) for fortnight in self.fortnights) for name in names
        )
        return (float(cost_of_consumption(*sums)) + charges) / max(self.days, 1)

    @property
    def faults(self) -> list[str]:
        runs = enumerate(self.fortnights, 1)
        return [f"in run {k}, {text}" for k, each in runs for text in each.faults.values()]

    @property
    def passes(self) -> bool:
        return self.days > 0 and len(self.faults) <= self.days // DAYS_PER_FAULT


def as_setpoints(system: System, schedule: Floats) -> Setpoints:
    """A timetable is a table that watches no tank."""
    rows = (
        Setpoint(step * system.clock.step, name, float(column[step]))
        for name, column in zip(system.scheduled, schedule.T, strict=True)
        for step in changes(column)
    )
    return Setpoints(system.clock.horizon, tuple(rows))


class Prover:
    """It runs each operation for the same days."""

    def __init__(self, case: Case, error: float, seed: int) -> None:
        self._start = partial(start_fortnight, case, error=error, seed=seed)
        self._count, self._days = FORTNIGHTS, 0
        self.seconds = 0.0  # that a proof should take

    def proof(self, table: Setpoints | None, deadline: float) -> Proof:
        return Proof(self._runs(table, range(self._count), deadline))

    def fitted(self, seconds: float, deadline: float) -> Proof:
        """The proof of the file's own controls, which sets how many days fit in these seconds."""
        began, first = monotonic(), min(cores(), FORTNIGHTS)
        runs = self._runs(None, range(first), min(began + seconds, deadline))
        taken, self._days = monotonic() - began, max(min(each.days for each in runs), 1)
        self._count = FORTNIGHTS if taken * FORTNIGHTS / first < seconds else first
        self.seconds = taken * self._count / first
        if any(each.days != self._days for each in runs):
            return self.proof(None, deadline)
        return Proof(runs + self._runs(None, range(first, self._count), deadline))

    def _runs(self, table: Setpoints | None, numbers: range, deadline: float) -> list[Fortnight]:
        waits = [self._start(table, number=k, deadline=deadline, days=self._days) for k in numbers]
        return [wait() for wait in waits]


def start_fortnight(
    case: Case,
    table: Setpoints | None,
    error: float,
    seed: int,
    number: int,
    deadline: float,
    days: int = 0,
) -> Callable[[], Fortnight]:
    """With no table, the file's own controls run. A fortnight's demand follows from its number."""
    times = math.gcd(*(row.time for row in table.rows)) if table else 0
    system = fortnight_system(
        case, min(_HYDRAULIC_STEP, case.problem.system.network.times.hydraulic_step), times
    )
    (drift,) = drifts(system, error, np.random.default_rng([seed, 1, number]), 1)
    if days:  # the first of them, where there is no time for all
        system = replace(system, clock=replace(system.clock, horizon=days * DAY))
    return start(partial(_fortnight, case, system, table, drift, deadline))


def _fortnight(
    case: Case, system: System, table: Setpoints | None, drift: Drift, deadline: float
) -> Fortnight:
    run = safe_replay(system, None, Probes(shortfalls=True), deadline, Conditions(table, drift))
    clock, reached = system.clock, int(run.times[-1])
    is_late = any(fault.startswith(OUT_OF_TIME) for fault in run.faults)
    days = reached // DAY if is_late else clock.horizon // DAY
    last = min(int(run.times.searchsorted(days * DAY)), len(run.times) - 1)
    run = replace(run, **{k: v[: last + 1] for k, v in vars(run).items() if k in _BY_INSTANT})
    day_of = np.minimum(run.times // DAY, max(days - 1, 0))
    starts, peaks = np.zeros((max(days, 1), len(system.scheduled))), np.zeros(max(days, 1))
    np.add.at(starts, day_of[1:], np.diff(run.running, axis=0) > 0)
    np.maximum.at(peaks, day_of, run.power.sum(axis=1))
    faults = dict(sorted(_faults(case, system, run, starts, table is not None), reverse=True))
    by_day = {min(time // DAY, days - 1): text for time, text in faults.items()} if days else {}
    for day in range(reached // DAY, days):  # EPANET gave up
        by_day.setdefault(day, run.faults[-1])
    duties, stored = case.problem.duties.values(), case.problem.ends.stored
    charges = starts.sum(axis=0) @ [duty.start_cost for duty in duties]
    charges += system.demand_charge * peaks.sum() * DAY / case.problem.system.clock.horizon
    return Fortnight(
        days,
        run.cost,
        float(charges),
        consumption(drifted(system.network, drift), days * DAY) if days else 0.0,
        float(stored(run.levels[-1]) - stored(run.levels[0])),
        dict(sorted(by_day.items())),
        starts[:days],
        run.levels.min(axis=0),
        run.step_levels(clock)[: -(-days * DAY // clock.step)],
    )


_BY_INSTANT = {
    "times",
    "levels",
    "draws",
    "spills",
    "overdrafts",
    "power",
    "prices",
    "running",
    "shortfalls",
}


def _faults(
    case: Case, system: System, run: Replay, starts: Floats, is_ours: bool
) -> Iterator[tuple[int, str]]:
    """The first of each kind on each day, with its time. Limits on links bind only our tables."""
    clock, period = system.clock, case.problem.system.clock.steps
    steps, held = run.times // clock.step % period, run.durations > 0

    def firsts(broken: Bools, text: str) -> Iterator[tuple[int, str]]:
        times = run.times[broken]
        for time in times[np.unique(times // DAY, return_index=True)[1]].tolist():
            yield time, f"{text} at {clock.text(time)}"

    def daily_totals(volumes: Floats) -> Floats:
        before = np.append(0, volumes.cumsum())
        return before[1:] - before[run.times.searchsorted(run.times // DAY * DAY)]

    yield from firsts(run.shortfalls[:, 2] > 0, "EPANET cannot balance the hydraulics")
    names = [*system.min_pressures, *system.max_pressures]
    outside = (run.shortfalls[:, 0] > PRESSURE_TOLERANCE) & held
    for k in np.unique(run.shortfalls[outside, 1]).astype(int).tolist():
        side = "under its minimum" if k < len(system.min_pressures) else "over its maximum"
        yield from firsts(outside & (run.shortfalls[:, 1] == k), f"junction {names[k]} is {side}")
    for k, (name, tank) in enumerate(system.network.tanks.items()):
        levels, floor = run.levels[:, k], tank.min_level + LEVEL_TOLERANCE
        lost = daily_totals(run.spills[:, k] * run.durations + run.overdrafts[:, k])
        full = levels > tank.max_level - LEVEL_TOLERANCE
        for broken, text in (
            ((levels < floor) & (tank.level > floor), "is empty"),
            (
                levels < system.reserves.get(name, -math.inf) - LEVEL_TOLERANCE,
                "is under its reserve",
            ),
            (lost > SPILL_TOLERANCE, "spills, or gives water that it does not hold,"),
            (full & np.logical_or.accumulate(~full) & system.never_full, "is full"),
        ):
            yield from firsts(broken, f"tank {name} {text}")
    for cap, drawn in zip(system.power_caps, (run.power @ system.meters.T).T, strict=False):
        yield from firsts(
            (drawn > cap.kilowatts[steps] + POWER_TOLERANCE) & held, f"{cap.name} is over its cap"
        )
    for k, (name, duty) in enumerate(case.problem.duties.items() if is_ours else ()):
        if duty.forced:
            wrong = np.array(duty.forced)[steps] == np.where(run.running[:, k] > 0, OFF, ON)
            yield from firsts(wrong & held, f"link {name} is not as it is ordered to be")
        if duty.max_starts is not None:
            for day in np.flatnonzero(starts[:, k] > duty.max_starts).tolist():
                text = f"link {name} starts {starts[day, k]:.0f} times in the day from "
                yield (day + 1) * DAY - 1, text + clock.text(day * DAY)

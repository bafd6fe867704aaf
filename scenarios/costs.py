"""The day's cost. The searches, the set-points, the bound and the verdict all add it up here."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from consigne.hydraulics.epanet.recording import Replay
from consigne.hydraulics.system import System
from consigne.hydraulics.units import DAY, HOUR
from consigne.runtime.arrays import Floats
from consigne.scenarios.problem import Problem


@dataclass(frozen=True)
class Usage:
    """What is paid for. Each field is a number, or an array with a row for each candidate."""

    energy: Floats | float  # its cost; a stepper's includes the treatment
    treatment: Floats | float = 0.0
    starts: Floats | float = 0.0  # their cost
    peak: Floats | float = 0.0  # kW of all pumps together

    def costs(self, system: System) -> dict[str, Floats | float]:
        """Return each term of the cost, by its name in `result.json`."""
        charge = system.demand_charge * np.maximum(self.peak - system.paid_peak, 0)
        terms = {"energy": self.energy, "treatment": self.treatment}
        return terms | {"starts": self.starts, "demand_charge": charge}

    def cost(self, system: System) -> Floats:
        return np.asarray(sum(self.costs(system).values()))


def costs_of(problem: Problem, replay: Replay, schedule: Floats | None) -> dict[str, float]:
    """Return the cost of a replay's energy, and those other terms that apply to the problem."""
    system, duties = problem.system, problem.duties
    starts = starts_made(problem, replay, schedule)
    usage = Usage(
        energy=replay.pump_costs.sum(),
        treatment=replay.treatment_costs.sum(),
        starts=sum(starts[name] * duty.start_cost for name, duty in duties.items()),
        peak=replay.peak,
    )
    applies = {
        "energy": True,
        "treatment": system.treatment,
        "demand_charge": system.demand_charge,
        "starts": any(duty.start_cost for duty in duties.values()),
    }
    costs = usage.costs(system)
    return {name: float(costs[name]) for name in applies if applies[name]}


def running_costs(replay: Replay) -> Floats:
    """Return the cost of energy and treatment from each instant of a replay to the next."""
    energy = (replay.power * replay.prices).sum(axis=1) / HOUR
    return (energy + replay.draws @ replay.treatment_prices) * replay.durations


def starts_made(problem: Problem, replay: Replay, schedule: Floats | None) -> dict[str, int]:
    rows = replay.running[replay.durations > 0] if schedule is None else schedule
    return {name: duty.starts(rows[:, k]) for k, (name, duty) in enumerate(problem.duties.items())}


def daily_charges(problem: Problem, links: Iterable[str], starts: Floats, peaks: Floats) -> Floats:
    """Return what each day of a longer run pays for its starts and its peak.

    The last axis of `starts` is of these `links`. A day bears its share of the horizon's charge.
    """
    paid = starts @ [problem.duties[name].start_cost for name in links]
    share = DAY / problem.system.clock.horizon
    return Usage(0.0, starts=paid, peak=share * peaks).cost(problem.system)

"""What the parts' own schedules cost when they are laid side by side, with no search after them."""

from collections.abc import Sequence

import numpy as np

from consigne.coordinator.messages import Job
from consigne.hydraulics.epanet.isolated import safe_replay
from consigne.hydraulics.epanet.recording import Probes, Replay
from consigne.hydraulics.epanet.violations import Breach
from consigne.scenarios.costs import costs_of
from consigne.scenarios.water_values import mean_value
from consigne.subnet_worker.messages import Reply

_MEANINGLESS = (Breach.UNBALANCED, Breach.STOPPED)  # faults after which a replay has no true cost


def assembled_cost(job: Job, replies: Sequence[Reply], deadline: float) -> float | None:
    """Return the cost in EPANET of the parts' own schedules, and of the water that they lack."""
    schedule = job.assembled(reply.schedule for reply in replies)
    run = safe_replay(job.problem.system, schedule, Probes(brief=True), deadline)
    if run.was_given_up or any(fault.kind in _MEANINGLESS for fault in run.faults):
        return None
    return sum(costs_of(job.problem, run, schedule).values()) + _lacking_water(job, run)


def _lacking_water(job: Job, run: Replay) -> float:
    """Value what each store lacks at the end, and what the tanks then still lack together."""
    system, ends, prices = job.problem.system, job.problem.ends, job.decomposition.refills
    levels, tanks = run.levels[-1], len(system.network.tanks)
    filled = np.maximum(levels, ends.lows)
    pairs = zip(system.stores, filled, levels, strict=True)
    lacks = np.array([store.volume(full) - store.volume(level) for store, full, level in pairs])
    lacks[:tanks] += run.overdrafts.sum(axis=0)
    in_all = max(ends.volume[0] - float(ends.stored(filled)), 0)
    return float(lacks @ prices) + in_all * mean_value(system, prices[:tanks])

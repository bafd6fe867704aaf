"""A second kernel, for the lower bound: one hydraulic solution for each job, with no time passing.

Each lane works through its own run of neighbouring jobs, so the last is a warm start for the next.
"""

from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

from consigne.hydraulics.compiled.caching import compiled_once, sources_digest
from consigne.hydraulics.compiled.controlling import adopt
from consigne.hydraulics.compiled.lanes import (
    WIDTH,
    Mask,
    anywhere,
    get,
    greater,
    inlined,
    put,
    put_where,
    spread,
    unless,
    where,
)
from consigne.hydraulics.compiled.newton import forget_flows, iterate
from consigne.hydraulics.compiled.stepper import blank_tables
from consigne.hydraulics.compiled.switching import is_closed, switch, tanks_block
from consigne.hydraulics.compiled.tables import FAILED, FREE, TRIALS, WORST, Model, Period, Work
from consigne.runtime.arrays import Floats, Ints

_MOST_TRIALS = 60


class States(NamedTuple):
    """A batch, a row each. The arrays from `flows` on are written."""

    levels: Floats
    settings: Floats
    nodes: Ints  # whose heads are wanted
    flows: Floats  # of the devices; 0 through a closed one
    heads: Floats
    breaches: Floats  # (jobs, 2): the most metres that a head is under its least, and over its most
    solved: Floats  # 1 where flows and states have settled


@inlined
def _load(model: Model, period: Period, jobs: States, work: Work, lane: int, job: int) -> None:
    for t in range(len(model.tanks)):
        work.level[t, lane] = jobs.levels[job, t]
        work.head[len(period.demands) + t, lane] = jobs.levels[job, t] + model.tanks[t].elevation
    for d in range(len(model.devices)):
        column = model.devices[d].column
        work.wanted[d, lane] = jobs.settings[job, column] if column >= 0 else period.settings[d]


@inlined
def _begin(model: Model, work: Work, lanes: Mask) -> None:
    cold = lanes & (get(work.tally, FAILED) > 0)
    put_where(lanes, work.tally, TRIALS, spread(0.0))
    forget_flows(model, work, cold)
    for d in range(len(model.devices)):
        adopt(model, work, d, lanes, cold)
        still = unless(cold) & tanks_block(model, work, d)
        put_where(lanes, work.blocked, d, where(still, get(work.blocked, d), 0.0))


@inlined
def _measure(model: Model, period: Period, work: Work) -> None:
    """Leave the two breaches in the tally, and each device's open flow in `Work.claimed`."""
    under = over = spread(0.0)
    for node in range(len(period.least_heads)):
        under = greater(period.least_heads[node] - get(work.head, node), under)
    for node in range(len(period.most_heads)):
        over = greater(get(work.head, node) - period.most_heads[node], over)
    put(work.tally, WORST, under)
    put(work.tally, WORST + 1, over)
    first = len(model.links) - len(model.devices)
    for d in range(len(model.devices)):
        put(work.claimed, d, where(is_closed(work, d), 0.0, get(work.flow, first + d)))


@inlined
def _unload(model: Model, jobs: States, work: Work, lane: int, job: int) -> None:
    for d in range(len(model.devices)):
        jobs.flows[job, d] = work.claimed[d, lane]
    for k in range(len(jobs.nodes)):
        jobs.heads[job, k] = work.head[jobs.nodes[k], lane]
    jobs.breaches[job, 0] = work.tally[WORST, lane]
    jobs.breaches[job, 1] = work.tally[WORST + 1, lane]
    jobs.solved[job] = 1.0 - work.tally[FAILED, lane]


@inlined
def _run(model: Model, period: Period, jobs: States, work: Work) -> int:
    count, rounds, everywhere = len(jobs.solved), 0, spread(1.0) > 0
    for node in range(len(period.heads)):
        put(work.head, node, spread(period.heads[node]))
    running = 0
    for lane in range(WIDTH):
        job = lane * count // WIDTH
        _load(model, period, jobs, work, lane, job)
        has_any = job < (lane + 1) * count // WIDTH
        work.job[0, lane] = job if has_any else -1
        running += has_any
    put(work.tally, FAILED, spread(1.0))
    loaded = everywhere
    while running:
        if anywhere(loaded):
            _begin(model, work, loaded)
        settled, rounds = iterate(model, period, work), rounds + 1
        trials, busy = get(work.tally, TRIALS) + 1, get(work.job, 0) >= 0
        put(work.tally, TRIALS, trials)
        solved = settled & unless(switch(model, work, busy, settled, trials))
        loaded = busy & (solved | (trials >= _MOST_TRIALS))
        if not anywhere(loaded):
            continue
        put(work.tally, FAILED, where(solved, 0.0, 1.0))
        put(work.tally, FREE, where(loaded, 1.0, 0.0))
        _measure(model, period, work)
        for lane in range(WIDTH):
            if work.tally[FREE, lane] == 0:
                continue
            job = int(work.job[0, lane])
            _unload(model, jobs, work, lane, job)
            if job + 1 < (lane + 1) * count // WIDTH:
                work.job[0, lane] = job + 1
                _load(model, period, jobs, work, lane, job + 1)
            else:
                work.job[0, lane] = -1
                running -= 1
    return rounds


def _cached(digest: int) -> Callable[[Model, Period, States, Work], int]:
    @compiled_once(error_model="numpy", _nrt=False)
    def solve_steady(model: Model, period: Period, jobs: States, work: Work) -> int:
        """Solve every job, of which there is at least one. Return the number of Newton rounds."""
        return _run(model, period, jobs, work) + 0 * digest

    return solve_steady


solve_steady = _cached(sources_digest())


def load_steady() -> None:
    """Compile the kernel, or load it from the cache."""
    (model, period, work), rows = blank_tables(), np.zeros((0, 0))
    jobs = States(rows, rows, np.zeros(0, np.int64), rows, rows, rows, np.zeros(0))
    solve_steady.compile(tuple(map(numba.typeof, (model, period, jobs, work))))  # type: ignore[attr-defined]

"""Branch and bound over whole schedules, breadth first, on the true hydraulics.

A partial schedule is dropped when its cost, plus a lower bound on its cost to go, reaches the
cutoff. If too many are left, the dearest are set aside too, and the least of those is as much as
the search proves. If none is set aside, it has seen every schedule under the cutoff.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from consigne.bound.children import (
    COST_ERROR,
    LEVEL_ERROR,
    Nodes,
    both_ways,
    lenient_stepper,
    stepped,
    tolerated_violation,
)
from consigne.bound.day import Day
from consigne.bound.enclosure.zones import Zone
from consigne.bound.sharing import spread_in_time, task_rows
from consigne.bound.tuning import SEARCH
from consigne.hydraulics.epanet.isolated import safe_replay
from consigne.hydraulics.system import LEVEL_TOLERANCE
from consigne.runtime.allowance import Allowance
from consigne.runtime.arrays import Floats, Ints
from consigne.scenarios.costs import Usage, running_costs
from consigne.scenarios.verification import Verified, verify
from consigne.subnet_worker.model.groups import PumpGroups

# A lower bound on what is still to pay after a step, from each of (rows, 2, tanks) boxes.
CostToGo = Callable[[int, Floats], Floats]
_Trail = list[tuple[Ints, Ints]]  # each step's parents and controls


@dataclass(frozen=True)
class Searched:
    bound: float
    best: Verified | None  # the cheapest feasible schedule that it found under the cutoff


def cheapest(*schedules: Verified | None) -> Verified | None:
    return min(filter(None, schedules), key=lambda each: each.verdict.cost, default=None)


class Exhaustive:
    def __init__(self, day: Day, whole: Zone) -> None:
        self._day, self._whole, self._system = day, whole, day.problem.system
        self._pumps = PumpGroups.of(day.problem, join_series=False)
        self._every, self._stepper = self._pumps.every_control(), lenient_stepper(self._system)
        self._width, self._replays, self.effort = SEARCH.first_width, 0, 0.0
        self._searched_width, self._most_width = 0, int(SEARCH.most_children / len(self._every))

    @property
    def can_widen(self) -> bool:
        return self._searched_width < self._width <= self._most_width

    def search(self, to_go: CostToGo, cutoff: float, allowance: Allowance) -> Searched:
        """Each search is wider than the last."""
        nodes, trail, unexplored = Nodes.first(self._system, self._pumps), _Trail(), cutoff
        width, self._replays = self._width, math.ceil(SEARCH.replay_share * self._width)
        for step in range(self._system.clock.steps):
            nodes, doubt = self._settled(self._children(step, nodes, allowance), trail, allowance)
            nodes = self._bounded(step, nodes, to_go)
            nodes = nodes.rows(np.flatnonzero(nodes.bounds < cutoff)).distinct()
            if step < self._system.clock.steps - 1:
                values = self._pumps.values(self._every)
                nodes = both_ways(self._day, self._whole, step, nodes, values)
            kept, set_aside = np.split(np.argsort(nodes.bounds, kind="stable"), [width])
            unexplored = min(unexplored, doubt, *nodes.bounds[set_aside[:1]].tolist())
            nodes = nodes.rows(kept)
            trail.append((nodes.parents.astype(np.int32), nodes.controls.astype(np.int16)))
        self._searched_width, self._width = width, min(width * SEARCH.growth, self._most_width)
        return self._verified(nodes, trail, unexplored, allowance)

    def followed_steps(self, best: Verified, allowance: Allowance) -> int | None:
        """Count the steps of a feasible schedule that the stepper takes as EPANET does.

        The count ends where a tank chatters, and is None if the stepper strays before that.
        """
        system, run = self._system, safe_replay(self._system, best.schedule, deadline=allowance.end)
        allowance.require_time()
        levels, memory, cost = system.start_levels[None], None, 0.0
        for step, theirs in enumerate(run.step_levels(system.clock)[1:]):
            outcome = self._stepper.step(step, levels, best.schedule[step][None], memory=memory)
            if outcome.chatter[0]:  # the search would ask EPANET too
                return step
            strays = np.abs(outcome.levels[0] - theirs).max(initial=0) > LEVEL_ERROR
            if strays or outcome.violation[0] > tolerated_violation(self._day):
                return None
            levels, memory, cost = outcome.levels, outcome.memory, cost + outcome.cost[0]
        agrees = abs(cost - run.cost) <= COST_ERROR * abs(run.cost) + 1e-9
        return system.clock.steps if agrees else None

    def _children(self, step: int, nodes: Nodes, allowance: Allowance) -> Nodes:
        obeys = (self._pumps.obeying(self._every, step) == self._every).all(axis=1)
        nodes, allowed = replace(nodes, parents=np.arange(len(nodes))), np.flatnonzero(obeys)
        effort = len(allowed) * (self._stepper.effort + SEARCH.node_effort)
        self.effort += len(nodes) * effort
        pieces = [nodes.rows(rows) for rows in task_rows(nodes.parents, effort)]
        work = partial(stepped, self._day, self._stepper, self._pumps, step, allowed)
        return Nodes.joined(spread_in_time(work, pieces, effort * len(nodes), allowance))

    def _settled(self, nodes: Nodes, trail: _Trail, allowance: Allowance) -> tuple[Nodes, float]:
        """Have EPANET take the steps that the stepper cannot. Also return the least bound left."""
        system, step, kept = self._system, len(trail), ~nodes.doubtful
        rows = np.flatnonzero(nodes.doubtful)
        rows = rows[np.argsort(nodes.bounds[rows], kind="stable")]
        asked, left = np.split(rows, [self._replays])
        start, end = system.clock.span(step)
        for row in asked.tolist():
            schedule = self._schedule([*trail, (nodes.parents, nodes.controls)], row)
            run = safe_replay(system, schedule, deadline=allowance.end)
            allowance.require_time()
            within = (start <= run.times) & (run.times < end)
            nodes.costs[row] += running_costs(run)[within].sum()
            nodes.levels[row] = run.step_levels(system.clock)[step + 1]
            kept[row] = run.sound_until >= end
            if nodes.merged[row] and run.sound_until < start:
                left = np.append(left, row)
        self._replays -= len(asked)
        self.effort += len(asked) * SEARCH.replay_effort
        return nodes.rows(np.flatnonzero(kept)), float(nodes.bounds[left].min(initial=math.inf))

    def _bounded(self, step: int, nodes: Nodes, to_go: CostToGo) -> Nodes:
        day, bounds = self._day, Usage(nodes.costs, peak=nodes.peaks).cost(self._system)
        if step < day.clock.steps - 1:
            levels = np.stack([nodes.levels - LEVEL_ERROR, nodes.levels + LEVEL_ERROR], axis=1)
            bounds += to_go(step, day.with_states(day.volumes(levels)))
        return replace(
            nodes, bounds=np.maximum(nodes.bounds, bounds - COST_ERROR * np.abs(nodes.costs))
        )

    def _verified(
        self, nodes: Nodes, trail: _Trail, bound: float, allowance: Allowance
    ) -> Searched:
        """EPANET has the last word on each whole schedule that may be the cheapest."""
        best, most, problem = None, math.ceil(SEARCH.replay_share * self._width), self._day.problem
        for row, least in enumerate(nodes.bounds.tolist()):
            if row == most or (best and least >= best.verdict.cost):
                bound = min(bound, least)
                break
            trial = verify(problem, self._schedule(trail, row), deadline=allowance.end)
            allowance.require_time()
            self.effort += SEARCH.replay_effort
            if trial.verdict.feasible:
                best = cheapest(best, trial.verified)
            # EPANET's word holds for those that it stands for, if it bears on their common ending.
            missed = problem.ends.misses(trial.run.levels[-1:], LEVEL_TOLERANCE).any()
            is_common = trial.verdict.feasible or (missed and not trial.run.faults)
            if nodes.merged[row] and not is_common:
                bound = min(bound, least)
        return Searched(min(bound, best.verdict.cost if best else math.inf), best)

    def _schedule(self, trail: _Trail, row: int) -> Floats:
        """After the trail's last step, everything is off."""
        sequence = np.zeros((self._system.clock.steps, self._every.shape[1]), dtype=np.int64)
        for step, (parents, controls) in reversed(list(enumerate(trail))):
            sequence[step], row = self._every[controls[row]], parents[row]
        return self._pumps.schedule(sequence)

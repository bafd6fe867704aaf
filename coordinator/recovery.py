"""From the parts' value functions to a schedule for the whole network.

A joint search runs forward on the whole network, scored by the sum of the parts' values. With many
parts it thins out and misses end levels, so the parts then revise their shares of its schedule one
after another, from the far ends toward the sources, until EPANET finds the whole feasible.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from coordinator.exchange import observed, share
from coordinator.executor import Executor
from coordinator.messages import Job
from coordinator.verification import REPLAYS, Candidate, Trial, best_of, rank, verify
from hydraulics.arrays import Floats, Ints
from hydraulics.replay import Replay
from partitioning.parts import Partition
from subnet_worker.beam import Beam, Guide, Habit
from subnet_worker.local import LocalProblem
from subnet_worker.messages import Anchor, Exchange, Revision
from subnet_worker.outlook import END_SLACK

_CHILDREN = 4
_INERTIAS = (0.002, 0.01, 0.02, 0.03, 0.05, 0.05, 0.1, 0.1)  # of each round, in steps of pumping


@dataclass(frozen=True)
class _Taboo(Habit):
    """Controls under which EPANET failed, though the stepper did not."""

    controls: Sequence[tuple[int, Ints]]
    price: float

    def toll(self, step: int, controls: Ints) -> Floats:
        tolls = (
            self.price * (controls == bad).all(axis=1)
            for when, bad in self.controls
            if when == step
        )
        return sum(tolls, np.zeros(len(controls)))


class Recovery:
    def __init__(self, job: Job, executor: Executor, shares: Floats) -> None:
        """`shares` divide an effort among the parts."""
        self._job, self._problem, self._executor, self._shares = job, job.problem, executor, shares
        self._random = np.random.default_rng(job.settings.seed)
        self._layers = _layers(job.partition)
        self._taboo: list[tuple[int, Ints]] = []
        self.plans: list[Ints] = []  # the leading ones so far, for the polish

    def jointly(
        self,
        whole: LocalProblem,
        guides: Sequence[Guide],
        effort: float,
        deadline: float,
        limit: float,
    ) -> Trial:
        """The search aims for `deadline`; replays are given up at `limit`."""
        taboo = _Taboo(self._taboo, whole.penalties.step)
        found = Beam(whole, guides, _CHILDREN, taboo, self._random).search(effort, deadline)
        violations = found.violations + self._problem.ends.misses(found.levels, END_SLACK).sum(
            axis=1
        )
        rows = np.lexsort((found.costs, violations))[:REPLAYS].tolist()
        candidates = [
            Candidate(found.plan(k), float(found.energy[k]), float(violations[k])) for k in rows
        ]
        self.plans += [candidate.plan for candidate in candidates[:2]]
        trial = best_of(self._problem, whole.fleet, candidates, self._job.partition.probes, limit)
        step = trial[1].sound_until // self._problem.system.clock.step
        if trial[1].faults and not found.violations[rows[0]] and step < len(trial[0].schedule):
            self._taboo.append((step, whole.fleet.controls(trial[0].schedule)[step]))
        return trial

    def by_parts(
        self,
        whole: LocalProblem,
        guides: Sequence[Guide],
        start: Trial,
        prices: Exchange,
        effort: float,
        deadline: float,
    ) -> list[Trial]:
        """The schedule after each round of revisions. After the first, parts only mend faults."""
        trials, plan = [start], whole.fleet.controls(start[0].schedule)
        for inertia in _INERTIAS:
            revised = self._round(guides, plan, trials[-1][1], prices, inertia, effort, deadline)
            if np.array_equal(revised, plan) or time.monotonic() > deadline:
                break
            plan = revised
            trials.append(
                verify(
                    self._problem, whole.fleet.schedule(plan), self._job.partition.probes, deadline
                )
            )
            if trials[-1][0].verdict.feasible or _stuck(trials[1:]):
                break
        self.plans.append(whole.fleet.controls(min(trials, key=rank)[0].schedule))
        return trials[1:]

    def _round(
        self,
        guides: Sequence[Guide],
        plan: Ints,
        run: Replay,
        prices: Exchange,
        inertia: float,
        effort: float,
        deadline: float,
    ) -> Ints:
        partition, clock = self._job.partition, self._problem.system.clock
        flow, head = observed(partition, run, clock)
        seen, levels, plan = (
            replace(prices, flow=flow, head=head),
            run.step_levels(clock),
            plan.copy(),
        )
        expected = replace(seen, flow=flow.copy())
        for layer in reversed(self._layers):
            requests = {
                k: Revision(
                    observed=share(seen, partition.parts[k]),
                    expected=share(expected, partition.parts[k]),
                    anchor=Anchor(levels[:, guides[k].tanks], plan[:, guides[k].groups]),
                    inertia=inertia,
                    only_mend=inertia > _INERTIAS[0],
                    effort=effort * self._shares[k],
                    seconds=deadline - time.monotonic(),
                )
                for k in layer
            }
            for k, reply in self._executor.revise(requests).items():
                part = partition.parts[k]
                draws = ~np.array(part.predicts_pressure, dtype=bool)
                plan[:, guides[k].groups] = reply.plan
                expected.flow[np.array(part.interfaces, dtype=int)[draws]] = reply.flow[draws]
        return plan


def _stuck(rounds: Sequence[Trial]) -> bool:
    """Three rounds have left the same faults: only new prices can move the neighbours."""
    severities = [trial[0].verdict.severity for trial in rounds[-3:]]
    return len(severities) == 3 and min(severities) > 0.85 * max(severities)


def _layers(partition: Partition) -> list[list[int]]:
    """Each part in a later layer than those that give it pressure, as far as loops allow."""
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(partition.parts)))
    for interface in partition.interfaces:
        if not nx.has_path(graph, interface.flow_part, interface.pressure_part):
            graph.add_edge(interface.pressure_part, interface.flow_part)
    return [sorted(layer) for layer in nx.topological_generations(graph)]

"""Rounds of revisions, which recover a feasible schedule however many the parts.

A joint search thins out over many parts, and misses end levels. So the parts revise their shares
of its schedule one after another, from the far ends toward the sources: each then knows what will
be drawn from it. EPANET replays the whole, and in later rounds the parts only mend their faults.
One that cannot raises its prices, and those that draw on it plan again.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from coordinator.exchange import observed, share
from coordinator.executor import Executor
from coordinator.messages import Job
from coordinator.peaks import Peaks
from coordinator.verification import Trial, verify
from hydraulics.arrays import Floats, Ints
from hydraulics.recording import Replay
from partitioning.parts import Partition
from subnet_worker.beam import Guide
from subnet_worker.fleet import Fleet
from subnet_worker.messages import Anchor, Exchange, Revision

_INERTIAS = (0.002, 0.01, 0.02, 0.03, 0.05, 0.05, 0.1, 0.1)  # of each round, in steps of pumping
_STUCK_ROUNDS, _STUCK_RATIO = 3, 0.85  # so many rounds whose faults stay so nearly the same size


@dataclass(frozen=True)
class _Proposal:
    plan: Ints
    prices: Exchange
    repriced: frozenset[int] = frozenset()  # the parts whose water has just become dearer


@dataclass(frozen=True)
class Rounds:
    job: Job
    executor: Executor
    fleet: Fleet
    guides: Sequence[Guide]
    efforts: Floats  # of each part, in each round
    deadline: float  # of the revisions
    limit: float  # of the replays
    peaks: Peaks | None = None  # under a demand charge

    def run(self, start: Trial, prices: Exchange, only_mend: bool = False) -> Iterator[Trial]:
        """The schedule after each round, until one is feasible or they lead nowhere."""
        problem, (best, run), severities = self.job.problem, start, []
        proposal = _Proposal(self.fleet.controls(best.schedule), prices)
        for inertia in _INERTIAS[only_mend:]:
            if time.monotonic() > self.deadline:
                return
            before, proposal = proposal, self._round(proposal, run, inertia)
            idle = np.array_equal(proposal.plan, before.plan) and not proposal.repriced
            if idle or time.monotonic() > self.limit:
                return
            schedule = self.fleet.schedule(proposal.plan)
            best, run = verify(problem, schedule, self.job.partition.probes, self.limit)
            yield best, run
            severities.append(best.verdict.severity)
            last = severities[-_STUCK_ROUNDS:]
            stuck = len(last) == _STUCK_ROUNDS and min(last) > _STUCK_RATIO * max(last)
            if best.verdict.feasible or stuck or run.times[-1] < problem.system.clock.horizon:
                return

    def _round(self, last: _Proposal, run: Replay, inertia: float) -> _Proposal:
        partition, clock, guides = self.job.partition, self.job.problem.system.clock, self.guides
        flow, head = observed(partition, run, clock)
        seen, levels = replace(last.prices, flow=flow, head=head), run.step_levels(clock)
        expected, asked = replace(seen, flow=flow.copy()), seen.flow_price.copy()
        plan, repriced = last.plan.copy(), set[int]()
        layers, drawn = _layers(partition)[::-1], self.peaks.drawn(run) if self.peaks else None
        if self.peaks:  # two at once would both take up the same headroom
            layers = [[part] for layer in layers for part in layer]
        for layer in layers:
            requests = {
                k: Revision(
                    observed=share(seen, partition.parts[k]),
                    expected=share(expected, partition.parts[k]),
                    anchor=Anchor(levels[:, guides[k].tanks], last.plan[:, guides[k].groups]),
                    sound=run.sound_steps(clock),
                    inertia=inertia,
                    only_mend=inertia > _INERTIAS[0],
                    repriced=k in last.repriced,
                    effort=self.efforts[k],
                    seconds=self.deadline - time.monotonic(),
                    headroom=self.peaks.headroom(k, drawn) if self.peaks else None,
                )
                for k in layer
            }
            for k, reply in self.executor.revise(requests).items():
                part, plan[:, guides[k].groups] = partition.parts[k], reply.plan
                if drawn is not None:
                    drawn[k] = reply.peaks
                for port, interface in enumerate(part.interfaces):
                    if not part.predicts_pressure[port]:
                        expected.flow[interface] = reply.flow[port]
                    elif reply.flow_price is not None and self.job.settings.prices:
                        asked[interface] = np.maximum(asked[interface], reply.flow_price[port])
                        repriced.add(partition.interfaces[interface].flow_part)
        return _Proposal(plan, replace(seen, flow_price=asked), frozenset(repriced))


def _layers(partition: Partition) -> list[list[int]]:
    """Each part in a later layer than those that give it pressure, as far as loops allow."""
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(partition.parts)))
    for interface in partition.interfaces:
        if not nx.has_path(graph, interface.flow_part, interface.pressure_part):
            graph.add_edge(interface.pressure_part, interface.flow_part)
    return [sorted(layer) for layer in nx.topological_generations(graph)]

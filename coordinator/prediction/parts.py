"""The parts as the loop sees them: it gives predictions, and this adds the rest of each request."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from consigne.coordinator.coupling.idle import IdleBorders
from consigne.coordinator.coupling.peak import SharedPeak
from consigne.coordinator.coupling.storage import SharedStorage
from consigne.coordinator.messages import Job
from consigne.coordinator.prediction.tuning import TUNING
from consigne.coordinator.prediction.variables import observed
from consigne.coordinator.subnetworks import Subnetworks
from consigne.runtime.allowance import Allowance
from consigne.runtime.arrays import Floats
from consigne.scenarios.verification import Trial
from consigne.subnet_worker.messages import (
    IncumbentShare,
    InterfaceVariables,
    Policy,
    Reply,
    Request,
)
from consigne.subnet_worker.model.penalties import PenaltyWeights


@dataclass(frozen=True)
class Guidance:
    """All that the outer loop feeds back into a sweep."""

    allowance: Allowance
    weights: PenaltyWeights
    peak: SharedPeak
    incumbent: Trial | None  # the parts sample about it; None until a search has found a sound one
    anchored: bool  # the predictions lean on the incumbent too
    proximal: float = 0.0  # as in `Phase`
    held: bool = False  # but for the predictions, the parts' problems are those of the last sweep


class Parts:
    def __init__(self, job: Job, subnetworks: Subnetworks) -> None:
        self._job, self._subnetworks = job, subnetworks
        self.storage = SharedStorage(job.problem.ends.volume, job.partition)
        self.idle = IdleBorders(job)
        self._guidance: Guidance | None = None
        self.work = np.array([worker.work_estimate for worker in subnetworks.workers])

    @property
    def guidance(self) -> Guidance:
        assert self._guidance
        return self._guidance

    @property
    def is_proximal(self) -> bool:
        return self.guidance.proximal > 0

    def guide(self, guidance: Guidance) -> None:
        """Set it for the next sweep. A held sweep keeps the problems of the one before."""
        if guidance.held and (last := self._guidance):
            allowance = replace(guidance.allowance, effort=last.allowance.effort)
            guidance = replace(guidance, allowance=allowance, weights=last.weights, peak=last.peak)
        elif guidance.proximal and guidance.incumbent:
            self.storage.adopt(self._job.problem.system, guidance.incumbent.run.levels[-1])
        self._guidance = guidance

    def solve(self, group: Sequence[int], predicted: InterfaceVariables) -> dict[int, Reply]:
        return self._subnetworks.solve(self._requests(group, predicted), self.guidance.allowance)

    def best_responses(self, predicted: InterfaceVariables, incumbent: Trial) -> Floats:
        """The incumbent's schedule, with each better share that a part finds by its last values."""
        self._guidance = replace(self.guidance, incumbent=incumbent)
        requests = self._requests(range(len(self.work)), predicted)
        schedule, parts = incumbent.schedule.copy(), self._job.partition.parts
        for part, found in self._subnetworks.respond(requests, self.guidance.allowance).items():
            if found.schedule is not None:
                links = parts[part].problem.system.scheduled
                schedule[:, self._job.problem.system.columns(links)] = found.schedule
        return schedule

    def policies(self, predicted: InterfaceVariables, error: float) -> tuple[Policy, ...]:
        requests = self._requests(range(len(self.work)), predicted)
        asked = {part: replace(each, demand_error=error) for part, each in requests.items()}
        return tuple(self._subnetworks.policies(asked, self.guidance.allowance).values())

    def anchored(self, predicted: InterfaceVariables) -> InterfaceVariables:
        """Move the predictions toward what the incumbent really does, if the guidance says so."""
        if not (self.guidance.anchored and self.guidance.incumbent):
            return predicted
        run, clock = self.guidance.incumbent.run, self._job.problem.system.clock
        flow, head = observed(self._job.partition, run, clock)
        return predicted.toward(replace(predicted, flow=flow, head=head), TUNING.anchor_weight)

    def _requests(self, group: Iterable[int], predicted: InterfaceVariables) -> dict[int, Request]:
        guidance, whole, partition = self.guidance, self._job.problem.system, self._job.partition
        count, temperature = len(partition.parts), TUNING.cold_temperature
        if count > 1 and not (guidance.anchored or guidance.proximal):
            temperature = max(temperature, TUNING.warm_temperature / (count - 1))
        if best := guidance.incumbent:
            flow, head = observed(partition, best.run, whole.clock)
            levels = best.run.step_levels(whole.clock)
        efforts, requests = guidance.allowance.effort * self.work / self.work.sum(), {}
        for number in group:
            part = partition.parts[number]
            stores, ports = whole.store_numbers(part.problem.system.stores), list(part.interfaces)
            columns = whole.columns(part.problem.system.scheduled)
            share = None
            if best:
                own = best.schedule[:, columns], levels[:, stores], flow[ports], head[ports]
                share = IncumbentShare(*own)
            requests[number] = Request(
                variables=self.idle.priced(predicted, ports),
                effort=efforts[number],
                weights=guidance.weights.of_stores(stores),
                temperature=temperature,
                incumbent=share,
                end_volume=self.storage.share(number),
                headroom=guidance.peak.headroom(number),
                proximal=guidance.proximal,
                held=guidance.held,
            )
        return requests

"""The parts as the loop sees them: it gives predictions, and this adds the rest of each request."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from coordinator.coupling.peak import SharedPeak
from coordinator.coupling.storage import SharedStorage
from coordinator.execution.executor import Executor
from coordinator.messages import Job
from coordinator.prediction.tuning import TUNING
from coordinator.prediction.variables import observed
from coordinator.recovery.verification import Trial
from hydraulics.arrays import Ints
from hydraulics.runtime.allowance import Allowance
from subnet_worker.messages import IncumbentShare, InterfaceVariables, Policy, Reply, Request
from subnet_worker.model.penalties import PenaltyWeights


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
    def __init__(self, job: Job, executor: Executor) -> None:
        self._job, self._executor = job, executor
        self.storage = SharedStorage(job.problem.ends.volume, job.partition)
        self._guidance: Guidance | None = None
        self.work = np.array([worker.work_estimate for worker in executor.workers])

    @property
    def guidance(self) -> Guidance:
        assert self._guidance
        return self._guidance

    def guide(self, guidance: Guidance) -> None:
        """Set it for the next sweep. Proximal sweeps all keep the problems of the first of them."""
        if guidance.proximal and (last := self._guidance) and last.proximal:
            guidance = replace(guidance, weights=last.weights, peak=last.peak, held=True)
        elif guidance.proximal and guidance.incumbent:
            self.storage.adopt(self._job.problem.system, guidance.incumbent.run.levels[-1])
        self._guidance = guidance

    def solve(self, group: Sequence[int], predicted: InterfaceVariables) -> dict[int, Reply]:
        return self._executor.solve({part: self._request(part, predicted) for part in group})

    def best_responses(self, predicted: InterfaceVariables, incumbent: Trial) -> list[Ints | None]:
        """Each part's better share of this schedule, if it finds one by its last values."""
        self._guidance = replace(self.guidance, incumbent=incumbent)
        requests = {part: self._request(part, predicted) for part in range(len(self.work))}
        return [each.sequence for each in self._executor.respond(requests).values()]

    def policies(
        self, predicted: InterfaceVariables, allowance: Allowance, error: float
    ) -> tuple[Policy, ...]:
        self._guidance = replace(self.guidance, allowance=allowance, proximal=0.0, held=False)
        requests = (self._request(part, predicted) for part in range(len(self.work)))
        asked = {k: replace(each, demand_error=error) for k, each in enumerate(requests)}
        return tuple(self._executor.policies(asked).values())

    def anchored(self, predicted: InterfaceVariables) -> InterfaceVariables:
        """Move the predictions toward what the incumbent really does, if the guidance says so."""
        if not (self.guidance.anchored and self.guidance.incumbent):
            return predicted
        run, clock = self.guidance.incumbent.run, self._job.problem.system.clock
        flow, head = observed(self._job.partition, run, clock)
        return predicted.toward(replace(predicted, flow=flow, head=head), TUNING.anchor_weight)

    def _request(self, number: int, predicted: InterfaceVariables) -> Request:
        guidance, whole = self.guidance, self._job.problem.system
        part, count = self._job.partition.parts[number], len(self._job.partition.parts)
        own, temperature = part.problem.system, TUNING.cold_temperature
        if count > 1 and not (guidance.anchored or guidance.proximal):
            temperature = max(temperature, TUNING.warm_temperature / (count - 1))
        stores, share = whole.store_numbers(own.stores), None
        if best := guidance.incumbent:
            flow, head = observed(self._job.partition, best.run, whole.clock)
            share = IncumbentShare(
                best.schedule[:, [whole.scheduled.index(name) for name in own.scheduled]],
                best.run.step_levels(whole.clock)[:, stores],
                *(each[list(part.interfaces)] for each in (flow, head)),
            )
        return Request(
            variables=predicted.at(part.interfaces),
            effort=guidance.allowance.effort * self.work[number] / self.work.sum(),
            seconds=guidance.allowance.left,
            weights=guidance.weights.of_stores(stores),
            temperature=temperature,
            incumbent=share,
            end_volume=self.storage.share(number),
            headroom=guidance.peak.headroom(number),
            proximal=guidance.proximal,
            held=guidance.held,
        )

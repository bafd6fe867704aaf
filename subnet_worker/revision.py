"""A part's revision of its share of a whole schedule, with its neighbours' shares held."""

from dataclasses import dataclass, replace

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.stepping import Outcome
from scenarios.ends import Ends
from subnet_worker.beam import Beam, Habit, guides_for
from subnet_worker.local import LocalProblem
from subnet_worker.messages import Revised, Revision
from subnet_worker.outlook import END_SLACK, Outlook

_CHILDREN = 8  # many, so that the beam spreads over levels that the values may misjudge
_MARGIN = 0.004  # of a tank's height: what the neighbours' revisions may take from its end level


@dataclass(frozen=True)
class _Inertia(Habit):
    plan: Ints
    price: float  # of switching one link in one step

    def toll(self, step: int, controls: Ints) -> Floats:
        return self.price * np.abs(controls - self.plan[step]).sum(axis=1)


class Draft:
    """The best plan so far. It begins as the part's share of the schedule."""

    def __init__(self, local: LocalProblem, ends: Ends, request: Revision) -> None:
        """`local` holds the boundary as it is expected to be, after the revisions downstream."""
        system, self._plan = local.stepper.system, request.anchor.plan
        self._local, self._inertia = (
            local,
            _Inertia(self._plan, request.inertia * local.penalties.step),
        )
        # What this part's model gets wrong about the present plan, it will get wrong about its kin.
        modelled, _ = _follow(replace(local, exchange=request.observed), self._plan)
        error = request.anchor.levels[-1] - modelled[-1].levels[0]
        sound = np.arange(len(self._plan)) < request.sound
        self.ends = ends.lowered(error * sound[-1])
        self._held, self._flow_error = (
            self._plan,
            (request.observed.flow - _drawn(modelled)) * sound,
        )
        self._margins = _MARGIN * (system.max_levels - system.min_levels)
        self._outcomes, cost = _follow(local, self._plan)
        tolls, excess = local.fleet.account(self._plan[None])
        violation = np.sum([outcome.violation for outcome in self._outcomes], axis=0) + excess
        cost += tolls + local.penalties.forbidden * violation
        self._score = self._scores(self._outcomes[-1].levels, cost, violation)[0]
        self._violates = bool(violation[0])

    @property
    def missed(self) -> Bools:
        """For each tank, and then the total: whether it misses its end."""
        return self.ends.misses(self._outcomes[-1].levels[0], END_SLACK) > 0

    @property
    def fails(self) -> bool:
        return self._violates or bool(self.missed.any())

    def search(
        self, outlook: Outlook, effort: float, deadline: float, random: np.random.Generator
    ) -> None:
        """Take the best plan that these values lead to, if it is better."""
        guides = guides_for(self._local.stepper.system, [outlook])
        found = Beam(self._local, guides, _CHILDREN, self._inertia, random).search(effort, deadline)
        scores = self._scores(found.levels, found.costs, found.violations)
        if scores[best := int(scores.argmin())] < self._score:
            self._plan, self._score = found.plan(best), scores[best]
            self._outcomes, _ = _follow(self._local, self._plan)
            self._violates = bool(found.violations[best])

    def revised(self) -> Revised:
        local, kept = self._local, (self._plan == self._held).all(axis=1)
        drawn = _drawn(self._outcomes) + self._flow_error * kept
        flow = np.where(local.predicts_pressure[:, None], local.exchange.flow, drawn)
        peaks = np.concatenate([local.peak(outcome) for outcome in self._outcomes])
        return Revised(self._plan, flow, None, peaks)

    def _scores(self, levels: Floats, costs: Floats, violations: Floats) -> Floats:
        penalties = self._local.penalties
        thin = np.clip(self.ends.lows + self._margins - levels, 0, self._margins)
        failure = violations + self.ends.misses(levels, END_SLACK).sum(axis=1)
        return costs + thin @ penalties.per_metre + penalties.forbidden * ((failure > 0) + failure)


def _drawn(outcomes: list[Outcome]) -> Floats:
    return -np.concatenate([outcome.port_flows for outcome in outcomes]).T


def _follow(local: LocalProblem, plan: Ints) -> tuple[list[Outcome], Floats]:
    levels, outcomes, total = local.stepper.system.start_levels[None], [], np.zeros(1)
    for step, control in enumerate(plan):
        outcome, cost = local.step(step, levels, control[None])
        levels, total = outcome.levels, total + cost
        outcomes.append(outcome)
    return outcomes, total

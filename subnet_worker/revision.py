"""A part's revision of its share of a whole schedule, with its neighbours' shares held."""

from dataclasses import dataclass, replace

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.stepping import Boundary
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


@dataclass(frozen=True)
class _Course:
    """Where a plan leads."""

    end: Floats  # (1, tanks)
    cost: Floats  # (1)
    violation: Floats  # (1)
    drawn: Floats  # (ports, steps)
    peaks: Floats


class Draft:
    """The best plan so far. It begins as the part's share of the schedule."""

    def __init__(self, local: LocalProblem, ends: Ends, request: Revision) -> None:
        """`local` holds the boundary as it is expected to be, after the revisions downstream."""
        system, self._plan = local.stepper.system, request.anchor.plan
        self._local = local
        self._inertia = _Inertia(self._plan, request.inertia * local.penalties.step)
        # What this part's model gets wrong about the present plan, it will get wrong about its kin.
        expected, modelled = _follow(local, self._plan, replace(local, exchange=request.observed))
        error = request.anchor.levels[-1] - modelled.end[0]
        sound = np.arange(len(self._plan)) < request.sound
        self.ends = ends.lowered(error * sound[-1])
        self._held, self._flow_error = self._plan, (request.observed.flow - modelled.drawn) * sound
        self._margins = _MARGIN * (system.max_levels - system.min_levels)
        self._course, (tolls, excess) = expected, local.fleet.account(self._plan[None])
        violation = expected.violation + excess
        cost = expected.cost + tolls + local.penalties.forbidden * violation
        self._score = self._scores(expected.end, cost, violation)[0]
        self._violates = bool(violation[0])

    @property
    def missed(self) -> Bools:
        """For each tank, and then the total: whether it misses its end."""
        return self.ends.misses(self._course.end[0], END_SLACK) > 0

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
            (self._course,) = _follow(self._local, self._plan)
            self._violates = bool(found.violations[best])

    def revised(self) -> Revised:
        local, kept = self._local, (self._plan == self._held).all(axis=1)
        drawn = self._course.drawn + self._flow_error * kept
        flow = np.where(local.predicts_pressure[:, None], local.exchange.flow, drawn)
        return Revised(self._plan, flow, None, self._course.peaks)

    def _scores(self, levels: Floats, costs: Floats, violations: Floats) -> Floats:
        penalties = self._local.penalties
        thin = np.clip(self.ends.lows + self._margins - levels, 0, self._margins)
        failure = violations + self.ends.misses(levels, END_SLACK).sum(axis=1)
        return costs + thin @ penalties.per_metre + penalties.forbidden * ((failure > 0) + failure)


def _follow(local: LocalProblem, plan: Ints, *others: LocalProblem) -> list[_Course]:
    """Under its own boundary, and then under each other's. One batch is as quick as one row."""
    problems = (local, *others)
    levels, steps = np.tile(local.stepper.system.start_levels, (len(problems), 1)), []
    memory = None
    for step, control in enumerate(plan):
        boundary = Boundary.stacked([each.boundary(step) for each in problems])
        outcome, costs = local.step(
            step, levels, np.tile(control, (len(problems), 1)), boundary, memory
        )
        levels, memory = outcome.levels, outcome.memory
        steps.append((costs, outcome.violation, -outcome.port_flows, local.peak(outcome)))
    costs, violations, drawn, peaks = (np.stack(each, axis=-1) for each in zip(*steps, strict=True))
    sums = (each.sum(axis=1, keepdims=True) for each in (costs, violations))
    return list(map(_Course, levels[:, None], *sums, drawn, peaks))

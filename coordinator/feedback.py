"""The thesis's feedback law (V-3): at each step, the best control from the levels as they are."""

import math
from dataclasses import dataclass, replace

import numpy as np

from coordinator.coordinator import Coordinator
from coordinator.executor import InlineExecutor
from coordinator.messages import Job
from hydraulics.arrays import Floats, Ints
from hydraulics.steppers import stepper_for
from hydraulics.stepping import Outcome, Stepper
from scenarios.stress import at_demand
from subnet_worker.beam import Beam, Habit
from subnet_worker.fleet import Fleet
from subnet_worker.outlook import END_SLACK, State

_LOOKAHEAD = 10  # steps searched on the true hydraulics, before the value functions take over
_ROWS, _CHILDREN = 160, 4  # states stepped at each of those steps; and for each one kept
_CAUTION, _GRAIN = 0.02, 0.04  # of the demand: what the search adds to it, and rounds it up to
_SURGE = 1.25  # the demand that the control of the present step should withstand


@dataclass(frozen=True)
class _Wary(Habit):
    """Of the controls that a surge of demand would make fail in the step at hand."""

    step: int
    levels: Floats
    surge: Stepper
    fleet: Fleet
    price: float

    def toll(self, step: int, controls: Ints) -> Floats:
        if step != self.step:
            return np.zeros(len(controls))
        levels = np.tile(self.levels, (len(controls), 1))
        violation = self.surge.step(step, levels, self.fleet.values(controls)).violation
        return self.price * ((violation > 0) + violation)


class Feedback:
    """It solves the job's iterations, and is then asked for each of its steps in turn."""

    def __init__(self, job: Job) -> None:
        coordinator = Coordinator(
            replace(job, settings=replace(job.settings, rounds=False)), InlineExecutor()
        )
        while not (progress := coordinator.advance(math.inf)).stop_reason:
            pass
        self.progress, self._ends = progress, job.problem.ends
        self._whole, self._guides = coordinator.recovery.whole(), coordinator.recovery.guides
        self._system, self._steppers = job.problem.system, dict[float, Stepper]()
        self._surge = stepper_for(at_demand(job.problem, _SURGE).system)
        self._random = np.random.default_rng(job.settings.seed)
        self._modes = np.zeros((1, len(self._whole.fleet.groups)), dtype=np.int64)
        self._plan: list[Ints] = []
        self._memory: Floats | None = None  # foreseen, since only levels are measured

    def decide(self, levels: Floats, excess: float) -> tuple[Floats, Outcome]:
        """The next row of the schedule, and what the job's forecast says that it will lead to.

        `excess` is the share by which demand now seems to be over that forecast.
        """
        factor = 1 + _GRAIN * math.ceil(max(excess + _CAUTION, 0) / _GRAIN)
        if factor not in self._steppers:
            network = self._system.network.scaled(factor)
            self._steppers[factor] = stepper_for(replace(self._system, network=network))
        whole = replace(self._whole, stepper=self._steppers[factor])
        fleet, step = whole.fleet, len(self._plan)
        last = whole.stepper.system.clock.steps
        steps = range(step, min(step + _LOOKAHEAD, last))
        wary = _Wary(step, levels, self._surge, fleet, whole.penalties.forbidden / 2)
        beam = Beam(whole, self._guides, _CHILDREN, wary, self._random)
        effort = _ROWS * len(steps) * whole.effort
        found = beam.search(effort, math.inf, State(levels[None], self._modes, self._memory), steps)
        best = 0
        if steps.stop == last:
            misses = whole.penalties.of_misses(self._ends.misses(found.levels, END_SLACK))
            best = int((found.costs + misses).argmin())
        self._plan.append(control := found.plan(best)[0])
        self._modes = fleet.advance(self._modes, control[None])[0]
        row = fleet.schedule(np.array(self._plan))[-1]
        outcome = self._whole.stepper.step(step, levels[None], row[None], memory=self._memory)
        self._memory = outcome.memory
        return row, outcome

"""One part's worker: it solves the part's dynamic program against each set of predictions."""

import os
import socket
from dataclasses import replace
from functools import partial

import numpy as np

from consigne.hydraulics.steppers import stepper_for
from consigne.runtime.allowance import Allowance
from consigne.runtime.arrays import Floats, Ints
from consigne.runtime.tasks import spread
from consigne.runtime.timesheet import timed
from consigne.scenarios.ends import FREE
from consigne.subnet_worker.dp.induction import Transitions, start_values, tabulate
from consigne.subnet_worker.dp.modes import Modes
from consigne.subnet_worker.dp.periodic import PeriodicProgram, under_each_demand
from consigne.subnet_worker.dp.preselection import preselect
from consigne.subnet_worker.dp.tuning import TUNING
from consigne.subnet_worker.dp.values import ValueFunction
from consigne.subnet_worker.messages import (
    Assignment,
    BestResponse,
    Policy,
    Reply,
    Request,
    Trajectory,
    WorkerInfo,
    WorkerState,
)
from consigne.subnet_worker.model.groups import PumpGroups
from consigne.subnet_worker.model.penalties import Penalties
from consigne.subnet_worker.model.subproblem import Subproblem, penalties_of, proximal_term
from consigne.subnet_worker.part_solver import PartSolver
from consigne.subnet_worker.search.best_response import best_response, own_best
from consigne.subnet_worker.search.population import VIOLATION, Population
from consigne.subnet_worker.search.prices import priced
from consigne.subnet_worker.search.rollout import roll_out
from consigne.subnet_worker.search.tuning import BEAM, ROLLOUT


class Worker:
    def __init__(self, assignment: Assignment) -> None:
        self._assignment, self._problem = assignment, assignment.part.problem
        system = self._system = self._problem.system
        self._stepper, self._pumps = stepper_for(system), PumpGroups.of(self._problem)
        self._solver = PartSolver(assignment.solver, assignment.own_solver)
        self._gives = np.array(assignment.part.predicts_pressure, dtype=bool)
        self._preselects = assignment.preselect and self._pumps.control_count > TUNING.most_controls
        steady = Trajectory(
            np.tile(system.start_levels, (system.clock.steps + 1, 1)),
            np.tile(self._pumps.middling(), (system.clock.steps, 1)),
        )
        self._state = assignment.state or WorkerState(steady)

    def info(self) -> WorkerInfo:
        controls = TUNING.most_controls if self._preselects else self._pumps.control_count
        rows = self._solver.points(len(self._system.stores)) * controls * self._system.clock.steps
        efforts = rows * self._stepper.effort, self._system.clock.steps * self._stepper.effort
        return WorkerInfo(os.getpid(), socket.gethostname(), *efforts)

    @timed("induction")
    def solve(self, request: Request, allowance: Allowance) -> Reply:
        """Tabulate the transitions, run the backward induction, and roll the policy out."""
        reference, seed = self._state.reference, self._assignment.seed
        last = self._state.value_function if request.held else None
        if (share := request.incumbent) and not last:
            shown = Trajectory(share.levels, self._pumps.controls(share.schedule))
            reference = _moved(reference, shown)
        space = self._solver.space(self._system, reference.levels)
        local, rows = self._subproblem(request), self._rows(request, TUNING.most_rows)
        with timed("tabulation"):
            kept = [stage.controls for stage in last.stages] if last else None
            controls = kept or self._controls(local, reference)
            steps = tabulate(local, space, controls, rows, allowance)

        points = max(len(step.sample.points) for step in steps)
        ends = replace(self._problem.ends, volume=request.end_volume)
        most_values = min(TUNING.most_values, int(TUNING.values_per_row * rows))
        modes = Modes.of(self._pumps, most_values // points)
        terminal = ValueFunction(ends, modes, local.penalties, ())
        values = self._solver.induct(terminal, steps, reference.levels)

        runs = int(np.clip(rows / ROLLOUT.rivals, *ROLLOUT.runs))
        with timed("rollouts and prices"):
            proximal = proximal_term(local, reference.sequence, request.proximal)
            found = roll_out(local, values, runs, request.temperature, seed, proximal)
            random = np.random.default_rng(seed)
            near = replace(local, control_penalty=proximal)
            sequence = own_best(near, values, self._for_beam(request, allowance), random)
            day = Population.simulated(local, ends, sequence[None])
            answer = priced(found.variables, local, ends, day, random, allowance)
        if not (request.proximal or last):
            reference = _moved(reference, Trajectory(found.levels, found.sequence))
        self._state = WorkerState(reference, values, self._state.served + 1)
        storage, schedule = self._storage_costs(values, steps), self._pumps.schedule(sequence)
        breaches = local.penalties.of_breach(np.diff(day.sums[0, :, VIOLATION])).sum()
        dual = float(day.costs[0] - breaches + answer.change - local.income)
        return Reply(answer.variables, found.cost, values, storage, reference, schedule, dual)

    @timed("best responses")
    def respond(self, request: Request, allowance: Allowance) -> BestResponse:
        """Look for a better share of the incumbent, by the value function that was last found."""
        share, values = request.incumbent, self._state.value_function
        assert share and values
        seen = replace(request.variables, flow=share.flow, head=share.head)
        local = Subproblem(self._stepper, self._pumps, values.penalties, seen, self._gives)
        held = Trajectory(share.levels, self._pumps.controls(share.schedule))
        random = np.random.default_rng([self._assignment.seed, self._state.served])
        sequence = best_response(local, values, held, self._for_beam(request, allowance), random)
        return BestResponse(None if sequence is None else self._pumps.schedule(sequence))

    @timed("policies")
    def policy(self, request: Request, allowance: Allowance) -> Policy:
        """Solve the stochastic program of a day that repeats, under the same predictions."""
        reference, clock = self._state.reference, self._system.clock
        local, rows = self._subproblem(request), self._rows(request, TUNING.most_rows / 10)
        space = self._solver.space(self._system, reference.levels)
        controls = self._controls(local, reference)
        tables = [
            tabulate(each, space, controls, rows, allowance, periodic=True)
            for each in under_each_demand(local, request.demand_error)
        ]
        blank = ValueFunction(self._problem.ends, Modes(self._pumps, ()), local.penalties, ())
        return PeriodicProgram(blank, tables, clock.step).policy(local)

    def _for_beam(self, request: Request, allowance: Allowance) -> Allowance:
        effort = max(request.effort, TUNING.least_effort * self._system.clock.steps)
        return replace(allowance, effort=BEAM.response_effort * effort)

    def _subproblem(self, request: Request) -> Subproblem:
        penalties = self._penalties(request)
        return Subproblem(self._stepper, self._pumps, penalties, request.variables, self._gives)

    def _rows(self, request: Request, most: float) -> float:
        """The solutions that the request's effort pays for, at each step."""
        effort = max(request.effort / self._system.clock.steps, TUNING.least_effort)
        return min(effort / self._stepper.effort, most)

    def _penalties(self, request: Request) -> Penalties:
        water, weights = self._assignment.dearest_water, request.weights
        usual = penalties_of(self._system, request.variables, self._gives, water, weights)
        return replace(usual, headroom=request.headroom, soft_ends=request.proximal > 0)

    def _controls(self, local: Subproblem, reference: Trajectory) -> list[Ints]:
        """The controls to tabulate at each step."""
        pumps, steps = self._pumps, range(self._system.clock.steps)
        if not self._preselects:
            every = pumps.every_control()
            return [every[(pumps.obeying(every, step) == every).all(axis=1)] for step in steps]
        worths = [
            self._worth(step + 1, reference.levels[step + 1], local.penalties) for step in steps
        ]
        seed = self._assignment.seed, self._state.served + 1
        rows = 4 * len(pumps.groups)  # about as many controls as each step tries
        work = partial(_preselected, local, reference, worths, seed)
        return spread(work, steps, len(steps) * rows * local.effort)

    def _worth(self, step: int, levels: Floats, penalties: Penalties) -> Floats:
        """The value of a metre in each tank by the last solution; before it, a guess."""
        if not (last := self._state.value_function):
            return penalties.per_metre / 3
        probes = 0.1 * (self._system.max_levels - self._system.min_levels) + 1e-6
        free = np.zeros((1, 1), dtype=np.int64)
        less, more = (last.table(step, levels + np.diag(p), free)[:, 0] for p in (-probes, probes))
        return np.clip((less - more) / (2 * probes), 0, penalties.per_metre)

    def _storage_costs(self, values: ValueFunction, steps: list[Transitions]) -> Floats:
        """(targets, 2): volumes that the part might be asked to end with, and its cost for each."""
        ends, system = values.ends, self._system
        if ends.volume == FREE:
            return np.zeros((0, 2))
        least = ends.stored(np.maximum(ends.lows, system.min_levels))
        most = ends.stored(np.minimum(ends.highs, system.max_levels))
        volumes, free = np.linspace(least, most, TUNING.storage_targets), Modes(self._pumps, ())
        asked = [
            ValueFunction(replace(ends, volume=(volume, np.inf)), free, values.penalties, ())
            for volume in volumes.tolist()
        ]
        return np.column_stack([volumes, start_values(asked, steps, system.start_levels)])


def _preselected(
    local: Subproblem, reference: Trajectory, worths: list[Floats], seed: tuple[int, int], step: int
) -> Ints:
    usual = reference.sequence[np.clip([step, step - 1, step + 1], 0, len(worths) - 1)]
    random = np.random.default_rng([*seed, step])
    return preselect(local, step, reference.levels[step], usual, worths[step], random)


def _moved(reference: Trajectory, toward: Trajectory) -> Trajectory:
    levels = reference.levels + TUNING.reference_weight * (toward.levels - reference.levels)
    return Trajectory(levels, toward.sequence)

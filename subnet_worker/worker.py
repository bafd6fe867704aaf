"""One part's solver. It keeps nothing between requests but what it needs to start warm."""

import os
import socket
import time

import numpy as np

from hydraulics.steppers import stepper_for
from subnet_worker.backward import induct, tabulate
from subnet_worker.fleet import Fleet
from subnet_worker.forward import answer
from subnet_worker.local import LocalProblem
from subnet_worker.messages import Assignment, Greeting, Reply, Request
from subnet_worker.modes import Modes
from subnet_worker.penalties import Penalties, dearest_pumping
from subnet_worker.spaces import Grid

END_MARGIN = -5e-4  # m: half of the millimetre that the verdict allows
_MOST_ROWS = 200_000  # of one step's hydraulics
_MOST_VALUES = 200_000  # in one step's table, which limits the modes
_RUNS = (8, 48)  # the fewest and the most trajectories in an answer


class Worker:
    def __init__(self, assignment: Assignment) -> None:
        self._assignment, self._problem = assignment, assignment.part.problem
        self._stepper = stepper_for(self._problem.system)
        self._fleet = Fleet.of(self._problem)
        self._gives = np.array(assignment.part.predicts_pressure, dtype=bool)

    def greet(self) -> Greeting:
        system = self._problem.system
        points = 60 * 6 ** (len(system.network.tanks) - 1)
        rows = points * self._fleet.control_count * system.clock.steps
        return Greeting(os.getpid(), socket.gethostname(), rows * self._stepper.effort)

    def solve(self, request: Request) -> Reply:
        deadline, system = time.monotonic() + request.seconds, self._problem.system
        local = LocalProblem(
            self._stepper, self._fleet, self._penalties(request), request.exchange, self._gives
        )
        rows = min(request.effort / self._stepper.effort / system.clock.steps, _MOST_ROWS)
        controls = self._fleet.every_control()
        steps = list(tabulate(local, Grid(), lambda step: controls, rows, deadline))
        modes = Modes.of(
            self._fleet, _MOST_VALUES // max(len(step.sample.points) for step in steps)
        )
        outlook = induct(
            local, steps, modes, tuple(system.network.tanks), self._problem.targets + END_MARGIN
        )
        runs = int(np.clip(rows / (6 * (1 + 2 * len(self._gives))), *_RUNS))
        found = answer(local, outlook, runs, self._assignment.seed)
        return Reply(found.exchange, found.cost, outlook)

    def _penalties(self, request: Request) -> Penalties:
        """Water is worth the part's own pumping, on top of what a neighbour charges for it."""
        system, exchange = self._problem.system, request.exchange
        water, flow = dearest_pumping(system)
        bought = exchange.flow_price[~self._gives].mean(axis=1).max(initial=0)
        flow = flow or max(float(np.abs(exchange.flow).max(initial=0)), 1e-3)
        return Penalties.of(
            system, (water or self._assignment.dearest_water) + float(bought), flow, request.caution
        )

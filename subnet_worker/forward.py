"""A part's answer: its mean trajectory, and the marginal costs along it (thesis III-3-2 c).

One optimal trajectory would jump from one iteration to the next, since pumps are on or off and
many schedules nearly tie. So a few dozen are run, each with its own fixed nudges between
controls of nearly equal cost, and their mean is the answer.
"""

from dataclasses import dataclass, replace

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.stepping import Boundary
from subnet_worker.local import LocalProblem
from subnet_worker.messages import Exchange
from subnet_worker.outlook import Outlook, State

_RIVALS = 3  # controls among which each side of a secant chooses again
_HEAD_PROBE = 1.0  # m
_FLOW_PROBE = 0.5  # of the interface's mean flow
_LEAST_FLOW_PROBE = 1e-3  # m3/s
_STEEPEST_FLOW_PRICE = 2.0  # times the dearest water
_STEEPEST_HEAD_PRICE = 0.05  # steps of pumping per m


@dataclass(frozen=True)
class Answer:
    exchange: Exchange
    cost: float
    levels: Floats  # (steps + 1, tanks), the mean
    plan: Ints  # (steps, groups) of the first trajectory, which is not nudged


def answer(local: LocalProblem, outlook: Outlook, runs: int, nudge: float, seed: int) -> Answer:
    """`nudge` is in steps of pumping."""
    system, asked, gives = local.stepper.system, local.exchange, local.predicts_pressure
    found = Exchange(*(array.copy() for array in vars(asked).values()))
    state = State.initial(system.start_levels, local.fleet.sizes, runs)
    cost, levels, plan = 0.0, [system.start_levels], []
    for step, stage in enumerate(outlook.stages):
        nudges = np.random.default_rng([seed, step]).gumbel(size=(runs, len(stage.controls)))
        nudges *= nudge * local.penalties.step * (np.arange(runs) > 0)[:, None]
        ranks = np.argsort(outlook.appraise(step, state) - nudges, axis=1, kind="stable")[
            :, :_RIVALS
        ]
        rivals = _Rivals(
            local, outlook, step, state, stage.controls[ranks], np.take_along_axis(nudges, ranks, 1)
        )
        chosen = rivals.choose(local.boundary(step))
        found.head[gives, step] = chosen.heads.mean(axis=0)[gives]
        found.flow[~gives, step] = -chosen.flows.mean(axis=0)[~gives]
        for port in range(len(gives)):
            if gives[port]:
                found.flow_price[port, step], found.slope[port, step] = rivals.flow_price(port)
            else:
                found.head_price[port, step] = rivals.head_price(port)
        state, cost = chosen.state, cost + float(chosen.energy.mean())
        levels.append(state.levels.mean(axis=0))
        plan.append(state.running[0])
    return Answer(found, cost, np.array(levels), np.array(plan))


@dataclass(frozen=True)
class _Choice:
    """The best control of each trajectory."""

    state: State
    to_go: Floats
    energy: Floats
    flows: Floats
    heads: Floats
    payments: Floats


@dataclass(frozen=True)
class _Rivals:
    """The few best controls of each trajectory at one step."""

    local: LocalProblem
    outlook: Outlook
    step: int
    state: State
    controls: Ints  # (runs, rivals, groups)
    nudges: Floats  # (runs, rivals)

    def choose(self, boundary: Boundary) -> _Choice:
        runs, rivals = self.nudges.shape
        before = self.state.rows(np.repeat(np.arange(runs), rivals))
        controls = self.controls.reshape(runs * rivals, self.controls.shape[2])
        outcome, costs = self.local.step(self.step, before.levels, controls, boundary)
        after = before.after(controls, outcome.levels)
        to_go = costs + self.outlook.value(self.step + 1, after) - self.nudges.ravel()
        to_go += (after.starts > self.local.fleet.budgets).any(
            axis=1
        ) * self.local.penalties.forbidden
        best = np.arange(runs) * rivals + to_go.reshape(runs, rivals).argmin(axis=1)
        payments = self.local.payments(self.step, outcome)
        per_row = (to_go, outcome.cost, outcome.port_flows, outcome.port_heads, payments)
        return _Choice(after.rows(best), *(array[best] for array in per_row))

    def flow_price(self, port: int) -> tuple[float, float]:
        """(the cost of supplying a m3 more, the fall of head per m3/s more)."""
        local, boundary = self.local, self.local.boundary(self.step)
        flows = local.exchange.flow[port]
        probe = max(_FLOW_PROBE * np.abs(flows).mean(), _LEAST_FLOW_PROBE)
        # Water that only ever leaves is not probed backwards: a check valve may stand there.
        least = -probe if flows.min() < 0 else -min(probe, flows[self.step])
        shifts = np.outer([least, probe], np.arange(len(boundary.flow)) == port)
        less, more = (
            self.choose(replace(boundary, flow=boundary.flow + shift)) for shift in shifts
        )
        # The neighbour is told the slope, so it counts the fall of its own head itself.
        rise = (more.to_go - more.payments[:, port]) - (less.to_go - less.payments[:, port])
        start, end = local.stepper.system.clock.span(self.step)
        most = local.penalties.water * _STEEPEST_FLOW_PRICE
        price = np.clip(rise / ((probe - least) * (end - start)), -most, most).mean()
        slope = np.median(less.heads[:, port] - more.heads[:, port]) / (probe - least)
        return float(price), max(float(slope), 0.0)

    def head_price(self, port: int) -> float:
        """The cost of being given a metre more."""
        boundary = self.local.boundary(self.step)
        shift = _HEAD_PROBE * (np.arange(len(boundary.head)) == port)
        less, more = (
            self.choose(replace(boundary, head=boundary.head + s)) for s in (-shift, shift)
        )
        most = _STEEPEST_HEAD_PRICE * self.local.penalties.step
        return float(np.clip((more.to_go - less.to_go) / (2 * _HEAD_PROBE), -most, most).mean())

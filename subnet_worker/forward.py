"""A part's answer: its mean trajectory, and the marginal costs along it (thesis III-3-2 c).

One optimal trajectory would jump from one iteration to the next, since pumps are on or off and
many schedules nearly tie. So several are run, each with its own fixed nudges between
controls of nearly equal cost, and their mean is the answer.
"""

from dataclasses import dataclass, replace

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.stepping import Boundary, Outcome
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
        appraised = outlook.appraise(step, state) - nudges
        ranks = np.argsort(appraised, axis=1, kind="stable")[:, :_RIVALS]
        rivals = _Rivals(
            local, outlook, step, state, stage.controls[ranks], np.take_along_axis(nudges, ranks, 1)
        )
        probes = [each for port in range(len(gives)) for each in rivals.probes(port)]
        chosen, *probed = rivals.choose([local.boundary(step), *probes])
        found.head[gives, step] = chosen.heads.mean(axis=0)[gives]
        found.flow[~gives, step] = -chosen.flows.mean(axis=0)[~gives]
        for port, sides in enumerate(zip(probed[::2], probed[1::2], strict=True)):
            if gives[port]:
                price, slope = rivals.flow_price(port, *sides)
                found.flow_price[port, step], found.slope[port, step] = price, slope
            else:
                found.head_price[port, step] = rivals.head_price(*sides)
        state, cost = chosen.state, cost + float(chosen.energy.mean())
        levels.append(state.levels.mean(axis=0))
        plan.append(chosen.controls[0])
    return Answer(found, cost, np.array(levels), np.array(plan))


@dataclass(frozen=True)
class _Choice:
    """The best control of each trajectory."""

    state: State
    controls: Ints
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

    def choose(self, boundaries: list[Boundary]) -> list[_Choice]:
        """Under each boundary. It is all one batch, so that several cores can share it."""
        (runs, rivals), count = self.nudges.shape, len(boundaries)
        before = self.state.rows(np.tile(np.repeat(np.arange(runs), rivals), count))
        controls = np.tile(self.controls.reshape(runs * rivals, self.controls.shape[2]), (count, 1))
        outcome, costs = self._step(before, controls, boundaries)
        modes, tolls, broken = self.local.fleet.advance(before.modes, controls)
        after = State(outcome.levels, modes, outcome.memory)
        to_go = costs + tolls + self.outlook.value(self.step + 1, after)
        to_go += broken * self.local.penalties.forbidden
        to_go -= np.tile(self.nudges.ravel(), count)
        bests = np.arange(count * runs) * rivals + to_go.reshape(-1, rivals).argmin(axis=1)
        payments = self.local.payments(self.step, outcome)
        per_row = (controls, to_go, outcome.cost, outcome.port_flows, outcome.port_heads, payments)
        return [
            _Choice(after.rows(best), *(array[best] for array in per_row))
            for best in bests.reshape(count, runs)
        ]

    def _step(
        self, before: State, controls: Ints, boundaries: list[Boundary]
    ) -> tuple[Outcome, Floats]:
        """Trajectories that have not parted are stepped once, and like controls side by side."""
        count, size = len(boundaries), self.nudges.size
        keys = np.hstack([controls[:size], before.levels[:size], np.zeros((size, 1))])
        order = np.lexsort(keys.T[::-1])
        fresh = np.diff(keys[order], axis=0, prepend=np.nan).any(axis=1)
        spread = (np.cumsum(fresh) - 1)[np.argsort(order)]
        rows, each = np.tile(order[fresh], count), int(fresh.sum())
        boundary = Boundary.stacked(boundaries, each)
        own = before.rows(rows)
        outcome, costs = self.local.step(
            self.step, own.levels, controls[rows], boundary, own.memory
        )
        back = (np.arange(count)[:, None] * each + spread).ravel()
        return Outcome(*(column[back] for column in outcome.columns())), costs[back]

    def probes(self, port: int) -> list[Boundary]:
        """The two sides of the secant that prices this port."""
        boundary = self.local.boundary(self.step)
        here = np.arange(len(boundary.flow)) == port
        if self.local.predicts_pressure[port]:
            return [replace(boundary, flow=boundary.flow + x * here) for x in self._shifts(port)]
        return [replace(boundary, head=boundary.head + x * _HEAD_PROBE * here) for x in (-1, 1)]

    def _shifts(self, port: int) -> tuple[float, float]:
        flows = self.local.exchange.flow[port]
        probe = max(_FLOW_PROBE * np.abs(flows).mean(), _LEAST_FLOW_PROBE)
        # Water that only ever leaves is not probed backwards: a check valve may stand there.
        return -probe if flows.min() < 0 else -min(probe, flows[self.step]), probe

    def flow_price(self, port: int, less: _Choice, more: _Choice) -> tuple[float, float]:
        """(the cost of supplying a m3 more, the fall of head per m3/s more)."""
        local, (least, probe) = self.local, self._shifts(port)
        # The neighbour is told the slope, so it counts the fall of its own head itself.
        rise = (more.to_go - more.payments[:, port]) - (less.to_go - less.payments[:, port])
        start, end = local.stepper.system.clock.span(self.step)
        most = local.penalties.water * _STEEPEST_FLOW_PRICE
        price = np.clip(rise / ((probe - least) * (end - start)), -most, most).mean()
        slope = np.median(less.heads[:, port] - more.heads[:, port]) / (probe - least)
        return float(price), max(float(slope), 0.0)

    def head_price(self, less: _Choice, more: _Choice) -> float:
        """The cost of being given a metre more."""
        most = _STEEPEST_HEAD_PRICE * self.local.penalties.step
        return float(np.clip((more.to_go - less.to_go) / (2 * _HEAD_PROBE), -most, most).mean())

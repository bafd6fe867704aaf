"""Rollouts of a part's policy, and the marginal costs along them (thesis III-3-2 c).

One optimal trajectory would jump from one sweep to the next, since pumps are on or off and many
schedules nearly tie. So several are rolled out, each with its own fixed Gumbel noise on the costs
of the controls, and their mean is the part's answer.
"""

from dataclasses import dataclass, replace

import numpy as np

from hydraulics.arrays import Floats, Ints
from hydraulics.runtime.tasks import spread
from hydraulics.stepping import Boundary, Outcome
from subnet_worker.dp.values import State, ValueFunction
from subnet_worker.messages import InterfaceVariables
from subnet_worker.model.subproblem import ControlPenalty, Subproblem
from subnet_worker.search.tuning import ROLLOUT as TUNING


@dataclass(frozen=True)
class Rollout:
    variables: InterfaceVariables
    cost: float
    levels: Floats  # (steps + 1, tanks), the mean
    sequence: Ints  # (steps, groups) of the first trajectory, which has no noise


def roll_out(
    local: Subproblem,
    value_function: ValueFunction,
    runs: int,
    temperature: float,
    seed: int,
    proximal: ControlPenalty,
) -> Rollout:
    """Roll out this many trajectories. The scale of their noise is in steps of pumping."""
    system, gives = local.stepper.system, local.predicts_pressure
    found = local.variables.map(np.copy)
    state = State.initial(system.start_levels, local.pumps.sizes, runs)
    cost, levels, sequence, visited = 0.0, [system.start_levels], [], []
    for step, stage in enumerate(value_function.stages):
        noise = np.random.default_rng([seed, step]).gumbel(size=(runs, len(stage.controls)))
        noise *= temperature * local.penalties.step * (np.arange(runs) > 0)[:, None]
        noise -= proximal(step, stage.controls)  # it sways the choice, but is no part of the cost
        appraised = value_function.appraise(step, state) - noise
        ranks = np.argsort(appraised, axis=1, kind="stable")[:, : TUNING.rivals]
        controls, noise = stage.controls[ranks], np.take_along_axis(noise, ranks, 1)
        visited.append(rivals := _Rivals(local, value_function, step, state, controls, noise))
        (chosen,) = rivals.choose([local.boundary(step)])
        found.head[gives, step] = chosen.heads.mean(axis=0)[gives]
        found.flow[~gives, step] = -chosen.flows.mean(axis=0)[~gives]
        state, cost = chosen.state, cost + float(chosen.energy.mean())
        levels.append(state.levels.mean(axis=0))
        sequence.append(chosen.controls[0])
    if len(gives):  # once the trajectories are known, each step is priced on its own
        rows = len(visited) * runs * TUNING.rivals * 2 * len(gives)
        prices, slopes = np.stack(spread(_Rivals.prices, visited, rows * local.effort), axis=2)
        found.flow_price[gives], found.slope[gives] = prices[gives], slopes[gives]
        found.head_price[~gives] = prices[~gives]
    return Rollout(found, cost, np.array(levels), np.array(sequence))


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

    local: Subproblem
    value_function: ValueFunction
    step: int
    state: State
    controls: Ints  # (runs, rivals, groups)
    noise: Floats  # (runs, rivals)

    def choose(self, boundaries: list[Boundary]) -> list[_Choice]:
        """Choose the best control of each trajectory under each boundary, in one batch."""
        (runs, rivals), count = self.noise.shape, len(boundaries)
        before = self.state.rows(np.tile(np.repeat(np.arange(runs), rivals), count))
        controls = np.tile(self.controls.reshape(runs * rivals, self.controls.shape[2]), (count, 1))
        outcome, costs = self._step(before, controls, boundaries)
        modes, start_costs, broken = self.local.pumps.advance(before.modes, controls)
        after = State(outcome.levels, modes, outcome.memory)
        to_go = costs + start_costs + self.value_function.value(self.step + 1, after)
        to_go += broken * self.local.penalties.forbidden
        to_go -= np.tile(self.noise.ravel(), count)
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
        count, size = len(boundaries), self.noise.size
        keys = np.hstack([controls[:size], before.levels[:size], np.zeros((size, 1))])
        order = np.lexsort(keys.T[::-1])
        fresh = np.diff(keys[order], axis=0, prepend=np.nan).any(axis=1)
        place = (np.cumsum(fresh) - 1)[np.argsort(order)]
        rows, each = np.tile(order[fresh], count), int(fresh.sum())
        boundary = Boundary.stacked(boundaries, each)
        own = before.rows(rows)
        outcome, costs = self.local.step(
            self.step, own.levels, controls[rows], boundary, own.memory
        )
        back = (np.arange(count)[:, None] * each + place).ravel()
        return Outcome(*(column[back] for column in outcome.columns())), costs[back]

    def prices(self) -> Floats:
        """(2, ports): the marginal cost at each port, and the slope where it predicts pressure."""
        gives = self.local.predicts_pressure
        probed = self.choose([each for port in range(len(gives)) for each in self._probes(port)])
        found = [
            self._flow_price(port, *sides) if gives[port] else (self._head_price(*sides), 0.0)
            for port, sides in enumerate(zip(probed[::2], probed[1::2], strict=True))
        ]
        return np.array(found).T

    def _probes(self, port: int) -> list[Boundary]:
        """The two sides of the secant that prices this port."""
        boundary = self.local.boundary(self.step)
        here = np.arange(len(boundary.flow)) == port
        if self.local.predicts_pressure[port]:
            return [replace(boundary, flow=boundary.flow + x * here) for x in self._shifts(port)]
        return [
            replace(boundary, head=boundary.head + x * TUNING.head_probe * here) for x in (-1, 1)
        ]

    def _shifts(self, port: int) -> tuple[float, float]:
        flows = self.local.variables.flow[port]
        probe = max(TUNING.flow_probe * np.abs(flows).mean(), TUNING.least_flow_probe)
        # Water that only ever leaves is not probed backwards: a check valve may stand there.
        return -probe if flows.min() < 0 else -min(probe, flows[self.step]), probe

    def _flow_price(self, port: int, less: _Choice, more: _Choice) -> tuple[float, float]:
        """Return the cost of supplying a m3 more, and the fall of head per m3/s more."""
        local, (least, probe) = self.local, self._shifts(port)
        # The neighbour is told the slope, so it counts the fall of its own head itself.
        rise = (more.to_go - more.payments[:, port]) - (less.to_go - less.payments[:, port])
        start, end = local.stepper.system.clock.span(self.step)
        most = local.penalties.water * TUNING.steepest_flow_price
        price = np.clip(rise / ((probe - least) * (end - start)), -most, most).mean()
        slope = np.median(less.heads[:, port] - more.heads[:, port]) / (probe - least)
        return float(price), max(float(slope), 0.0)

    def _head_price(self, less: _Choice, more: _Choice) -> float:
        """The cost of being given a metre more."""
        most = TUNING.steepest_head_price * self.local.penalties.step
        return float(
            np.clip((more.to_go - less.to_go) / (2 * TUNING.head_probe), -most, most).mean()
        )

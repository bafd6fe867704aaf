"""A part on its own: its hydraulics under the predictions, and what it pays its neighbours."""

from dataclasses import dataclass

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.stepping import Boundary, Outcome, Stepper
from subnet_worker.fleet import Fleet
from subnet_worker.messages import Exchange
from subnet_worker.penalties import Penalties

_LEAST_SLOPE = 1e-2  # m per m3/s
_WILDEST_HEAD = 30.0  # m from the prediction; beyond it a port is cut off, and its head absurd
_PRICED_HEAD = 3.0  # m from the prediction, as far as a marginal cost can be trusted


@dataclass(frozen=True)
class LocalProblem:
    stepper: Stepper
    fleet: Fleet
    penalties: Penalties
    exchange: Exchange
    predicts_pressure: Bools  # per port

    @staticmethod
    def uncut(stepper: Stepper, fleet: Fleet, penalties: Penalties) -> "LocalProblem":
        nothing = np.zeros((5, 0, stepper.system.clock.steps))
        return LocalProblem(stepper, fleet, penalties, Exchange(*nothing), np.zeros(0, dtype=bool))

    @property
    def start_memory(self) -> Floats:
        return self.stepper.system.usual_memory(0)

    @property
    def effort(self) -> float:
        return self.stepper.effort

    def peak(self, outcome: Outcome) -> Floats:
        """The kW that a demand charge would fall on."""
        return outcome.peaks[:, -1] if self.stepper.system.demand_charge else 0 * outcome.cost

    def boundary(self, step: int) -> Boundary:
        """The side that predicts pressure is given a flow; the other, a head and its slope."""
        exchange, gives = self.exchange, self.predicts_pressure
        return Boundary(
            flow=np.where(gives, 1, -1) * exchange.flow[:, step],
            head=exchange.head[:, step],
            conductance=np.where(gives, 0, 1 / np.maximum(exchange.slope[:, step], _LEAST_SLOPE)),
        )

    def step(
        self,
        step: int,
        levels: Floats,
        controls: Ints,
        boundary: Boundary | None = None,
        memory: Floats | None = None,
    ) -> tuple[Outcome, Floats]:
        """The outcome, and its cost with penalties and payments (thesis, equation 50)."""
        outcome = self.stepper.step(
            step, levels, self.fleet.values(controls), boundary or self.boundary(step), memory
        )
        outcome.violation[:] += self._disobedience(step, controls, outcome)
        predicted = self.exchange.head[:, step]
        np.clip(
            outcome.port_heads,
            predicted - _WILDEST_HEAD,
            predicted + _WILDEST_HEAD,
            out=outcome.port_heads,
        )
        bill = outcome.cost + self.payments(step, outcome).sum(axis=1)
        most = self.penalties.forbidden
        bill = np.where(outcome.violation > 0, np.clip(bill, -most, most), bill)
        bill += self.penalties.of_allowances(step, outcome, self.stepper.system.demand_charge)
        return outcome, bill + self.penalties.of_step(outcome)

    def _disobedience(self, step: int, controls: Ints, outcome: Outcome) -> Floats:
        """Of plants, of links that are forced, and of power caps."""
        fleet, found = self.fleet, np.zeros(len(controls))
        if fleet.plants:
            found += fleet.clashes(controls)
        if (obeying := fleet.obeying(controls, step)) is not controls:
            found += (obeying != controls).sum(axis=1)
        for cap, drawn in zip(self.stepper.system.power_caps, outcome.peaks.T, strict=False):
            found += np.maximum(drawn - cap.kilowatts[step], 0) / np.maximum(drawn, 1e-9)
        return found

    def payments(self, step: int, outcome: Outcome) -> Floats:
        """(batch, ports): for the head imposed, or for the water drawn."""
        start, end = self.stepper.system.clock.span(step)
        rise = np.clip(
            outcome.port_heads - self.exchange.head[:, step], -_PRICED_HEAD, _PRICED_HEAD
        )
        for_head = self.exchange.head_price[:, step] * rise
        for_water = self.exchange.flow_price[:, step] * -outcome.port_flows * (end - start)
        return np.where(self.predicts_pressure, for_head, for_water)

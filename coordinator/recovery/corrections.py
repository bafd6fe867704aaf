"""Correcting a search's model by what EPANET made of a schedule that the model accepted."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coordinator.recovery.local.population import VIOLATION, Population
from coordinator.recovery.tuning import WEIGHTS as TUNING
from coordinator.recovery.verification import Candidate
from hydraulics.arrays import Bools, Ints
from hydraulics.epanet.recording import Replay
from hydraulics.stepping import level_floors
from hydraulics.system import VOLUME_TOLERANCE, System
from scenarios.model.ends import Ends
from subnet_worker.model.penalties import PenaltyWeights
from subnet_worker.model.stressed import StressedProblem


@dataclass(frozen=True)
class Corrections:
    """What the replays have shown that the stepper does not foresee."""

    weights: PenaltyWeights
    tabu: tuple[tuple[int, Ints], ...] = ()  # steps, and controls under which only EPANET failed

    def merged(self, other: "Corrections") -> "Corrections":
        """Add what another search has learnt."""
        ours, theirs = self.weights, other.weights
        weights = replace(
            ours,
            kept_off_top=tuple(dict.fromkeys((*ours.kept_off_top, *theirs.kept_off_top))),
            floors=ours.floors if theirs.floors is None else theirs.floors,
            stresses=tuple(sorted({*ours.stresses, *theirs.stresses})),
        )
        return Corrections(weights, self.tabu + other.tabu)

    def after_spills(self, system: System, run: Replay) -> "Corrections":
        """Keep off its top each tank that EPANET let spill."""
        return self._off_top(system, run.integral(run.spills) > VOLUME_TOLERANCE)

    def after_unforeseen(self, system: System, candidate: Candidate, run: Replay) -> "Corrections":
        """Ban the control at which a replay had a fault, though the stepper saw no violation.

        While tanks are full, EPANET's iterations may wrongly shut a constant-power pump. So the
        tanks that are full when one first stalls are kept off their tops.
        """
        step, tabu = run.sound_steps(system.clock), self.tabu
        if step < system.clock.steps:
            tabu += ((step, candidate.sequence[step]),)
        constant_power = [not pump.heads for pump in system.network.pumps.values()]
        stalls = run.stalled[:, constant_power].any(axis=1)
        full = stalls.any() & (run.levels[stalls.argmax()] >= system.max_levels)
        return replace(self._off_top(system, full), tabu=tabu)

    def after_stress(
        self, name: str, stressed: StressedProblem, ends: Ends, candidate: Candidate, run: Replay
    ) -> "Corrections":
        """Correct for a stress that a candidate failed in this `run`. `stressed` steps it alone.

        If the stepper shows the failure too, searches step that stress from now on. The parts do
        not, so their tanks keep what it takes from them, which changes little between schedules.
        """
        system = stressed.stepper.system
        day = Population.simulated(stressed, ends, candidate.sequence[None])
        if not day.sums[0, -1, VIOLATION]:
            return self.after_unforeseen(system, candidate, run)
        needed, usual = stressed.floors(day.memory[0]), level_floors(system)
        drift = np.subtract(needed, usual, np.zeros_like(needed), where=np.isfinite(usual))
        stresses = tuple(sorted({*self.weights.stresses, name}))
        return self._with(stresses=stresses, floors=usual + TUNING.drift * drift)

    def _off_top(self, system: System, chosen: Bools) -> "Corrections":
        names = (name for k, name in enumerate(system.network.tanks) if chosen[k])
        return self._with(kept_off_top=tuple(dict.fromkeys((*self.weights.kept_off_top, *names))))

    def _with(self, **weights: Any) -> "Corrections":
        return replace(self, weights=replace(self.weights, **weights))

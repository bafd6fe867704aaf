"""`--max-pressure`: the greatest pressure at a junction."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from consigne.hydraulics.epanet.recording import Replay
from consigne.hydraulics.epanet.violations import Breach, Violation
from consigne.hydraulics.system import PRESSURE_TOLERANCE, System
from consigne.runtime.errors import InputError
from consigne.scenarios.duties import Duty
from consigne.scenarios.limits.limit import Limit, Starts
from consigne.scenarios.pressures import parse_pressures, pressure_violation
from consigne.scenarios.stress import Stress
from consigne.scenarios.terms import Terms


@dataclass(frozen=True)
class MaxPressures(Limit):
    words = "--max-pressure"
    is_kept_by_set_points = is_kept_by_bound = True

    metres: dict[str, float] = field(default_factory=dict)  # by junction

    @classmethod
    def of(cls, system: System, terms: Terms) -> Self:
        """Read each `[JUNCTION=]P`. With no junction, it holds at every one that has demand."""
        given = parse_pressures(cls.words, terms.max_pressure, math.inf, system.network)
        served = [name for name, each in system.network.junctions.items() if each.has_demand]
        general = dict.fromkeys(served, given.general) if given.has_general else {}
        return cls(general | given.named)

    def imposed(self, system: System) -> System:
        return replace(system, max_pressures=self.metres)

    def in_piece(self, piece: System) -> Self:
        return replace(self, metres=piece.max_pressures)

    def holds_under(self, stress: Stress) -> bool:
        return stress.strict

    def require_possible(self, system: System, duties: Mapping[str, Duty]) -> None:
        show = system.network.units.pressure.show
        for name, most in self.metres.items():
            if most < system.min_pressures.get(name, -math.inf):
                raise InputError(
                    f"--max-pressure: {show(most)} at junction {name} is under its minimum, "
                    f"{show(system.min_pressures[name])}."
                )

    def breaches(self, system: System, replay: Replay, starts: Starts) -> Iterator[Violation]:
        advice = "If more pressure is acceptable there, give --max-pressure JUNCTION=P."
        reached = replay.highest_pressures.tolist(), replay.highest_times.tolist()
        for (name, most), highest, time in zip(self.metres.items(), *reached, strict=True):
            if highest - most > PRESSURE_TOLERANCE:
                found = pressure_violation(system, Breach.MAX_PRESSURE, name, time, highest, most)
                yield replace(found, advice=advice)

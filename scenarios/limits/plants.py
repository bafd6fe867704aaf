"""Plants that run one group of pumps at a time."""

import itertools
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from consigne.hydraulics.epanet.recording import Replay
from consigne.hydraulics.epanet.violations import Violation
from consigne.hydraulics.system import System
from consigne.runtime.errors import InputError, require_known
from consigne.scenarios.duties import EITHER, ON, Duty
from consigne.scenarios.limits.limit import Limit, Starts
from consigne.scenarios.terms import Terms

Groups = tuple[tuple[str, ...], ...]  # of pumps


@dataclass(frozen=True)
class Plants(Limit):
    words = "a plant to one group at a time"
    is_on_orders = is_kept_by_bound = True

    groups: dict[str, Groups] = field(default_factory=dict)  # by plant

    @classmethod
    def of(cls, system: System, terms: Terms) -> Self:
        homes = dict[str, str]()
        for name, plant in terms.plants.items():
            for pump in itertools.chain(*plant.pumps):
                key = f"plants.{name}.pumps"
                require_known(pump, system.network.pumps, "pump", key)
                if pump in homes:
                    raise InputError(f"{key}: pump {pump} is already in plant {homes[pump]}.")
                if plant.one_at_a_time and pump not in system.scheduled:
                    raise InputError(f"--leave {pump} contradicts one_at_a_time in plant {name}.")
                homes[pump] = name
        return cls({name: each.pumps for name, each in terms.plants.items() if each.one_at_a_time})

    def ties(self) -> dict[str, tuple[str, ...]]:
        return {f"plant {name}": sum(groups, ()) for name, groups in self.groups.items()}

    def role_of(self, link: str) -> Hashable:
        return next((own for plant in self.groups.values() for own in plant if link in own), None)

    def in_piece(self, piece: System) -> Self:
        """Keep the pumps that lie in the piece. The lower bound's zones may divide a plant."""
        kept = {}
        for name, groups in self.groups.items():
            inside = (tuple(pump for pump in own if pump in piece.scheduled) for own in groups)
            kept[name] = tuple(own for own in inside if own)
        return replace(self, groups={name: groups for name, groups in kept.items() if groups})

    def require_possible(self, system: System, duties: Mapping[str, Duty]) -> None:
        on = {name: np.array(duty.forced or EITHER) == ON for name, duty in duties.items()}
        for plant, groups in self.groups.items():
            rivals = (itertools.product(a, b) for a, b in itertools.combinations(groups, 2))
            for one, other in itertools.chain(*rivals):
                for step in np.flatnonzero(on[one] & on[other]).tolist():
                    raise InputError(
                        f"Limits contradict each other: --forced-on runs {one} and {other} at "
                        f"{system.clock.text(step * system.clock.step)}, but plant {plant} runs "
                        "one group at a time."
                    )

    def breaches(self, system: System, replay: Replay, starts: Starts) -> Iterator[Violation]:
        clock = system.clock
        for name, groups in self.groups.items():
            running = np.sum([replay.running[:, system.columns(x)].any(axis=1) for x in groups], 0)
            clashes = (running > 1) * replay.durations
            if clashes.any():
                first, seconds = np.flatnonzero(clashes)[0], float(clashes.sum())
                time = int(replay.times[first])
                text = f"plant {name} runs {running[first]} groups at once at {clock.text(time)}"
                yield Violation(
                    "plant", name, time, text, seconds / 60, seconds / clock.step, "min"
                )

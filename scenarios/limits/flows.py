"""`--min-flow` and `--max-flow`: the least and the greatest flow in a link."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from consigne.hydraulics.epanet.recording import Replay
from consigne.hydraulics.epanet.violations import Violation
from consigne.hydraulics.network import Kind, Network
from consigne.hydraulics.system import System
from consigne.hydraulics.units import flow_units
from consigne.runtime.errors import InputError, require_known
from consigne.scenarios.limits.limit import Limit, Starts
from consigne.scenarios.terms import Terms

_FLOW = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*(.*)")
_LARGE_FLOW_UNIT = 5e-3  # m3/s: in a larger unit, two decimals would hide a breach
_ADVICE = {
    "min_flow": "If the link may carry less, lower that --min-flow.",
    "max_flow": "If the link may carry more, raise that --max-flow.",
}


@dataclass(frozen=True)
class FlowLimits(Limit):
    words = "--min-flow or --max-flow"

    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)  # as in `System`

    @classmethod
    def of(cls, system: System, terms: Terms) -> Self:
        """Read each `LINK=Q`. Where several entries hold, the strictest does.

        A greatest flow holds in both directions. A least flow is from the link's start to its end,
        or the other way if it is negative.
        """
        limits = dict[str, tuple[float, float]]()
        for flag, entries in (("--max-flow", terms.max_flow), ("--min-flow", terms.min_flow)):
            for entry in entries:
                name, low, high = _range(system.network, flag, entry)
                least, most = limits.get(name, (low, high))
                limits[name] = least, most = max(least, low), min(most, high)
                if least > most:
                    raise InputError(
                        f"Limits contradict each other: no flow in {name} keeps to {flag} {entry} "
                        "and to its other --min-flow or --max-flow."
                    )
        return cls(limits)

    def imposed(self, system: System) -> System:
        return replace(system, flow_limits=self.ranges)

    def in_piece(self, piece: System) -> Self:
        return replace(self, ranges=piece.flow_limits)

    def ignored_by_bound(self, system: System) -> str | None:
        has_others = self.ranges.keys() - system.network.pumps
        return "limits on flow in pipes and valves" if has_others else None

    def breaches(self, system: System, replay: Replay, starts: Starts) -> Iterator[Violation]:
        """Yield the worst instant of each link on each side, up to the first fault."""
        unit = system.network.units.flow
        seconds = replay.durations * (replay.times < replay.sound_until)

        def show(flow: float) -> str:
            return unit.show(abs(flow), 4 if unit.si > _LARGE_FLOW_UNIT else 2)

        for k, (name, limits) in enumerate(self.ranges.items()):
            flows, held = replay.limited_flows[:, k], seconds * replay.limited_open[:, k]
            for sign, limit, edge in zip((-1, 1), limits, system.tolerated_flows()[k], strict=True):
                wrong = np.flatnonzero((sign * (flows - edge) > 0) & (held > 0))
                if not len(wrong):
                    continue
                gaps = np.abs(flows[wrong] - limit)
                worst, time = flows[wrong[gaps.argmax()]], int(replay.times[wrong[gaps.argmax()]])
                kind, bound = "min_flow", "under its least"
                if sign * limit > 0 or not any(limits):
                    kind, bound = "max_flow", "over its greatest"
                text = f"link {name} carries {show(worst)}{' backwards' if worst < 0 else ''}"
                text += f" at {system.clock.text(time)}, {show(gaps.max())} {bound} "
                text += f"flow of {show(limit)}{' backwards' if sign > 0 > limit else ''}"
                shares = gaps / np.maximum(np.abs(flows[wrong]), abs(limit))
                severity = float(shares @ held[wrong] / system.clock.step)
                yield Violation(
                    kind, name, time, text, float(gaps.max()), severity, "flow", _ADVICE[kind]
                )


def _range(network: Network, flag: str, entry: str) -> tuple[str, float, float]:
    """Return an entry's link, with the least and the most m3/s that the entry allows in it."""
    (name, _, text), option = entry.rpartition("="), f"{flag} {entry}"
    units = flow_units() | {"": network.units.flow.si}
    found = _FLOW.fullmatch(text.strip().lower().replace("³", "3"))
    if not (name and found and found[2] in units):
        raise InputError(
            f"{option}: expected LINK=Q, where Q is a number of {network.units.flow.name}, or has "
            "a unit, as in 20L/s, 70m3/h or 300gpm."
        )
    require_known(name, network.links, "link", option)
    flow, kind = float(found[1]) * units[found[2]], network.links[name].kind
    if flag == "--max-flow":
        if flow < 0:
            raise InputError(f"{option}: it holds in both directions, so give it no sign.")
        return name, -flow, flow
    if flow < 0 and kind in (Kind.PUMP, Kind.CHECK_VALVE):
        raise InputError(f"{option}: a {kind.value} carries no flow backwards.")
    return (name, flow, math.inf) if flow >= 0 else (name, -math.inf, flow)

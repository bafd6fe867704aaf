"""A broken limit as a value: its kind, its asset, its time and its size."""

from dataclasses import dataclass
from enum import StrEnum


class Breach(StrEnum):
    """The kinds of violation. `result.json` has these names."""

    # Faults, after which a replay's pressures mean nothing.
    OUT_OF_TIME = "out_of_time"
    STOPPED = "epanet_stopped"
    CHATTER = "chatter"
    UNBALANCED = "unbalanced"
    CUT_OFF = "cut_off"
    EMPTY = "empty"
    # Water that EPANET moves in a way that no real network would.
    OVERDRAFT = "overdraft"
    SPILL = "spill"
    LOST_WATER = "lost_water"
    EMITTER_INFLOW = "emitter_inflow"
    LIFTED_WATER = "lifted_water"
    # Pressures. The service pressure is the one that only a safe plan has to keep.
    NEGATIVE_PRESSURE = "negative_pressure"
    MIN_PRESSURE = "min_pressure"
    SERVICE_PRESSURE = "service_pressure"
    MAX_PRESSURE = "max_pressure"
    # Storage. An overflow never makes a schedule infeasible.
    END_LEVEL = "end_level"
    END_VOLUME = "end_volume"
    RESERVE = "reserve"
    FULL = "full"
    OVERFLOW = "overflow"
    AQUIFER = "aquifer"
    # An operator's limits.
    POWER_CAP = "power_cap"
    MIN_FLOW = "min_flow"
    MAX_FLOW = "max_flow"
    STARTS = "starts"
    RUN_OR_REST = "run_or_rest"
    FORCED = "forced"
    INTERLOCK = "interlock"
    PLANT = "plant"


GIVING_UP = (Breach.OUT_OF_TIME, Breach.CHATTER)  # at which we end a replay, and EPANET does not
# The quantity of `Units` that each kind's size is in; or else its own unit.
QUANTITIES = {
    Breach.OVERDRAFT: "volume",
    Breach.SPILL: "volume",
    Breach.LOST_WATER: "volume",
    Breach.EMITTER_INFLOW: "volume",
    Breach.LIFTED_WATER: "volume",
    Breach.NEGATIVE_PRESSURE: "pressure",
    Breach.MIN_PRESSURE: "pressure",
    Breach.SERVICE_PRESSURE: "pressure",
    Breach.MAX_PRESSURE: "pressure",
    Breach.END_LEVEL: "length",
    Breach.END_VOLUME: "volume",
    Breach.RESERVE: "length",
    Breach.FULL: "length",
    Breach.OVERFLOW: "volume",
    Breach.AQUIFER: "volume",
    Breach.MIN_FLOW: "flow",
    Breach.MAX_FLOW: "flow",
}
OWN_UNITS = {
    Breach.POWER_CAP: "kW",
    Breach.STARTS: "starts",
    Breach.RUN_OR_REST: "min",
    Breach.FORCED: "min",
    Breach.INTERLOCK: "min",
    Breach.PLANT: "min",
}


@dataclass(frozen=True)
class Violation:
    kind: Breach
    asset: str  # the ID of a node or a link, or a station's name; empty for the whole network
    time: int  # s from the start: the worst instant, or the first of a violation that adds up
    text: str
    size: float | None = None  # in SI, or in the kind's own unit; a fault has none
    severity: float = 0.0  # in metres or the like, so that schedules can be ranked
    stress: str = ""  # the name of the `Stress` under which it occurs, if any

    def __str__(self) -> str:
        return self.text

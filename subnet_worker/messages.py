"""What the coordinator and a worker say to each other."""

from dataclasses import dataclass

from hydraulics.arrays import Floats, Ints
from partitioning.parts import Part
from scenarios.ends import FREE, Interval
from subnet_worker.outlook import Outlook

# The kinds of DP: on every combination of levels; on the total volume with a correction for each
# tank; and on the total volume alone, as in the thesis.
GRID, AGGREGATED, TOTAL = "grid", "aggregated", "total"


@dataclass(frozen=True)
class Greeting:
    pid: int
    host: str
    appetite: float  # the effort of a solution at a middling resolution, for sharing work out


@dataclass(frozen=True)
class Exchange:
    """Trajectories at interfaces, each of shape (interfaces, steps)."""

    flow: Floats  # m3/s, away from the side that predicts pressure
    head: Floats  # m
    slope: Floats  # m per m3/s by which that head falls as more is drawn
    flow_price: Floats  # per m3: what the side that predicts pressure pays to supply one more
    head_price: Floats  # per m and step: what the other side pays when the head is one higher


@dataclass(frozen=True)
class Anchor:
    """A part's share of a schedule that was run on the whole network."""

    levels: Floats  # (steps + 1, tanks)
    plan: Ints  # (steps, groups)


@dataclass(frozen=True)
class Recollection:
    """All that a worker keeps between requests. With it, another takes its place exactly."""

    reference: Anchor
    outlook: Outlook
    served: int  # requests


@dataclass(frozen=True)
class Assignment:
    part: Part
    method: str
    preselect: bool  # it may tabulate a few of its controls, where they are many
    dearest_water: float  # per m3, in the whole network: the scale for a part with no pump
    seed: int
    recollection: Recollection | None = None


@dataclass(frozen=True)
class Request:
    exchange: Exchange  # a row for each port of the part
    effort: float  # the work allowed, in the seconds of `Stepper.effort`
    seconds: float  # after which to give up
    cautions: Floats  # as in `Penalties`; 1 is the usual
    nudge: float = 0.0  # the spread of its trajectories, in steps of pumping
    spillers: tuple[str, ...] = ()  # tanks to keep off their tops
    cushion: float = 0.0  # the share of each tank to keep in hand
    anchor: Anchor | None = None
    end_volume: Interval = FREE  # its share of a condition on the total volume
    headroom: Floats | None = None  # as in `Penalties`
    floors: Floats | None = None
    dread: float = 1.0  # as in `Penalties`


@dataclass(frozen=True)
class Reply:
    """A part fills in `exchange` what its side predicts, and hands back the rest unchanged."""

    exchange: Exchange
    cost: float  # of its own pumping
    outlook: Outlook
    storage_costs: Floats  # (points, 2): its cost for other shares of that volume, if it has one
    reference: Anchor  # about which it will sample next


@dataclass(frozen=True)
class Revision:
    """A request to better the part's share of a whole schedule, by its last value function."""

    observed: Exchange  # at the interfaces under that schedule, with the coordinated prices
    expected: Exchange  # the same, after the revisions downstream
    anchor: Anchor
    sound: int  # the steps before that schedule's first fault; past it, what was seen is absurd
    inertia: float  # the price of each change, in steps of pumping
    only_mend: bool  # change nothing unless a limit is broken
    repriced: bool  # a neighbour cannot supply what it draws, and has raised its prices
    effort: float
    seconds: float
    headroom: Floats | None = None  # beside what the other parts now draw


@dataclass(frozen=True)
class Revised:
    plan: Ints
    flow: Floats  # (ports, steps)
    flow_price: Floats | None = None  # dearer, from a part that cannot meet its limits alone
    peaks: Floats | None = None  # kW in each step

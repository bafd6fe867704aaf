"""The errors that the bound allows for, and EPANET's errors as measured on a network."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass

import numpy as np

from consigne.hydraulics.compiled.conduits import conduit_of
from consigne.hydraulics.epanet.meter import Meter, Reading
from consigne.hydraulics.epanet.project import link_index, opened
from consigne.hydraulics.epanet.replay import set_solver_options
from consigne.hydraulics.epanet.steering import Conditions, Steering
from consigne.hydraulics.epanet.toolkit import en
from consigne.hydraulics.operation import Setpoints
from consigne.hydraulics.stepping import STALLED_FLOW
from consigne.hydraulics.system import CUT_OFF_PRESSURE, LEVEL_TOLERANCE, System
from consigne.runtime.allowance import Allowance
from consigne.runtime.arrays import Floats

HEAD_ERROR = 0.005  # m by which EPANET's heads may differ from exact ones
LEAST_FLOW_ERROR = 1e-4  # relative: by which its flows may differ from exact ones
SEEPAGE = 1e-6  # m3/s that closed links let into or out of a district
# EPANET fills a tank that is within a second of full, and empties one within a second of empty.
# This is how many such free seconds of its flow a tank is granted in each hydraulic step.
FREE_SECONDS = 3
LEVEL_ERROR = 8e-4  # m by which the stepper's levels may differ from EPANET's
COST_ERROR = 1e-4  # relative: by which its cost and its power may differ

_TIGHT_ACCURACY = 1e-6  # a tenth of the least that a file can set
_TIGHT_TRIALS = 30  # from a solution, a few suffice; in more, only round-off would change
_MOST_SOLUTIONS = 500  # of one day, since a full tank can make EPANET solve every second


def flow_error(system: System) -> float:
    """Return the relative error that is allowed in EPANET's flows."""
    # EPANET stops when flows change by the file's accuracy. What is left is about its square.
    return max(LEAST_FLOW_ERROR, system.network.options.accuracy / 10)


@dataclass(frozen=True)
class Errors:
    """The worst errors that were seen in some of EPANET's solutions."""

    solutions: int = 0
    head: float = 0.0  # m, at a junction with a limit on pressure, or at a pump that moves water
    flow: float = 0.0  # at a tank, a reservoir or a pump, as a share of the largest such flow
    duty: float = 0.0  # a pump's flow, as a multiple of its duty flow
    free_seconds: float = 0.0  # of its flow, that a tank gained in a hydraulic step

    def joined(self, other: "Errors") -> "Errors":
        worst = map(max, astuple(self)[1:], astuple(other)[1:])
        return Errors(self.solutions + other.solutions, *worst)


@dataclass(frozen=True)
class _Solution:
    reading: Reading
    flows: Floats  # of the pumps, then of the other links at tanks and reservoirs
    lifts: Floats  # (2, pumps): the heads at suction and discharge


def measured_errors(system: System, operation: Setpoints | None, allowance: Allowance) -> Errors:
    """Measure EPANET's errors under these orders, or with none under the file's own controls."""
    network, errors = system.network, Errors()
    duties = np.array(
        [conduit_of(network.links[x], network.options).typical for x in network.pumps]
    )
    free = np.zeros((system.clock.horizon // network.times.hydraulic_step + 1, len(network.tanks)))
    for now, loose, tight, gifts in _solved_twice(system, operation, allowance):
        ours, exact, pumped = loose.reading, tight.reading, loose.flows[: len(duties)]
        lifts = (loose.lifts - tight.lifts)[:, pumped > STALLED_FLOW].ravel()
        heads = np.r_[ours.pressures - exact.pressures, ours.capped - exact.capped, lifts]
        excess = np.abs(loose.flows - tight.flows).max(initial=0) - SEEPAGE
        free[now // network.times.hydraulic_step] += gifts
        seen = (
            np.abs(heads).max(initial=0),
            excess / np.abs(tight.flows).max(initial=STALLED_FLOW),
            (pumped / duties).max(initial=0),
            free.max(initial=0),
        )
        errors = errors.joined(Errors(1, *map(float, seen)))
    return errors


def _solved_twice(
    system: System, operation: Setpoints | None, allowance: Allowance
) -> Iterator[tuple[int, _Solution, _Solution, Floats]]:
    """Solve each instant at the file's accuracy, then tightly, up to the first fault.

    Two separate runs would drift apart, and so not be compared at the same levels. With each
    instant come the seconds of its flow that each tank then gains for nothing.
    """
    network = system.network
    ends = (x.id for node in (*network.tanks, *network.reservoirs) for x in network.links_at[node])
    floors = system.min_levels + LEVEL_TOLERANCE
    floors = np.where(system.start_levels > floors, floors, -np.inf)
    with opened(network.source, check=False) as project:
        set_solver_options(project, system)
        steering, meter = Steering(project, system, Conditions(operation)), Meter(project, system)
        links = [link_index(project, name) for name in dict.fromkeys((*network.pumps, *ends))]
        pumps = [network.links[name] for name in network.pumps]
        nodes = meter.node_positions((*(x.start for x in pumps), *(x.end for x in pumps)))
        usual = en.getoption(project, en.ACCURACY), en.getoption(project, en.TRIALS)

        def solved(accuracy: float, trials: float) -> _Solution | None:
            allowance.require_time()
            en.setoption(project, en.ACCURACY, accuracy)
            en.setoption(project, en.TRIALS, trials)
            try:
                en.runH(project)
            except Exception:  # the toolkit raises nothing more specific
                return None
            reading = meter.read()
            is_cut_off = reading.pressures.min(initial=0) < -CUT_OFF_PRESSURE
            if not reading.balanced or is_cut_off or (reading.levels < floors).any():
                return None
            flows = np.array([meter.flow(link) for link in links])
            return _Solution(reading, flows, reading.heads[nodes].reshape(2, len(pumps)))

        en.openH(project)
        en.initH(project, en.INITFLOW)
        now = 0
        for _ in range(_MOST_SOLUTIONS):
            steering.before_solving(now)
            loose = solved(*usual)
            tight = loose and solved(_TIGHT_ACCURACY, _TIGHT_TRIALS)
            if not (loose and tight):
                break
            seconds = en.nextH(project)
            yield now, loose, tight, _gifts(system, tight.reading, meter.levels(), seconds)
            now += seconds
            if now >= system.clock.horizon:
                break
        en.closeH(project)


def _gifts(system: System, before: Reading, levels: Floats, seconds: int) -> Floats:
    """Return the seconds of its inflow by which each tank that has just filled was topped up."""
    gifts = np.zeros(len(levels))
    for k, tank in enumerate(system.network.tanks.values()):
        if before.levels[k] < tank.max_level <= levels[k] and before.inflows[k] > STALLED_FLOW:
            room = tank.volume(tank.max_level) - tank.volume(before.levels[k])
            gifts[k] = max(room / before.inflows[k] - seconds, 0)
    return gifts

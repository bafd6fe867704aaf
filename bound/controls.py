"""A zone of the problem, with every way of setting its links."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from consigne.bound.day import Day
from consigne.bound.enclosure.pumps import StandIns
from consigne.bound.enclosure.zones import Zone, possible_settings
from consigne.bound.tuning import TUNING
from consigne.runtime.arrays import Bools, Floats
from consigne.scenarios.duties import Duty
from consigne.scenarios.ends import Ends
from consigne.scenarios.limits.interlocks import Interlocks
from consigne.scenarios.problem import Problem, limits_in
from consigne.subnet_worker.model.groups import PumpGroups
from consigne.subnet_worker.model.identical import identical_links, own_pipes


@dataclass(frozen=True)
class Controls:
    zone: Zone
    settings: Floats  # (controls, the zone's scheduled links)
    allowed: Bools  # (steps, controls)


def zone_controls(day: Day, nodes: set[str], links: set[str], most: int) -> Controls | None:
    """List the ways of setting a zone's links, or return None if there are over `most`."""
    original, piece = day.problem.system, day.system.piece(nodes, links, ())
    own = tuple(name for name in piece.scheduled if name in original.scheduled)
    others = [possible_settings(original, name) for name in piece.scheduled[len(own) :]]
    # EPANET may hold these links in another state than they were ordered to.
    may_disobey = {*original.latching, *original.at_tanks, *day.may_be_held}
    system = replace(piece, scheduled=own)
    limits = [x for x in limits_in(system, day.problem.limits) if not x.ignored_by_bound(system)]
    limits = [x.among({*own} - may_disobey) if isinstance(x, Interlocks) else x for x in limits]
    duties = {
        name: Duty(duty.speeds, forced=() if name in may_disobey else duty.forced)
        for name, duty in day.problem.duties.items()
        if name in own
    }
    problem = Problem(system, Ends((), np.zeros(0), np.zeros(0)), duties, tuple(limits))
    pumps = PumpGroups.of(problem)
    count = pumps.control_count * math.prod(map(len, others))
    if count > most:
        return None
    every = pumps.every_control() if own else np.zeros((1, 0), dtype=np.int64)
    stand_ins = list(_stand_ins(problem)) if count > TUNING.few_controls else []
    for each in stand_ins:
        running = pumps.values(every)[:, [own.index(name) for name in each.pumps]]
        every = every[(np.diff(running, axis=1) <= 0).all(axis=1)]
    steps, rest = range(day.clock.steps), np.array(list(itertools.product(*others)))
    allowed = np.array([(pumps.obeying(every, step) == every).all(axis=1) for step in steps])
    settings = np.repeat(system.settings(pumps.values(every)), len(rest), axis=0)
    settings = np.hstack([settings, np.tile(rest, (len(every), 1))])
    zone = Zone(piece, day.times, stand_ins, shared=_shared(day, links))
    return Controls(zone, settings, allowed.repeat(len(rest), axis=1))


def unlisted_controls(day: Day, nodes: set[str], links: set[str]) -> Controls:
    """Return one control that stands for all: every pump at top speed, and the heads unknown."""
    original, piece = day.problem.system, day.system.piece(nodes, links, ())
    settings = [
        max(possible_settings(original, x) if x in day.unsure else day.problem.duties[x].speeds)
        for x in piece.scheduled
    ]
    zone = Zone(piece, day.times, is_solved=False, shared=_shared(day, links))
    return Controls(zone, np.array([settings]), np.ones((day.clock.steps, 1), dtype=bool))


def _shared(day: Day, links: set[str]) -> list[str]:
    """List the reservoirs that have other links than these."""
    network = day.system.network
    return [x for x in network.reservoirs if any(y.id not in links for y in network.links_at[x])]


def _stand_ins(problem: Problem) -> Iterator[StandIns]:
    system = problem.system
    for names in identical_links(problem, any_pipes=True):
        duties = {problem.duties[name] for name in names}
        if len(names) > 1 and len(duties) == 1 and duties.pop().speeds == (1.0,):
            pipes = {
                x.id: [*own_pipes(system, x, x.start), *own_pipes(system, x, x.end)]
                for x in map(system.network.links.__getitem__, names)
            }
            if found := StandIns.of(system.network, pipes):
                yield found

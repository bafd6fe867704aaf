"""What the bound takes for granted, in words, and the features that would make it wrong."""

from collections.abc import Iterator, Sequence

import numpy as np

from coordinator.bound.children import COST_ERROR, LEVEL_ERROR
from coordinator.bound.day import FREE_SECONDS, Day
from coordinator.bound.relaxed.cover import Cover
from hydraulics.enclosure.boxes import HEAD_ERROR
from hydraulics.enclosure.pumps import MOST_FLOW
from hydraulics.enclosure.zones import flow_error
from hydraulics.errors import listed
from hydraulics.network import Kind
from hydraulics.system import System
from scenarios.model.problem import Problem


def refusal(system: System) -> str | None:
    for link in system.network.links.values():
        losses = [loss for _, loss in link.curve]
        if link.kind == Kind.GPV and (np.diff([0, *losses]) < 0).any():
            return (
                f"Valve {link.id} loses less head at some greater flow, so the flows at given "
                "levels need not be unique, and cannot be enclosed."
            )
    for tank in system.network.tanks.values():
        if (np.diff([volume for _, volume in tank.volumes]) <= 0).any():
            return f"The volume of tank {tank.id} does not rise with its level."
    return None


def assumptions(
    problem: Problem, covers: Sequence[Cover], is_searched: bool, is_checked: bool
) -> Iterator[str]:
    """`is_checked` if there is a feasible schedule, on which the search's stepper was tried."""
    system, day = problem.system, Day(problem)
    yield (
        f"At every instant, EPANET's heads are within {1000 * HEAD_ERROR:g} mm of an exact "
        f"solution and its flows within {100 * flow_error(system):g} %, with every valve and pump "
        f"in the state that those heads call for. No pump passes over {MOST_FLOW:g} times its duty "
        "flow."
    )
    distrusted = sum(cover.distrusted for cover in covers)
    yield (
        "Raising a tank's level lowers no head, and lessens no other tank's inflow. That follows "
        "from the laws of the links, and was checked at the corners of each box of levels. "
        + (
            f"It failed in {distrusted:,}, which kept"
            if distrusted
            else "A box where it failed would have kept"
        )
        + " the wider intervals of a larger box."
    )
    if day.may_fill.any() or day.may_empty.any():
        yield (
            "EPANET fills a tank that is within a second of full. No tank gains more than "
            f"{FREE_SECONDS} s of its flow that way in a hydraulic step."
        )
    for cover in (cover for cover in covers if not cover.zone.is_solved):
        yield (
            f"The links of the zone of {listed(cover.zone.districts.terminals)} can be set in too "
            "many ways to list, so nothing is known of its heads. That weakens the bound greatly."
        )
    if is_searched:
        check = (
            "That was checked on the best schedule then known."
            if is_checked
            else "No feasible schedule was known on which to check that."
        )
        yield (
            f"The exhaustive search steps with Consigne's own hydraulics. They follow EPANET's to "
            f"{1000 * LEVEL_ERROR:g} mm and {100 * COST_ERROR:g} % of cost. {check} The search "
            "leaves out a schedule whose order to close a valve EPANET ignores."
        )
        if day.may_fill.any():
            yield (
                "EPANET rounds the time at which a tank fills to a whole second. The search rounds "
                "it the same way, which fails if it is within round-off of a half second."
            )
    elif ignored := list(_ignored(problem)):
        yield f"It ignores these, which only weakens it: {', '.join(ignored)}."


def _ignored(problem: Problem) -> Iterator[str]:
    system, duties = problem.system, problem.duties.values()
    features = {
        "limits on starts": system.station_starts or any(x.max_starts is not None for x in duties),
        "least runs and rests": any(max(x.min_run, x.min_rest) > 1 for x in duties),
        "the cost of starts": any(duty.start_cost for duty in duties),
        "the demand charge": system.demand_charge,
        "the aquifers' volumes": system.aquifers,
        "limits on flow in pipes and valves": system.flow_limits.keys() - system.network.pumps,
        "when controls and rules act": system.operated,
    }
    return (words for words, applies in features.items() if applies)

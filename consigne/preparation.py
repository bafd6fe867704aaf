"""Everything before the solving: reading, checking, cutting, and what the user should be told."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from consigne.options import Options, resolve
from coordinator.planning import Plan, plan
from hydraulics.reading import read_network
from hydraulics.source import Source
from hydraulics.steppers import beyond_compiled
from scenarios.case import Case, build_case
from scenarios.files import find_scenario
from scenarios.problem import Problem
from scenarios.replanning import Situation
from scenarios.stress import FINE_STEP
from subnet_worker.messages import AGGREGATED, TOTAL

_LISTED = 8


@dataclass(frozen=True)
class Input:
    options: Options
    case: Case
    files: tuple[Path, ...]  # that were read, and must never be written
    file: Source  # the network as the user wrote it; a re-plan's case holds a rewritten one
    aim: Problem  # what is searched for: the case's problem, or one a little stricter
    situation: Situation | None = None
    warnings: tuple[str, ...] = ()


def read_input(given: str | Path, options: Mapping[str, Any]) -> Input:
    scenario = find_scenario(given)
    resolved = resolve(scenario, options)
    case = build_case(network := read_network(scenario.read_network()), resolved.terms)
    tariffs = (resolved.tariff, *(plant.tariff for plant in resolved.plants.values()))
    files = (scenario.origin, scenario.network, *tariffs, resolved.levels, resolved.demand)
    aim = _at_both_steps(case, resolved) if resolved.robust else case.problem
    paths = tuple(path.resolve() for path in files if path)
    return Input(resolved, case, paths, network.source, aim)


def _at_both_steps(case: Case, options: Options) -> Problem:
    """The limits that follow from the file's own operation differ a little at a finer step."""
    ours = case.problem
    if not case.excused and options.end_level != "own":
        return ours
    fine = build_case(ours.system.network.stepped(FINE_STEP), options.terms).problem
    floors = {k: max(v, fine.system.min_pressures[k]) for k, v in ours.system.min_pressures.items()}
    ends = replace(ours.ends, lows=np.maximum(ours.ends.lows, fine.ends.lows))
    return replace(ours, system=replace(ours.system, min_pressures=floors), ends=ends)


def plan_for(source: Input) -> Plan:
    options = source.options
    return plan(
        source.aim,
        options.method,
        options.cut,
        options.parts,
        options.pressure_sides,
        TOTAL if options.thesis_aggregation else AGGREGATED,
    )


def load_compiled_code(say: Callable[[str], None]) -> float:
    """Here, once, so that no actor has to compile. Return the seconds spent compiling."""
    from numba.core import event

    from subnet_worker.actor import load_compiled

    class Announcer(event.Listener):
        began: float | None = None

        def on_start(self, _: object) -> None:
            if self.began is None:
                self.began = time.monotonic()
                say("Compiling the hydraulics. This happens once, and takes about half a minute.")

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", announcer := Announcer()):
        load_compiled()
    return 0.0 if announcer.began is None else time.monotonic() - announcer.began


def listed(names: Sequence[str]) -> str:
    hidden = len(names) - _LISTED
    return ", ".join(names[:_LISTED]) + (f" and {hidden} more" if hidden > 0 else "")


def dropped(case: Case) -> dict[str, list[str]]:
    """For each scheduled link, what used to operate it and no longer does."""
    system, network = case.problem.system, case.problem.system.network
    found: dict[str, list[str]] = {name: [] for name in system.scheduled}
    for name, items in found.items():
        items += [
            f"control {control.number}" for control in network.controls if control.link == name
        ]
        items += [f"its action in rule {rule.id}" for rule in network.rules if name in rule.actions]
        if name in network.pumps and (pattern := network.pumps[name].speed_pattern):
            items.append(f"speed pattern {pattern}")
    return {name: items for name, items in found.items() if items}


def notes(case: Case) -> Iterator[str]:
    system, network = case.problem.system, case.problem.system.network
    if replaced := [f"{name} ({listed(items)})" for name, items in dropped(case).items()]:
        yield f"Dropped, since the schedule replaces them: {listed(replaced)}."
    if case.excused:
        held = [
            f"{name} to {network.units.pressure.show(floor)}"
            for name, floor in case.excused.items()
        ]
        yield (
            "These junctions miss the minimum pressure under the file's own operation, and are "
            f"held to 1 m under their own lowest instead: {listed(held)}."
        )
    if reasons := beyond_compiled(system):
        yield (
            f"The compiled stepper lacks {listed(reasons)}. EPANET does the stepping wherever "
            "that matters, which is slower, so a longer --time-limit may find a cheaper schedule."
        )
    if leaky := [name for name, tank in network.tanks.items() if tank.never_shuts]:
        yield (
            "By round-off, EPANET would not shut these tanks when full, "
            f"so they are never filled past the top: {listed(leaky)}."
        )
    if network.options.pressure_driven:
        yield (
            "The file asks for pressure-driven demand. Schedules must meet all demand, "
            "so it is demand-driven here."
        )

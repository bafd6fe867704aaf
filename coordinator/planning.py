"""From the user's choice of method to a partition, and the kind of DP in each part."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hydraulics.errors import InputError
from partitioning.assembly import partition
from partitioning.cuts import automatic_cuts, given_cuts
from partitioning.parts import Part, Partition
from scenarios.problem import Problem
from subnet_worker.fleet import Fleet
from subnet_worker.messages import AGGREGATED, GRID
from subnet_worker.preselection import MOST_CONTROLS
from subnet_worker.spaces import LEAST_KNOTS

GRID_TANKS = 3  # the most for which a grid is fine enough to be the first choice
MOST_GRID_ROWS = 50_000  # states x controls at one step of the coarsest grid


@dataclass(frozen=True)
class Plan:
    method: str  # never "auto"
    partition: Partition
    part_methods: tuple[str, ...]
    preselect: bool


def plan(
    problem: Problem,
    method: str,
    cuts: Sequence[str],
    parts: int | None,
    pressure_from: Mapping[str, str],
    aggregated: str = AGGREGATED,
) -> Plan:
    system = problem.system
    if method in ("whole", "aggregation"):
        if cuts or (parts or 1) > 1:
            raise InputError(
                f"--method {method} leaves the network uncut, so it takes no --cut or --parts."
            )
        owners = dict.fromkeys(system.network.nodes, 0)
    elif cuts:
        owners = given_cuts(system, cuts)
    else:
        owners = automatic_cuts(system, parts, GRID_TANKS if method == "decomposition" else None)
    pieces = partition(problem, owners, pressure_from)
    kinds = tuple(_kind(part, method, aggregated) for part in pieces.parts)
    cut, gridded = len(pieces.parts) > 1, set(kinds) == {GRID}
    name = (
        ("decomposition" if gridded else "hybrid")
        if cut
        else ("whole" if gridded else "aggregation")
    )
    return Plan(name, pieces, kinds, preselect=method != "whole")


def _kind(part: Part, method: str, aggregated: str) -> str:
    tanks = len(part.problem.ends.tanks)
    if tanks > {"auto": GRID_TANKS, "aggregation": 0, "hybrid": 0}.get(method, tanks):
        return aggregated
    _require_grid(part, method)
    return GRID


def _require_grid(part: Part, method: str) -> None:
    tanks, controls = len(part.problem.system.stores), Fleet.of(part.problem).control_count
    if method != "whole":
        controls = min(controls, MOST_CONTROLS)
    if (rows := LEAST_KNOTS**tanks * controls) > MOST_GRID_ROWS:
        where = "this network" if method == "whole" else part.name
        stores = "tanks and aquifers" if part.problem.system.aquifers else "tanks"
        raise InputError(
            f"--method {method}: a grid DP cannot hold {where}. Its {tanks} {stores}, at only "
            f"{LEAST_KNOTS} levels each, make {LEAST_KNOTS**tanks:,} states; with {controls:,} "
            f"combinations of pumps that is {rows:,} solutions a step, and the limit is "
            f"{MOST_GRID_ROWS:,}. Use --method auto."
        )

"""Why a model fails even with every pump running, as far as one replay and its layout show."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from hydraulics.arrays import Floats
from hydraulics.controls import CLOSED
from hydraulics.epanet.isolated import safe_replay
from hydraulics.epanet.recording import Probes, Replay
from hydraulics.errors import listed
from hydraulics.network import Kind, Link, Network
from hydraulics.system import LEVEL_TOLERANCE, System
from scenarios.model.duties import OFF
from scenarios.model.problem import Problem

_SOURCE = ";source"  # no ID can hold a semicolon


@dataclass(frozen=True)
class Diagnosis:
    causes: tuple[str, ...] = ()
    proved: bool = False  # no schedule at all can be feasible

    @property
    def outlook(self) -> str:
        if self.proved:
            return "No schedule can mend that, so there is no search."
        return "Running every pump is not always the best case, so the search goes on."


def diagnose(problem: Problem, schedule: Floats, flat_out: Replay) -> Diagnosis:
    """Explain the first tank that empties, or junction that is cut off, in a schedule's replay."""
    system, network = problem.system, problem.system.network
    routes = _routes(problem)
    if stranded := [name for name in flat_out.cut_off if not nx.has_path(routes, _SOURCE, name)]:
        return Diagnosis((_stranded(network, routes, stranded),), proved=True)
    floors = system.min_levels + LEVEL_TOLERANCE
    empty = (flat_out.levels < floors) & (system.start_levels > floors) & ~system.underground
    if not (empty.any() or flat_out.cut_off):
        return Diagnosis()
    first = int(empty.any(axis=1).argmax())
    if (empty.any() and flat_out.times[first] <= flat_out.sound_until) or not flat_out.cut_off:
        tank = system.stores[int(empty[first].argmax())].id
        fault = f"tank {tank} is empty at {system.clock.text(flat_out.times[first])}"
        run = safe_replay(system, schedule, Probes(links=tuple(network.pumps)))
        cause = _why_empty(system, routes, tank, run, int(flat_out.times[first]))
    else:
        fault = next(text for text in flat_out.faults if "cut off" in text)
        cause = _why_cut_off(system, routes, flat_out)
    return Diagnosis((f"Even with every pump running, {fault}. The likely cause: {cause}.",))


def _routes(problem: Problem) -> nx.DiGraph:
    """Every way that water could go under any schedule. `_SOURCE` leads to all that can give it."""
    system, network, routes = problem.system, problem.system.network, nx.DiGraph()
    routes.add_nodes_from(network.nodes)
    givers = (
        name
        for name, junction in network.junctions.items()
        if (junction.emitter and network.options.emitter_backflow)
        or any(
            d.flow * x < 0
            for d in junction.demands
            for x in network.patterns.get(d.pattern or "", [1])
        )
    )
    routes.add_edges_from(
        (_SOURCE, node) for node in (*network.reservoirs, *network.tanks, *givers)
    )
    for name, link in network.links.items():
        worked = name in system.changing or (link.pump and link.pump.speed_pattern)
        barred = name in problem.duties and {*problem.duties[name].forced} == {OFF}
        if (worked or link.setting != CLOSED) and not barred:
            routes.add_edge(link.start, link.end)
            if not _is_one_way(link, system):
                routes.add_edge(link.end, link.start)
    return routes


def _is_one_way(link: Link, system: System) -> bool:
    """A pressure valve that is fixed open, or may be, lets water go back."""
    regulates = np.isfinite(link.setting) and link.id not in system.changing
    return link.kind in (Kind.PUMP, Kind.CHECK_VALVE) or (
        link.kind in (Kind.PRV, Kind.PSV) and bool(regulates)
    )


def _stranded(network: Network, routes: nx.DiGraph, junctions: list[str]) -> str:
    district = {junctions[0], *nx.ancestors(routes, junctions[0])}
    barriers = [
        f"{link.kind.value} {name} "
        + ("faces away from it" if routes.has_edge(link.start, link.end) else "is always closed")
        for name, link in network.links.items()
        if (link.start in district) != (link.end in district)
    ]
    others = f" So are {len(junctions) - 1} more junctions." * (len(junctions) > 1)
    return (
        f"Junction {junctions[0]} cannot be supplied, since no open route leads to it from a "
        f"reservoir or a tank: {listed(barriers) or 'it is joined to none'}. It is cut off.{others}"
    )


def _why_cut_off(system: System, routes: nx.DiGraph, run: Replay) -> str:
    network, upstream = system.network, nx.ancestors(routes, run.cut_off[0])
    now = min(int(run.times.searchsorted(run.sound_until)), len(run.times) - 1)
    pumps = zip(network.pumps, run.stalled[now], strict=True)
    if stalled := [k for k, stalls in pumps if stalls and network.links[k].end in upstream]:
        return f"pump {listed(stalled)}, on the way to it, moves no water then"
    settings = zip(system.operated, run.settings[now, len(system.scheduled) :], strict=True)
    if shut := [name for name, setting in settings if setting == CLOSED]:
        return f"a control or a rule has closed {listed(shut)}"
    levels = zip(network.tanks.values(), run.levels[now], strict=False)
    if dry := [t.id for t, x in levels if t.id in upstream and x < t.min_level + LEVEL_TOLERANCE]:
        return f"tank {listed(dry)}, which feeds it, holds no water"
    return "a valve or a timer shuts its only supply, or its demand is more than a valve passes"


def _why_empty(system: System, routes: nx.DiGraph, tank: str, run: Replay, until: int) -> str:
    """Weigh what enters the tank's zone against what leaves it. The replay probes every pump."""
    network, show = system.network, system.network.units.flow.show
    if not nx.ancestors(routes, tank) & {*network.reservoirs}:
        return "no open route leads to it from any reservoir"
    pairs = ((link.start, link.end) for link in network.links.values() if not link.pump)
    mains = nx.Graph(pair for pair in pairs if routes.has_edge(*pair))
    zone = nx.node_connected_component(mains, tank) if tank in mains else {tank}
    links = [network.links[name] for name in network.pumps]
    signs = np.array([(link.end in zone) - (link.start in zone) for link in links])
    shares = run.durations * (run.times < until) / max(until, 1)
    flows, drawn = shares @ run.flows, shares @ run.draws @ [k in zone for k in network.reservoirs]
    supply, boosted = flows[signs > 0].sum() + drawn, flows[signs < 0].sum()
    demands = (
        each for name in zone & {*network.junctions} for each in network.junctions[name].demands
    )
    demand = sum(
        each.flow * shares @ network.multipliers(each.pattern, run.times) for each in demands
    )
    stalls = zip(links, shares @ run.stalled * signs, strict=True)
    if stalled := [link.id for link, share in stalls if share > 0.5]:
        return f"pump {listed(stalled)}, which should feed its zone, moves no water"
    if supply < demand:
        return (
            f"until then its zone takes {show(float(demand), 1)}, and gets only {show(supply, 1)}"
        )
    if supply < demand + boosted:
        boosters = listed([link.id for link, sign in zip(links, signs, strict=True) if sign < 0])
        spare = show(supply - demand, 1)
        return f"pump {boosters} draws {show(boosted, 1)} from its zone, which can spare {spare}"
    return (
        "its zone gets water enough, but too little reaches the tank. It may stand too high, or "
        "behind a narrow main or a valve that is set too low"
    )

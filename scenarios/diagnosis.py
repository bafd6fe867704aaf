"""Why a model fails even with every pump running, as far as a replay and its layout show.

A cause is named only if it was found there.
"""

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass

import networkx as nx
import numpy as np

from consigne.hydraulics.controls import CLOSED
from consigne.hydraulics.epanet.isolated import safe_replay
from consigne.hydraulics.epanet.recording import Probes, Replay
from consigne.hydraulics.epanet.violations import Breach
from consigne.hydraulics.network import PIPES, Junction, Kind, Link, Network
from consigne.hydraulics.system import LEVEL_TOLERANCE, PRESSURE_TOLERANCE, System
from consigne.runtime.arrays import Floats, Ints
from consigne.runtime.errors import listed
from consigne.scenarios.duties import OFF
from consigne.scenarios.problem import Problem

_SOURCE = ";source"  # no ID can hold a semicolon
_NO_SUPPLY = -100.0  # m: lower than any junction that merely stands too high
_FASTEST = 10.0  # m/s: several times what any main is built for


@dataclass(frozen=True)
class Diagnosis:
    causes: tuple[str, ...] = ()
    proved: bool = False  # no schedule at all can be feasible

    @property
    def outlook(self) -> str:
        if self.proved:
            return "No schedule can mend that, so there is no search."
        return "Running every pump is not always the best case, so the search goes on."


def diagnose(
    problem: Problem, schedule: Floats, flat_out: Replay, deadline: float = math.inf
) -> Diagnosis:
    """Explain the first tank that empties, or junction that is cut off, in a schedule's replay."""
    system, network = problem.system, problem.system.network
    # A junction with a very small demand is cut off at a pressure that is merely too low.
    pressures = zip(system.min_pressures.items(), flat_out.lowest_pressures, strict=True)
    low = [name for (name, least), lowest in pressures if lowest < least - PRESSURE_TOLERANCE]
    failing = [
        k for k in dict.fromkeys((*flat_out.cut_off, *low)) if network.junctions[k].has_demand
    ]
    _, why = never_supplied(problem, failing)
    if why:
        return Diagnosis((why,), proved=True)
    routes = _routes(problem)
    floors = system.min_levels + LEVEL_TOLERANCE
    empty = (flat_out.levels < floors) & (system.start_levels > floors) & ~system.underground
    if not (empty.any() or flat_out.cut_off):
        return Diagnosis()
    first = int(empty.any(axis=1).argmax())
    if (empty.any() and flat_out.times[first] <= flat_out.sound_until) or not flat_out.cut_off:
        tank, time = system.stores[int(empty[first].argmax())].id, int(flat_out.times[first])
        fault = f"tank {tank} is empty at {system.clock.text(time)}"
        run = safe_replay(system, schedule, Probes(links=tuple(network.pumps)), deadline)
        cause = _why_empty(system, routes, tank, run, time) if run.times[-1] >= time else None
    else:
        fault = next(each.text for each in flat_out.faults if each.kind == Breach.CUT_OFF)
        cause = _why_cut_off(system, routes, flat_out.cut_off[0], schedule, deadline)
    finding = f"Even with every pump running, {fault}."
    return Diagnosis((f"{finding} {cause}." if cause else finding,))


def never_supplied(problem: Problem, junctions: Collection[str]) -> tuple[list[str], str]:
    """Return those of these junctions that no route can ever lead to, and words that say why."""
    if not junctions:
        return [], ""
    routes = _routes(problem)
    supplied = nx.descendants(routes, _SOURCE)
    found = [name for name in junctions if name not in supplied]
    return found, _stranded(problem.system.network, routes, found) if found else ""


def _routes(problem: Problem) -> nx.DiGraph:
    """Map every way that water could go under any schedule, from `_SOURCE` outward."""
    system, network, routes = problem.system, problem.system.network, nx.DiGraph()
    routes.add_nodes_from(network.nodes)
    givers = [name for name, each in network.junctions.items() if _may_give(network, each)]
    for node in (*network.reservoirs, *network.tanks, *givers):
        routes.add_edge(_SOURCE, node)
    for name, link in network.links.items():
        worked = name in system.changing or (link.pump and link.pump.speed_pattern)
        barred = name in problem.duties and {*problem.duties[name].forced} == {OFF}
        if (worked or link.setting != CLOSED) and not barred:
            routes.add_edge(link.start, link.end)
            if not _is_one_way(link, system):
                routes.add_edge(link.end, link.start)
    return routes


def _may_give(network: Network, junction: Junction) -> bool:
    if junction.emitter and network.options.emitter_backflow:
        return True
    factors = network.patterns.get
    return any(d.flow * x < 0 for d in junction.demands for x in factors(d.pattern or "", [1]))


def _is_one_way(link: Link, system: System) -> bool:
    """Say whether a link bars all flow back. A pressure valve that may be fixed open does not."""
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
    others = f" So are these: {listed(junctions[1:])}." if junctions[1:] else ""
    return (
        f"Junction {junctions[0]} cannot be supplied, since no open route leads to it from a "
        f"reservoir or a tank: {listed(barriers) or 'it is joined to none'}. It is cut off.{others}"
    )


def _why_cut_off(
    system: System, routes: nx.DiGraph, junction: str, schedule: Floats, deadline: float
) -> str | None:
    """Find the links across which the head is lost on the way to a junction, and say why it is."""
    network = system.network
    upstream = {junction, *nx.ancestors(routes, junction)} - {_SOURCE}
    links = [x for x in network.links.values() if x.start in upstream or x.end in upstream]
    nodes = tuple(dict.fromkeys(node for link in links for node in (link.start, link.end)))
    run = safe_replay(system, schedule, Probes(nodes, tuple(x.id for x in links)), deadline)
    pressures = run.heads[:, nodes.index(junction)] - network.junctions[junction].elevation
    if pressures.min() >= _NO_SUPPLY:
        return None
    now = int(np.argmax(pressures < _NO_SUPPLY))
    heads = dict(zip(nodes, run.heads[now].tolist(), strict=True))
    flows = {link.id: flow for link, flow in zip(links, run.flows[now].tolist(), strict=True)}
    # EPANET passes the whole demand through whatever is in the way, at an absurd loss of head.
    behind, waiting, barriers = {junction}, [junction], []
    while waiting:
        node = waiting.pop()
        for link in network.links_at[node]:
            other = link.other_end(node)
            if other not in upstream or other in behind:
                continue
            if heads[other] - heads[node] > -pressures[now] / 2:
                barriers.append((link, other))
            else:
                behind.add(other)
                waiting.append(other)
    levels = dict(zip(network.tanks, run.levels[now].tolist(), strict=False))
    found = [
        _obstacle(system, link, feeder, flows[link.id], levels.get(feeder))
        for link, feeder in barriers
    ]
    if found:
        return f"On the way to it, {listed(found)}"
    # The loss is shared among several links.
    return _bottleneck(system, routes, junction, [*network.reservoirs, *network.tanks])


def _obstacle(system: System, link: Link, feeder: str, flow: float, level: float | None) -> str:
    """Say how a link holds water back from `feeder`, whose level is given if it is a tank."""
    network, name = system.network, f"{link.kind.value} {link.id}"
    if level is not None and level < network.tanks[feeder].min_level + LEVEL_TOLERANCE:
        return f"tank {feeder} holds no water"
    if flow and link.kind in PIPES:
        return f"{_sized(network, link)} is too narrow for {network.units.flow.show(abs(flow))}"
    if flow:
        return f"{name} cannot pass {network.units.flow.show(abs(flow))}"
    if link.pump:
        return f"{name} moves no water"
    if link.id in system.changing and link.id not in system.scheduled:
        return f"{name}, which the file's controls or rules work, is closed"
    return f"{name} is closed"


def _sized(network: Network, pipe: Link) -> str:
    unit = network.units.diameter
    return f"pipe {pipe.id} ({pipe.diameter / unit.si:g} {unit.name} across)"


def _bottleneck(system: System, routes: nx.DiGraph, node: str, sources: list[str]) -> str | None:
    """Name the narrowest pipe on the way to a node, if it cannot carry what only it can bring."""
    network, ways = system.network, routes.copy()
    ways.remove_edges_from((_SOURCE, tank) for tank in network.tanks if tank not in sources)
    if not nx.has_path(ways, _SOURCE, node):
        return None
    pipes = []
    for start, end in itertools.pairwise(nx.shortest_path(ways, _SOURCE, node)[1:]):
        joining = [link for link in network.links_at[start] if link.other_end(start) == end]
        if len(joining) == 1 and joining[0].kind in PIPES:
            pipes.append(joining[0])
    if not pipes:
        return None
    pipe, supplied = min(pipes, key=lambda link: link.diameter), nx.descendants(ways, _SOURCE)
    ways.remove_edges_from([(pipe.start, pipe.end), (pipe.end, pipe.start)])
    beyond = supplied - nx.descendants(ways, _SOURCE)
    slots = np.arange(0, system.clock.horizon, system.clock.slot)
    demand = float(_demand(network, beyond, slots).mean())
    if node not in beyond or demand < _FASTEST * math.pi * pipe.diameter**2 / 4:
        return None
    return (
        f"Its water must all pass {_sized(network, pipe)}, which is too narrow for the "
        f"{network.units.flow.show(demand)} that are used beyond it"
    )


def _demand(network: Network, nodes: set[str], times: Ints) -> Floats:
    """Sum the m3/s that these nodes take at each of these times."""
    total = np.zeros(len(times))
    for name, junction in network.junctions.items():
        for demand in junction.demands if name in nodes else ():
            total += demand.flow * network.multipliers(demand.pattern, times)
    return total


def _why_empty(system: System, routes: nx.DiGraph, tank: str, run: Replay, until: int) -> str:
    """Weigh what enters the tank's zone against what leaves it. The replay probes every pump."""
    network, show = system.network, system.network.units.flow.show
    if nx.ancestors(routes, tank).isdisjoint(network.reservoirs):
        return "No open route leads to it from any reservoir"
    if narrow := _bottleneck(system, routes, tank, list(network.reservoirs)):
        return narrow
    pairs = ((link.start, link.end) for link in network.links.values() if not link.pump)
    mains = nx.Graph(pair for pair in pairs if routes.has_edge(*pair))
    zone = nx.node_connected_component(mains, tank) if tank in mains else {tank}
    links = [network.links[name] for name in network.pumps]
    signs = np.array([(link.end in zone) - (link.start in zone) for link in links])
    shares = run.durations * (run.times < until) / max(until, 1)
    flows, drawn = shares @ run.flows, shares @ run.draws @ [k in zone for k in network.reservoirs]
    supply, boosted = flows[signs > 0].sum() + drawn, flows[signs < 0].sum()
    demand = float(shares @ _demand(network, zone, run.times))
    stalls = zip(links, shares @ run.stalled * signs, strict=True)
    if stalled := [link.id for link, share in stalls if share > 0.5]:
        return f"Until then, pump {listed(stalled)}, which should feed its zone, is mostly stalled"
    if supply < demand:
        return f"Until then, its zone takes {show(demand, 1)}, and gets only {show(supply, 1)}"
    if supply < demand + boosted:
        boosters = listed([link.id for link, sign in zip(links, signs, strict=True) if sign < 0])
        return (
            f"Until then, pump {boosters} draws {show(boosted, 1)} from its zone, which can spare "
            f"{show(supply - demand, 1)}"
        )
    return (
        f"Until then, its zone gets {show(supply, 1)} for a demand of {show(demand + boosted, 1)}, "
        "but the water does not stay in this tank"
    )

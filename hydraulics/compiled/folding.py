"""Making the network smaller without changing its answers.

A dead-end branch carries a known flow, so it folds into a demand and limits of head at its root.
Pipes in series through a bare junction become one.
"""

from dataclasses import dataclass, replace

import numpy as np

from consigne.hydraulics.compiled import tables
from consigne.hydraulics.compiled.conduits import Conduit, conduit_of, emitter_of
from consigne.hydraulics.controls import OPEN
from consigne.hydraulics.epanet.violations import Breach
from consigne.hydraulics.network import Kind, Network
from consigne.hydraulics.stepping import PRESSURE_SLACK
from consigne.hydraulics.system import System
from consigne.runtime.arrays import Floats, Ints

OUTLET = ";outlet"  # ends the name of an emitter's outlet, since no ID can hold a semicolon


@dataclass(frozen=True)
class Skeleton:
    """The folded network. Each array has a value per period."""

    conduits: list[Conduit]
    demands: dict[str, Floats]  # the junctions that remain
    fixed_heads: dict[str, Floats]  # reservoirs, and emitters' outlets
    least_heads: dict[str, Floats]
    most_heads: dict[str, Floats]


def fold(system: System, times: Ints) -> Skeleton:
    """Fold the system into its skeleton, for periods that begin at `times`."""
    network = system.network
    factors = {name: network.multipliers(name, times) for name in (None, *network.patterns)}
    ones = factors[None]
    demands = {
        name: sum((demand.flow * factors[demand.pattern] for demand in junction.demands), 0 * ones)
        for name, junction in network.junctions.items()
    }
    fixed = {name: node.head * factors[node.pattern] for name, node in network.reservoirs.items()}
    least = {
        name: (network.junctions[name].elevation + pressure - PRESSURE_SLACK) * ones
        for name, pressure in system.min_pressures.items()
    }
    most = {
        name: (network.junctions[name].elevation + pressure + PRESSURE_SLACK) * ones
        for name, pressure in system.max_pressures.items()
    }
    conduits = _conduits(system)
    for junction in network.junctions.values():
        if junction.emitter:
            outlet = junction.id + OUTLET
            conduits.append(emitter_of(junction, outlet, network.options))
            fixed[outlet] = junction.elevation * ones
    kept = {
        *system.ports,
        *(waste.asset for waste in system.wastes if waste.kind == Breach.LOST_WATER),
        *(name for name, node in network.junctions.items() if node.emitter or any(node.leakage)),
        *(control.node for control in system.controls if control.node),
        *(node for rule in system.rules for node in rule.nodes),
    }
    graph = _Graph(network, Skeleton(conduits, demands, fixed, least, most), kept)
    graph.fold_branches()
    graph.join_series()
    return replace(graph.skeleton, conduits=list(graph.conduits.values()))


def _conduits(system: System) -> list[Conduit]:
    network = system.network
    operated = {*system.changing, *(link for rule in system.rules for link in rule.links)}
    conduits = []
    for link in network.links.values():
        conduit = conduit_of(link, network.options)
        at_store = link.start not in network.junctions or link.end not in network.junctions
        metered = at_store or link.id in system.flow_limits
        plain = link.kind == Kind.PIPE and link.setting == OPEN and link.id not in operated
        conduits.append(replace(conduit, link=None) if plain and not metered else conduit)
    return conduits


class _Graph:
    def __init__(self, network: Network, skeleton: Skeleton, kept: set[str]) -> None:
        """Index the skeleton's conduits. `kept` are the junctions whose own heads are needed."""
        self.skeleton, self.kept = skeleton, kept
        self.conduits = dict(enumerate(skeleton.conduits))
        self.at: dict[str, list[int]] = {
            name: [] for name in (*network.nodes, *skeleton.fixed_heads)
        }
        for k, conduit in self.conduits.items():
            self.at[conduit.start].append(k)
            self.at[conduit.end].append(k)

    def _foldable(self, node: str, degree: int) -> bool:
        """Say whether a node is an ordinary junction of this many pipes, all with a power law."""
        return (
            node in self.skeleton.demands
            and node not in self.kept
            and len(self.at[node]) == degree
            and all(self.conduits[k].law == tables.PIPE for k in self.at[node])
        )

    def _keeps_its_head(self, node: str) -> bool:
        """Say whether a junction of two pipes keeps its least head whenever its neighbours do."""
        least, pipes = self.skeleton.least_heads, [self.conduits[k] for k in self.at[node]]
        if node not in least:
            return True
        ends = [pipe.other_end(node) for pipe in pipes if not pipe.link]
        return len(ends) == 2 and all(
            (least.get(end, -np.inf) >= least[node]).all() for end in ends
        )

    def fold_branches(self) -> None:
        demands = self.skeleton.demands
        limits = (self.skeleton.least_heads, np.maximum), (self.skeleton.most_heads, np.minimum)
        waiting = list(demands)
        while waiting:
            leaf = waiting.pop()
            if not self._foldable(leaf, 1) or self.conduits[self.at[leaf][0]].link:
                continue
            k = self.at[leaf].pop()
            pipe, flow = self.conduits.pop(k), demands.pop(leaf)
            root = pipe.other_end(leaf)
            self.at[root].remove(k)
            if root in demands:
                demands[root] = demands[root] + flow
            for heads, stricter in limits:
                if leaf in heads:
                    limit = heads.pop(leaf) + pipe.loss(flow)
                    heads[root] = stricter(heads.get(root, limit), limit)
            waiting.append(root)

    def join_series(self) -> None:
        demands = self.skeleton.demands
        for node in list(demands):
            if (
                not self._foldable(node, 2)
                or not self._keeps_its_head(node)
                or node in self.skeleton.most_heads
                or demands[node].any()
            ):
                continue
            absorbed, kept = sorted(self.at[node], key=lambda k: self.conduits[k].link is not None)
            pipe, joined = self.conduits[absorbed], self.conduits[kept]
            far = pipe.other_end(node)
            if pipe.link or far == joined.other_end(node):
                continue
            self.conduits[kept] = replace(
                joined,
                start=far if joined.start == node else joined.start,
                end=far if joined.end == node else joined.end,
                resistance=joined.resistance + pipe.resistance,
                minor=joined.minor + pipe.minor,
                typical=min(joined.typical, pipe.typical),
            )
            self.at[far][self.at[far].index(absorbed)] = kept
            del self.conduits[absorbed], demands[node]
            self.skeleton.least_heads.pop(node, None)

"""Interaction prediction (Joalland 1978, III-3): one sweep over the parts at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from coordinator.exchange import COST_TOLERANCE, Mismatch, answered, relaxed, share
from coordinator.executor import Executor
from coordinator.messages import JACOBI, Settings
from hydraulics.arrays import Floats
from partitioning.parts import Partition
from subnet_worker.messages import Exchange, Reply, Request
from subnet_worker.outlook import Outlook

_DECAY = 0.7  # the weight of the k-th answer is 1 / k^0.7, unless the user fixes it


@dataclass(frozen=True)
class Sweep:
    outlooks: tuple[Outlook, ...]
    storage_costs: tuple[Floats, ...]
    cost: float
    mismatch: Mismatch
    settled: bool  # the stop test passed


def turns(partition: Partition, scheme: str) -> list[list[int]]:
    """The parts that work together. In Gauss-Seidel, those that share no interface."""
    parts = range(len(partition.parts))
    if scheme == JACOBI:
        return [list(parts)]
    graph = nx.Graph(
        (interface.pressure_part, interface.flow_part) for interface in partition.interfaces
    )
    graph.add_nodes_from(parts)
    colours = nx.greedy_color(graph, lambda graph, colours: parts)
    return [
        [part for part in parts if colours[part] == c] for c in range(max(colours.values()) + 1)
    ]


class Prediction:
    def __init__(
        self,
        partition: Partition,
        executor: Executor,
        settings: Settings,
        first: Exchange,
        costs: Sequence[float] = (),
    ) -> None:
        """`costs` are those of any sweeps that led to `first`."""
        self._partition, self._executor, self._settings = partition, executor, settings
        self._turns = turns(partition, settings.scheme)
        self.exchange = self._allowed(first)
        self._costs = list(costs)

    def sweep(self, request: Callable[[int, Exchange], Request]) -> Sweep:
        """`request` makes a part's request from its share of the predictions."""
        parts, settings = self._partition.parts, self._settings
        weight = settings.relaxation or (len(self._costs) + 1) ** -_DECAY
        exchange = answers = self.exchange
        replies: dict[int, Reply] = {}
        for turn in self._turns:
            replies |= self._executor.solve(
                {k: request(k, share(exchange, parts[k])) for k in turn}
            )
            for k in turn:
                answers = answered(answers, parts[k], replies[k].exchange, settings.smoothing)
            answers = self._allowed(answers)
            exchange = relaxed(self.exchange, answers, weight)
        mismatch, self.exchange = Mismatch.between(self.exchange, answers), exchange
        cost = sum(replies[k].cost for k in range(len(parts)))
        steady = bool(self._costs) and abs(cost - self._costs[-1]) <= COST_TOLERANCE * abs(cost)
        self._costs.append(cost)
        settled = not self._partition.interfaces or (steady and mismatch.size <= 1)
        outlooks, curves = zip(
            *((reply.outlook, reply.storage_costs) for _, reply in sorted(replies.items())),
            strict=True,
        )
        return Sweep(outlooks, curves, cost, mismatch, settled)

    def _allowed(self, exchange: Exchange) -> Exchange:
        """Less what a study has turned off."""
        zeros = np.zeros_like(exchange.flow)
        if not self._settings.prices:
            exchange = replace(exchange, flow_price=zeros, head_price=zeros)
        return exchange if self._settings.slopes else replace(exchange, slope=zeros)

    def anchor(self, flow: Floats, head: Floats, weight: float) -> None:
        """Move the predictions toward what a schedule really does at the interfaces."""
        self.exchange = relaxed(self.exchange, replace(self.exchange, flow=flow, head=head), weight)

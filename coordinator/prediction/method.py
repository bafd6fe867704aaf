"""The choices that make one variant of interaction prediction."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import networkx as nx

from coordinator.messages import JACOBI, Settings
from coordinator.prediction import stop_tests, update_rules
from coordinator.prediction.tuning import TUNING
from coordinator.prediction.variables import SweepRecord, smoothed
from hydraulics.runtime.variants import variant
from partitioning.parts import Part, Partition
from subnet_worker.messages import InterfaceVariables


@dataclass(frozen=True)
class Method:
    parts: tuple[Part, ...]
    groups: list[list[int]]  # of parts that solve at the same time, in the order of a sweep
    update: Callable[[Sequence[SweepRecord], float], InterfaceVariables]
    stop_test: Callable[[Sequence[SweepRecord]], bool]
    settings: Settings
    first_sweep: int = 1  # its number, which is higher if the predictions come from earlier sweeps

    @staticmethod
    def of(partition: Partition, settings: Settings, first_sweep: int = 1) -> "Method":
        return Method(
            partition.parts,
            sweep_groups(partition, settings.scheme),
            variant(update_rules, settings.update_rule, "--update-rule").update,
            variant(stop_tests, settings.stop_test, "--stop-test").passes,
            settings,
            first_sweep,
        )

    def relaxation(self, sweep: int, proximal: bool = False) -> float:
        """The weight of this sweep's answers, against the predictions that they replace."""
        if not self.settings.coordination:
            return 0.0
        usual = TUNING.proximal_relaxation if proximal else sweep**-TUNING.decay
        return self.settings.relaxation or usual

    def filtered(self, answer: InterfaceVariables) -> InterfaceVariables:
        return self.allowed(answer.map(smoothed) if self.settings.smoothing else answer)

    def allowed(self, variables: InterfaceVariables) -> InterfaceVariables:
        """Set to zero what a study has turned off."""
        zeros = 0 * variables.flow
        if not (self.settings.prices and self.settings.coordination):
            variables = replace(variables, flow_price=zeros, head_price=zeros)
        return variables if self.settings.slopes else replace(variables, slope=zeros)


def sweep_groups(partition: Partition, scheme: str) -> list[list[int]]:
    """All the parts for Jacobi; for Gauss-Seidel, colour classes, which share no interface."""
    parts = range(len(partition.parts))
    if scheme == JACOBI:
        return [list(parts)]
    graph = nx.Graph((each.pressure_part, each.flow_part) for each in partition.interfaces)
    graph.add_nodes_from(parts)
    colours = nx.greedy_color(graph, lambda graph, colours: parts)
    return [[k for k in parts if colours[k] == c] for c in range(max(colours.values()) + 1)]

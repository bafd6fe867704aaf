"""Interaction prediction (Joalland 1978, III-3): the iteration that makes the parts agree."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Protocol

from consigne.coordinator.prediction.method import Method
from consigne.coordinator.prediction.variables import Sweep, SweepRecord, with_answers, with_rows
from consigne.subnet_worker.messages import InterfaceVariables, Reply


class Solvers(Protocol):
    """The parts, as the iteration needs them."""

    @property
    def is_proximal(self) -> bool:
        """Say whether a proximal term holds the parts near one schedule in this sweep."""

    def anchored(self, predicted: InterfaceVariables) -> InterfaceVariables:
        """Return the predictions for this sweep, which may lean on a known schedule."""

    def solve(self, group: Sequence[int], predicted: InterfaceVariables) -> dict[int, Reply]:
        """Have these parts solve their own dynamic programs (equations 49 and 50)."""


def coordinate(solvers: Solvers, method: Method, predicted: InterfaceVariables) -> Iterator[Sweep]:
    """Yield one sweep over the parts after another, for as long as the caller asks."""
    history, replies = list[SweepRecord](), dict[int, Reply]()
    record = SweepRecord(predicted, predicted, 0.0)
    for sweep in itertools.count(method.first_sweep):
        predicted = solvers.anchored(predicted)
        for group in method.groups:  # Jacobi has one group, and Gauss-Seidel several
            replies |= solvers.solve(group, predicted)
            parts = [method.parts[part] for part in group]
            # They answer with their flows, heads and marginal costs (equations 43 to 48).
            answers = [method.smoothed(replies[part].variables) for part in group]
            record = SweepRecord(
                predicted=with_rows(record.predicted, parts, predicted),
                response=with_answers(record.response, parts, answers),
                cost=sum(each.cost for each in replies.values()),
                sweep=sweep,
                group=tuple(group),
            )
            updated = method.update([*history, record], solvers.is_proximal)
            predicted = with_rows(predicted, parts, updated)  # which the next group sees
        history.append(record)
        in_order = tuple(replies[part] for part in sorted(replies))
        yield Sweep(in_order, record, predicted, passed=method.passes(history))

"""Interaction prediction (Joalland 1978, III-3): the iteration that makes the parts agree."""

import itertools
from collections.abc import Callable, Iterator, Sequence

from coordinator.prediction.method import Method
from coordinator.prediction.variables import Sweep, SweepRecord, with_answers
from subnet_worker.messages import InterfaceVariables, Reply

# Has these parts solve their own dynamic programs against these predictions (equations 49, 50).
SolveParts = Callable[[Sequence[int], InterfaceVariables], dict[int, Reply]]


def coordinate(
    solve: SolveParts,
    method: Method,
    predicted: InterfaceVariables,
    anchored: Callable[[InterfaceVariables], InterfaceVariables] = lambda predicted: predicted,
) -> Iterator[Sweep]:
    """Yield one sweep over the parts after another, for as long as the caller asks.

    `anchored` lets the caller move the predictions before each sweep.
    """
    history: list[SweepRecord] = []
    for k in itertools.count(method.first_sweep):
        predicted = anchored(predicted)
        current, response, replies = predicted, predicted, dict[int, Reply]()
        for group in method.groups:  # Jacobi has one group, and Gauss-Seidel several
            replies |= solve(group, current)
            parts = [method.parts[part] for part in group]
            # Their flows, heads and marginal costs (equations 43 to 48).
            answers = [method.filtered(replies[part].variables) for part in group]
            response = with_answers(response, parts, answers)
            cost, sharp = sum(each.cost for each in replies.values()), replies[group[0]].proximal
            record = SweepRecord(predicted, response, cost, method.settings.sharpens and not sharp)
            updated = method.update([*history, record], method.relaxation(k, sharp))
            # The next group sees what this one has answered.
            current = with_answers(current, parts, [updated.at(part.interfaces) for part in parts])
        history.append(record)
        predicted = updated
        in_order = tuple(replies[part] for part in sorted(replies))
        yield Sweep(in_order, record, predicted, converged=method.stop_test(history))

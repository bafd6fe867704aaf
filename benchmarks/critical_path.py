"""The share of a run that no number of cores would shorten.

The run is inline, on one core. Wherever it does in turn what could be done at once, only the
longest piece counts. Messages are taken to cost nothing.
"""

import contextlib
import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any
from unittest import mock

from coordinator.coordinator import Coordinator
from coordinator.executor import InlineExecutor


@dataclass
class Savings:
    """The seconds that unlimited cores would have taken off the iterations."""

    seconds: float = 0.0

    def at_once(self, tasks: Iterable[Callable[[], Any]]) -> list[Any]:
        results, spans = [], [0.0]
        for task in tasks:
            began = time.monotonic() - self.seconds
            results.append(task())
            spans.append(time.monotonic() - self.seconds - began)
        self.seconds += sum(spans) - max(spans)
        return results


@contextlib.contextmanager
def counted() -> Iterator[Savings]:
    savings, finish = Savings(), Coordinator._finish

    def shares(work: Callable[[slice], Any], edges: Sequence[int]) -> list[Any]:
        return savings.at_once(partial(work, slice(*pair)) for pair in itertools.pairwise(edges))

    def parts(ask: Callable[..., dict[int, Any]]) -> Callable[..., dict[int, Any]]:
        def each(executor: InlineExecutor, requests: Mapping[int, Any]) -> dict[int, Any]:
            found = savings.at_once(partial(ask, executor, {k: r}) for k, r in requests.items())
            return {k: reply for one in found for k, reply in one.items()}

        return each

    def uncounted(coordinator: Coordinator, deadline: float) -> None:
        before = savings.seconds
        finish(coordinator, deadline)
        savings.seconds = before

    with (
        mock.patch("hydraulics.compiled.stepper.over_shares", shares),
        mock.patch("subnet_worker.beam.over_shares", shares),
        mock.patch.object(Coordinator, "_finish", uncounted),
        mock.patch.multiple(
            InlineExecutor,
            solve=parts(InlineExecutor.solve),
            revise=parts(InlineExecutor.revise),
            both=lambda _, *tasks: savings.at_once(tasks),
        ),
    ):
        yield savings

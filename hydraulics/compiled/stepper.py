"""The compiled stepper's Python face."""

import functools
import itertools
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from hydraulics.arrays import Floats
from hydraulics.compiled.kernel import advance
from hydraulics.compiled.laws import SHUT_CONDUCTANCE
from hydraulics.compiled.layout import lay_out
from hydraulics.compiled.tables import DEVICE, LINK, TANK, Jobs, Model, Period, Work
from hydraulics.stepping import NO_BOUNDARY, Boundary, Outcome
from hydraulics.system import System

_SECONDS_PER_LINK = 2.5e-8  # for one solution in one lane
_FIXED_LINKS = 12  # the work of a solution that does not grow with the network, in links
_LEAST_SHARE = 64  # rows; each share of a batch starts cold
_SHARE_SECONDS = 4e-4  # less work than this is not worth a thread
_MOST_SHARES = 8


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(cores(), _MOST_SHARES), thread_name_prefix="stepper")


def load_kernel() -> None:
    """Compile the kernel, or load it from the cache, for the only types that it ever takes."""
    wholes, row, rows = np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0))
    records = np.zeros(0, LINK), np.zeros(0, DEVICE), np.zeros(0, TANK)
    model = Model(*records, rows, wholes, wholes, 0, wholes, wholes, wholes, 0.0, 0.0, 0.0, 0.0)
    jobs = Jobs(rows, rows, rows, rows, *Outcome.blank(rows, 0, 0).columns())
    arguments = (
        model,
        Period(0.0, 0.0, row, row, row, row, row, row),
        jobs,
        Work.for_model(model, 0),
    )
    advance.compile(tuple(map(numba.typeof, arguments)))  # type: ignore[attr-defined]


class CompiledStepper:
    def __init__(self, system: System) -> None:
        self.system = system
        self._layout = lay_out(system)
        self._scratch = threading.local()
        size = len(self._layout.model.links) + _FIXED_LINKS
        self.effort = _SECONDS_PER_LINK * size * (1 + system.solutions_per_step)

    def step(
        self, step: int, levels: Floats, values: Floats, boundary: Boundary = NO_BOUNDARY
    ) -> Outcome:
        size, ports = len(levels), len(self.system.ports)
        outcome = Outcome.blank(levels, ports, len(self.system.network.reservoirs))
        if not size:
            return outcome
        conductance = np.maximum(boundary.conductance, SHUT_CONDUCTANCE)
        inputs = (
            self.system.settings(values),
            *(
                np.broadcast_to(x, (size, ports))
                for x in (boundary.flow, boundary.head, conductance)
            ),
        )
        jobs = Jobs(*(np.array(x, dtype=float, order="C") for x in inputs), *outcome.columns())
        # The shares follow from the batch alone, so the outcome does not depend on the cores.
        most = min(size / _LEAST_SHARE, size * self.effort / _SHARE_SECONDS, _MOST_SHARES)
        if most < 2:
            self._run(step, jobs)
        else:
            edges = np.linspace(0, size, 2 ** int(np.log2(most)) + 1).astype(int)
            shares = (Jobs(*(x[a:b] for x in jobs)) for a, b in itertools.pairwise(edges))
            list(_threads().map(functools.partial(self._run, step), shares))
        start, end = self.system.clock.span(step)
        outcome.port_flows[:] /= end - start
        outcome.port_heads[:] /= end - start
        return outcome

    def _run(self, step: int, jobs: Jobs) -> None:
        if not hasattr(self._scratch, "work"):
            self._scratch.work = Work.for_model(self._layout.model, self._layout.nodes)
        for period in self._layout.periods[step]:
            advance(self._layout.model, period, jobs, self._scratch.work)

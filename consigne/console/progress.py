"""Progress on standard error: one live line on a terminal, plain lines in a pipe."""

import contextlib
import time
from collections.abc import Iterator

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from consigne.coordinator.messages import Iteration, Job, Progress
from consigne.hydraulics.units import Unit
from consigne.listener import Listener


class _Lines(Listener):
    def __init__(self, console: Console) -> None:
        self._console, self._shown, self._coupled = console, 0, False
        self._told = 0
        self._span = (time.monotonic(), float("inf"))

    def say(self, message: str) -> None:
        self._console.print(Text(message), soft_wrap=True)

    def status(self, message: str) -> None:
        self.say(message)

    def begin(self, job: Job, executor: str, deadline: float) -> None:
        decomposition, self._shown = job.decomposition, len(job.start.iterations)
        parts = len(decomposition.partition.parts)
        self._coupled = bool(decomposition.partition.interfaces)
        self._length = job.problem.system.network.units.length
        self._span = (time.monotonic(), deadline)
        where = "as Ray actors" if executor == "ray" else "in this process"
        self.say(
            f"Solving {'the whole network' if parts == 1 else f'{parts} parts'} {where} "
            f"({decomposition.method})"
            + f", on from iteration {self._shown}" * (self._shown > 0)
            + "."
        )

    def update(self, progress: Progress) -> None:
        for incident in progress.incidents[self._told :]:
            self._told += 1
            self.say(incident)
        self._shown = self._shown if len(progress.iterations) >= self._shown else 0
        for record in progress.iterations[self._shown :]:
            self._shown += 1
            best = (
                "none feasible yet" if record.best_cost is None else f"best {record.best_cost:,.2f}"
            )
            found = f"{record.cost:,.2f}{'' if record.feasible else ' (infeasible)'}"
            mismatch = _mismatch(record, self._length) if self._coupled else ""
            self.status(f"Iteration {self._shown}: {found}, {best}{_gap(progress)}{mismatch}")
        if progress.stop_reason and not progress.finished:
            doing = "Raising the bound" if progress.polished else "Polishing"
            self.status(doing + _gap(progress))


def _mismatch(record: Iteration, length: Unit) -> str:
    flow, head, price = record.flow_mismatch, record.head_mismatch, record.price_mismatch
    return f"; mismatch of flow {flow:.0%}, head {length.show(head)}, price {price:.0%}"


def _gap(progress: Progress) -> str:
    verdict = progress.best.verdict
    if not progress.bound or (bound := progress.bound.beside(verdict)).cost is None:
        return ""
    gap = bound.gap(verdict.cost) if verdict.feasible else None
    return f", bound {bound.cost:,.2f}" + ("" if gap is None else f", gap {gap:.1%}")


class _LiveLine(_Lines):
    _status = "Reading"

    def status(self, message: str) -> None:
        self._status = message

    def begin(self, job: Job, executor: str, deadline: float) -> None:
        super().begin(job, executor, deadline)
        self.status("Starting")

    def __rich__(self) -> Table:
        (start, end), now = self._span, time.monotonic()
        row = Table.grid(padding=(0, 1))
        bar = ProgressBar(total=1, completed=(now - start) / max(end - start, 1e-9), width=12)
        row.add_row(
            bar, f"{now - start:3.0f} s", Text(self._status, no_wrap=True, overflow="ellipsis")
        )
        return row


@contextlib.contextmanager
def shown_progress() -> Iterator[Listener]:
    console = Console(stderr=True, highlight=False)
    if not console.is_interactive:
        yield _Lines(console)
        return
    line = _LiveLine(console)
    with Live(line, console=console, transient=True, redirect_stdout=False, redirect_stderr=False):
        yield line

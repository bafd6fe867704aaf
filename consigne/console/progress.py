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
from consigne.listener import Listener


class _Lines(Listener):
    def __init__(self, console: Console) -> None:
        self._console, self._incidents = console, 0

    def say(self, message: str) -> None:
        self._console.print(Text(message), soft_wrap=True)

    def status(self, message: str) -> None:
        self.say(message)

    def begin(self, job: Job, executor: str, deadline: float) -> None:
        super().begin(job, executor, deadline)
        parts, done = len(job.partition.parts), len(job.start.iterations)
        what = "the whole network" if parts == 1 else f"{parts} parts"
        where = "as Ray actors" if executor == "ray" else "in this process"
        resumed = f", on from iteration {done}" if done else ""
        self.say(f"Solving {what} {where} ({job.decomposition.method}){resumed}.")

    def update(self, progress: Progress) -> None:
        for incident in progress.incidents[self._incidents :]:
            self._incidents += 1
            self.say(incident)
        super().update(progress)
        if progress.stop_reason and not progress.finished:
            doing = "Raising the bound" if progress.polished else "Polishing"
            self.status(doing + _gap(progress))

    def iteration(self, number: int, record: Iteration, progress: Progress) -> None:
        best = "none feasible yet" if record.best_cost is None else f"best {record.best_cost:,.2f}"
        found = f"{record.cost:,.2f}{'' if record.feasible else ' (infeasible)'}"
        line = f"Iteration {number}: {found}, {best}{_gap(progress)}"
        if self._job.partition.interfaces:
            head = self._job.problem.system.network.units.length.show(record.head_mismatch)
            flow, price = record.flow_mismatch, record.price_mismatch
            line += f"; mismatch of flow {flow:.0%}, head {head}, price {price:.0%}"
        self.status(line)


def _gap(progress: Progress) -> str:
    verdict = progress.best.verdict
    bound = progress.bound.beside(verdict) if progress.bound else None
    if not bound or bound.cost is None:
        return ""
    gap = bound.gap(verdict.cost) if verdict.feasible else None
    return f", bound {bound.cost:,.2f}" + ("" if gap is None else f", gap {gap:.1%}")


class _LiveLine(_Lines):
    def __init__(self, console: Console) -> None:
        super().__init__(console)
        self._status, self._span = "Reading", (time.monotonic(), float("inf"))

    def status(self, message: str) -> None:
        self._status = message

    def begin(self, job: Job, executor: str, deadline: float) -> None:
        super().begin(job, executor, deadline)
        self._status, self._span = "Starting", (time.monotonic(), deadline)

    def __rich__(self) -> Table:
        (start, end), now = self._span, time.monotonic()
        row = Table.grid(padding=(0, 1))
        bar = ProgressBar(total=1, completed=(now - start) / max(end - start, 1e-9), width=12)
        status = Text(self._status, no_wrap=True, overflow="ellipsis")
        row.add_row(bar, f"{now - start:3.0f} s", status)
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

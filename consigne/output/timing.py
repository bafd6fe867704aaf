"""Where the time went, for `result.json`: by the clock, by stage, and by worker."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from consigne.output.documents import Document
from consigne.runtime.timesheet import Busy


def timing(phases: Mapping[str, float], entries: Sequence[Busy], cores: int) -> Document:
    """`phases` are seconds by the clock, and add up to the run. The others are seconds of work."""
    by_worker = defaultdict[tuple[str, str, int], list[Busy]](list)
    for each in entries:
        by_worker[each.worker, each.host, each.pid].append(each)
    workers, seconds = [], sum(phases.values())
    for (name, host, pid), own in by_worker.items():
        busy = sum(each.seconds for each in own)
        times = {"busy": round(busy, 3), "idle": round(max(seconds - busy, 0), 3)}
        workers.append({"name": name, "host": host, "pid": pid, **times, "stages": _stages(own)})
    return {
        "cores": cores,
        "phases": {name: round(each, 3) for name, each in phases.items()},
        "stages": _stages(entries),
        "workers": workers,
    }


def _stages(entries: Iterable[Busy]) -> dict[str, float]:
    """The longest comes first."""
    totals = defaultdict[str, float](float)
    for each in entries:
        totals[each.stage] += each.seconds
    return {name: round(totals[name], 3) for name in sorted(totals, key=lambda k: -totals[k])}

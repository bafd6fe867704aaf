"""Where the time went, for `result.json`: by the clock, by stage, and by worker."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from consigne.output.formats import Document
from consigne.runtime.timesheet import Busy


def timing(phases: Mapping[str, float], entries: Sequence[Busy], cores: int) -> Document:
    """Add up the seconds of work by stage and by worker. `phases` are seconds by the clock."""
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
    """Add up the seconds of each stage, and put the longest first."""
    totals = defaultdict[str, float](float)
    for each in entries:
        totals[each.stage] += each.seconds
    return {name: round(totals[name], 3) for name in sorted(totals, key=lambda k: -totals[k])}

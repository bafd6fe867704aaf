"""Opening a file in the EPANET toolkit, and moving arrays in and out of it."""

import contextlib
import ctypes
import re
import tempfile
import warnings
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from epanet import toolkit as en

from hydraulics.arrays import Floats
from hydraulics.errors import InputError
from hydraulics.source import Source

Project = Any  # the toolkit's opaque handle
_ERRORS_SHOWN = 5


@contextlib.contextmanager
def opened(source: Source) -> Iterator[Project]:
    """The file as an EPANET project, in its own units. EPANET's warnings are silenced within."""
    project = en.createproject()
    with tempfile.TemporaryDirectory(prefix="consigne-") as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="WARNING")
        copy, report = Path(folder, "network.inp"), Path(folder, "report.txt")
        copy.write_bytes(source.text.encode())
        try:
            en.open(project, str(copy), str(report), "")
            en.openH(project)  # some mistakes, such as an unconnected node, only show here
            en.closeH(project)
        except Exception as error:  # the toolkit raises nothing more specific
            en.close(project)  # flushes the report
            en.deleteproject(project)
            found = _reported_errors(source, report.read_text("utf-8", errors="replace"))
            raise InputError(f"EPANET cannot use {source.name}:\n{found or error}") from None
        try:
            en.setstatusreport(project, en.NO_REPORT)
            en.setreport(project, "MESSAGES NO")
            yield project
        finally:
            en.deleteproject(project)


def _reported_errors(source: Source, report: str) -> str:
    """EPANET's own messages, each with the number of the line that it quotes."""
    numbers: dict[str, list[int]] = {}
    for number, line in enumerate(source.text.split("\n"), start=1):
        numbers.setdefault(" ".join(line.split()), []).append(number)
    messages = []
    for message, quoted in re.findall(r"^ *((?:Input )?Error \d+:.*)\n(?=(.*))", report, re.M):
        line = " ".join(quoted.split())
        if message.rstrip().endswith(":") and line in numbers:
            # A line that stands twice is wrong the second time.
            place = numbers[line][-1 if "duplicate" in message else 0]
            messages.append(f"  {message.rstrip()} line {place}: {line}")
        elif not message.startswith("Error 200"):
            messages.append(f"  {message.rstrip()}")
    hidden = len(messages) - _ERRORS_SHOWN
    return "\n".join(messages[:_ERRORS_SHOWN] + [f"  and {hidden} more."] * (hidden > 0))


def indices(project: Project, count_code: int) -> range:
    return range(1, en.getcount(project, count_code) + 1)


class Buffer:
    """An array of doubles that both the toolkit and numpy can see."""

    def __init__(self, values: Sequence[float] | Floats) -> None:
        self.handle = en.doubleArray(len(values))
        memory = (ctypes.c_double * len(values)).from_address(int(self.handle.this))
        self.values: Floats = np.ctypeslib.as_array(memory)
        self.values[:] = values


class Gauges:
    """Reads one quantity at every node or link in one call. Position 0 is EPANET's index 1."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._nodes = Buffer(np.zeros(en.getcount(project, en.NODECOUNT)))
        self._links = Buffer(np.zeros(en.getcount(project, en.LINKCOUNT)))

    def nodes(self, code: int) -> Floats:
        en.getnodevalues(self._project, code, self._nodes.handle)
        return self._nodes.values.copy()

    def links(self, code: int) -> Floats:
        en.getlinkvalues(self._project, code, self._links.handle)
        return self._links.values.copy()


def rule_actions(project: Project, rule: int) -> list[tuple[Any, int, int, int]]:
    """Each action of a rule, as (the function that sets it, its position, link, status)."""
    _, thens, elses, _ = en.getrule(project, rule)
    branches = (
        (en.getthenaction, en.setthenaction, thens),
        (en.getelseaction, en.setelseaction, elses),
    )
    return [
        (setter, position, link, status)
        for getter, setter, count in branches
        for position in range(1, count + 1)
        for link, status, _ in [getter(project, rule, position)]
    ]


def release(project: Project, links: Collection[str]) -> None:
    """Drop every control, rule action and speed pattern that acts on these links."""
    released = {en.getlinkindex(project, link) for link in links}
    for control in reversed(indices(project, en.CONTROLCOUNT)):
        if en.getcontrol(project, control)[1] in released:
            en.deletecontrol(project, control)
    for rule in reversed(indices(project, en.RULECOUNT)):
        actions = rule_actions(project, rule)
        dropped = [action for action in actions if action[2] in released]
        if len(dropped) == len(actions):
            en.deleterule(project, rule)
            continue
        for setter, position, link, _ in dropped:
            setter(project, rule, position, link, -1, en.MISSING)  # an action with no effect
    for link in released:
        if en.getlinktype(project, link) == en.PUMP:
            en.setlinkvalue(project, link, en.LINKPATTERN, 0)


def prune(project: Project, nodes: Collection[str], links: Collection[str]) -> None:
    """Delete all but these nodes and links, with the controls and rules that name the others."""
    en.setqualtype(project, en.NONE, "", "", "")  # a traced node cannot be deleted
    for link in reversed(indices(project, en.LINKCOUNT)):
        if en.getlinkid(project, link) not in links:
            en.deletelink(project, link, en.UNCONDITIONAL)
    for node in reversed(indices(project, en.NODECOUNT)):
        if en.getnodeid(project, node) not in nodes:
            en.deletenode(project, node, en.UNCONDITIONAL)


def fresh_id(stem: str, taken: Collection[str]) -> str:
    """An ID that the file does not use, in any letter case."""
    used = {name.casefold() for name in taken}
    names = (stem, *(f"{stem}{number}" for number in range(2, len(used) + 2)))
    return next(name for name in names if name.casefold() not in used)

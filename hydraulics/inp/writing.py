"""The user's file with a schedule in it, so that EPANET alone gives the replay's result.

What the schedule replaces is turned into comments, not removed.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from consigne.hydraulics.epanet.replay import EXTRA_TRIALS, LEAST_TRIALS, changes
from consigne.hydraulics.epanet.steering import control_setting
from consigne.hydraulics.inp.text import LONGEST_LINE, PROSE, InpText, Line, fresh_id, quoted
from consigne.hydraulics.inp.versions import suit_both_versions
from consigne.hydraulics.network import Link, Network
from consigne.hydraulics.system import System
from consigne.hydraulics.units import DAY, HOUR, Units, clock_text
from consigne.runtime.arrays import Floats

_PER_LINE = 12
# A pump's ID and nodes, then keywords with their values. A curve may be called "pattern" too.
_WORD = r'(?:"[^"]*"|\S+)'
_SPEED_PATTERN = re.compile(
    rf"^(\s*{_WORD}(?:\s+{_WORD}\s+{_WORD})+?)\s+PATT\S*\s+{_WORD}", re.IGNORECASE | re.ASCII
)


@dataclass(frozen=True)
class PricePatterns:
    step: int  # s; it divides the file's pattern step
    general: tuple[float, ...]  # empty where the file's own prices hold
    by_pump: dict[str, tuple[float, ...]]


def schedule_inp(system: System, schedule: Floats, prices: PricePatterns | None) -> bytes:
    return operated_inp(system, prices, lambda text: _add_schedule(text, system, schedule))


def operated_inp(
    system: System, prices: PricePatterns | None, add_orders: Callable[[InpText], None]
) -> bytes:
    """Write the file with new orders for its scheduled links, and with a replay's terms."""
    source = system.network.source
    text = InpText(source.text)
    _release(text, system.scheduled)
    suit_both_versions(text, system.network)
    _set_solver_options(text, system)
    add_orders(text)
    if prices:
        _set_prices(text, system, prices)
    text = InpText(str(text))  # a resampled pattern has become several lines
    for line in text:
        line.guard_quotes()
    # EPANET does not see a section's name behind a byte-order mark, and would skip the section.
    first = next(iter(text))
    hidden = source.marked and source.encoding == "utf-8" and first.section not in PROSE
    return source.encode(text.newline + str(text) if hidden else str(text))


def _release(text: InpText, links: Sequence[str]) -> None:
    text.comment_out("CONTROLS", lambda line: line.words[1] in links)
    for line in text.lines("PUMPS"):
        if line.words[0] in links:
            line.text = _SPEED_PATTERN.sub(r"\1", line.data) + line.text[len(line.data) :]
    for rule in text.rules():
        _release_rule(rule, links)


def _release_rule(rule: list[Line], links: Sequence[str]) -> None:
    branches: list[list[Line]] = []  # the actions after THEN, and after ELSE
    for line in rule:
        if line.begins("THEN") or line.begins("ELSE"):
            branches.append([line])
        elif branches and line.begins("AND"):
            branches[-1].append(line)
    kept = [[line for line in branch if line.words[2] not in links] for branch in branches]
    if not any(kept):
        for line in rule:
            line.comment_out()
        return
    for branch, staying in zip(branches, kept, strict=True):
        keyword, _, link, *_ = branch[0].words
        if staying and staying[0] is not branch[0]:
            staying[0].text = re.sub(r"\S+", keyword, staying[0].text, count=1)
        for line in branch:
            if line.words[2] in links:
                line.comment_out()
        if not staying and branch is branches[0]:  # a rule needs a THEN; this one does nothing
            branch[0].text = f"{keyword} LINK {quoted(link)} STATUS IS ACTIVE {branch[0].text}"


def _add_schedule(text: InpText, system: System, schedule: Floats) -> None:
    settings, units = system.settings(schedule), system.network.units
    starts, controls = {}, [";Schedule by Consigne"]
    for column, name in enumerate(system.scheduled):
        first = schedule[0, column]
        starts[name] = {0: "CLOSED", 1: "OPEN"}.get(first, f"{first:.12g}")
        for step in changes(schedule[:, column]):
            setting = setting_text(system.network.links[name], float(settings[step, column]), units)
            controls.append(
                f"LINK {quoted(name)} {setting} AT TIME {control_time(step * system.clock.step)}"
            )
    text.set_statuses(starts)
    text.add("CONTROLS", controls)


def setting_text(link: Link, setting: float, units: Units) -> str:
    if math.isinf(setting) or (link.pump and setting == 1):
        return "OPEN" if setting > 0 else "CLOSED"
    return f"{control_setting(link, setting, units):.12g}"


def control_time(seconds: int) -> str:
    """Write a control's time exactly. EPANET truncates, so 1:05 would fire a second early."""
    if seconds % (HOUR // 4) == 0:
        return clock_text(seconds)
    return f"{(seconds + 0.5) / HOUR:.6f} ;{clock_text(seconds)}"


def set_option(text: InpText, section: str, name: str, value: str) -> None:
    keywords = [word[:4].upper() for word in name.split()]
    text.comment_out(section, lambda line: line.begins(*keywords))
    text.add(section, [f"{name} {value}"])


def set_time(text: InpText, name: str, seconds: int) -> None:
    set_option(text, "TIMES", name, f"{clock_text(seconds)}:{seconds % 60:02}")


def _set_solver_options(text: InpText, system: System) -> None:
    network = system.network
    set_time(text, "Duration", system.clock.horizon)
    if system.clock.slot != network.times.report_step:
        set_time(text, "Report Timestep", system.clock.slot)
        if system.rules:  # left unsaid, it would shrink with the other steps
            set_time(text, "Rule Timestep", network.times.rule_step)
    if network.options.trials < LEAST_TRIALS:
        set_option(text, "OPTIONS", "Trials", str(LEAST_TRIALS))
    set_option(text, "OPTIONS", "Unbalanced", f"Continue {EXTRA_TRIALS}")
    if system.demand_charge != network.options.demand_charge:
        set_option(text, "ENERGY", "Demand Charge", f"{system.demand_charge:.12g}")
    if network.options.pressure_driven:
        set_option(text, "OPTIONS", "Demand Model", "DDA")


def _set_prices(text: InpText, system: System, patterns: PricePatterns) -> None:
    refine_patterns(text, system.network, patterns.step)
    # A dated tariff may run on for months.
    reach = max(DAY, system.network.times.pattern_start + system.clock.horizon)
    periods = -(-reach // patterns.step)
    names: dict[tuple[float, ...], str] = {}
    for prices in filter(None, dict.fromkeys((patterns.general, *patterns.by_pump.values()))):
        names[prices] = fresh_id("tariff", [*system.network.patterns, *names.values()])
        text.add(
            "PATTERNS",
            [";Price per kWh", *pattern_rows(names[prices], [*map(repr, prices[:periods])])],
        )

    def replaced(line: Line) -> bool:
        priced = line.begins("PUMP", "", "P")  # its price or its pattern
        return priced and (bool(patterns.general) or line.words[1] in patterns.by_pump)

    text.comment_out("ENERGY", replaced)
    if patterns.general:
        set_option(text, "ENERGY", "Global Price", "1")
        set_option(text, "ENERGY", "Global Pattern", names[patterns.general])
    for pump, prices in patterns.by_pump.items():
        text.add(
            "ENERGY", [f"Pump {quoted(pump)} {x}" for x in ("Price 1", f"Pattern {names[prices]}")]
        )


def pattern_rows(name: str, values: list[str]) -> Iterator[str]:
    for first in range(0, max(len(values), 1), _PER_LINE):
        yield " ".join([quoted(name), *values[first : first + _PER_LINE]])


def refine_patterns(text: InpText, network: Network, step: int) -> None:
    """Resample every pattern at a step that divides the file's."""
    repeats = network.times.pattern_step // step
    if repeats > 1:
        set_time(text, "Pattern Timestep", step)
        for line in text.lines("PATTERNS"):
            name, *values = line.words
            rows = list(pattern_rows(name, [value for value in values for _ in range(repeats)]))
            comment = line.text[len(line.data) :]
            if network.source.width(f" {rows[-1]}{comment}") > LONGEST_LINE:
                comment = text.newline + comment
            line.text = " " + f"{text.newline} ".join(rows) + comment

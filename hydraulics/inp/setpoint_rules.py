"""The user's file with a table of set-points in it, as EPANET's rules."""

import math
from collections.abc import Iterator
from dataclasses import replace

from consigne.hydraulics.controls import CLOSED
from consigne.hydraulics.inp.text import InpText, fresh_id, quoted
from consigne.hydraulics.inp.writing import PricePatterns, operated_inp, set_time, setting_text
from consigne.hydraulics.network import Link, Network
from consigne.hydraulics.operation import Setpoint, Setpoints
from consigne.hydraulics.system import System
from consigne.hydraulics.units import DAY, clock_text

_RULE_STEP = 30  # s: a rule acts up to this late, where a controller acts at once
_WRITTEN_OUT = 28 * DAY  # of a table that does not repeat daily, since no rule can say that it does


def setpoints_inp(system: System, table: Setpoints, prices: PricePatterns | None) -> bytes:
    network = system.network

    def add(text: InpText) -> None:
        taken, lines = [rule.id for rule in network.rules], [";Set-points by Consigne"]
        for number, (premises, action) in enumerate(_rules(network, table), 1):
            first, *others = premises
            lines += [f"RULE {fresh_id(f'setpoint{number}', taken)}", f"IF {first}"]
            lines += [*(f"AND {premise}" for premise in others), f"THEN {action}", ""]
        text.add("RULES", lines)
        text.set_statuses({x.link: _first_status(network, x) for x in table.rows if x.time == 0})
        # EPANET 2.2's Windows program drops the rule step, and takes a tenth of the hydraulic one.
        set_time(text, "Hydraulic Timestep", min(network.times.hydraulic_step, 10 * _RULE_STEP))
        set_time(text, "Rule Timestep", math.gcd(_RULE_STEP, system.clock.slot))

    return operated_inp(replace(system, scheduled=tuple(table.links)), prices, add)


def _first_status(network: Network, row: Setpoint) -> str:
    """Write how a link starts, since no rule is checked until the first rule step has passed."""
    link = network.links[row.link]
    setting = link.setting_at(row.setting)
    if row.tank:
        level, sign = network.tanks[row.tank].level, 1 if row.fills else -1
        if sign * level >= sign * row.off_level:
            setting = CLOSED
        elif sign * level > sign * row.on_level:
            setting = link.setting
    # In EPANET 2.2 a CLOSED pump keeps its speed, and a rule that gives it that speed does nothing.
    return f"{max(setting, 0):.12g}" if link.pump else setting_text(link, setting, network.units)


def _rules(network: Network, table: Setpoints) -> Iterator[tuple[list[str], str]]:
    for name in table.links:
        link = network.links[name]
        for row, end in table.spells(name):
            for when in _windows(network, table.period, row.time, end):
                on = _action(link, link.setting_at(row.setting), network)
                if not row.tank:
                    yield when or ["SYSTEM TIME >= 0"], on
                    continue
                starts, stops = _triggers(row, network)
                yield [*when, starts], on
                yield [*when, stops], _action(link, CLOSED, network)


def _windows(network: Network, period: int, first: int, last: int) -> Iterator[list[str]]:
    """Yield the premises on time for each stretch in which a row holds."""
    if last - first == period:
        yield []
    elif period != DAY:
        for start in range(0, max(_WRITTEN_OUT, period), period):
            yield [f"SYSTEM TIME >= {_time(start + first)}", f"SYSTEM TIME < {_time(start + last)}"]
    else:
        begin = (network.times.start_clock + first) % DAY
        end = begin + last - first
        since = f"SYSTEM CLOCKTIME >= {_time(begin)}"
        yield [since, f"SYSTEM CLOCKTIME < {_time(end)}"] if end < DAY else [since]
        if end > DAY:
            yield [f"SYSTEM CLOCKTIME < {_time(end - DAY)}"]


def _time(seconds: int) -> str:
    return f"{clock_text(seconds)}:{seconds % 60:02}" if seconds % 60 else clock_text(seconds)


def _triggers(row: Setpoint, network: Network) -> tuple[str, str]:
    sides = ("BELOW", "ABOVE") if row.fills else ("ABOVE", "BELOW")
    starts, stops = (
        f"TANK {quoted(row.tank or '')} LEVEL {side} {level / network.units.length.si:.10g}"
        for side, level in zip(sides, (row.on_level, row.off_level), strict=True)
    )
    return starts, stops


def _action(link: Link, setting: float, network: Network) -> str:
    """Write a rule's action. A pump gets a speed: a status is ignored while a tank shuts it."""
    if link.pump:
        return f"PUMP {quoted(link.id)} SETTING IS {max(setting, 0):.12g}"
    word = "STATUS" if math.isinf(setting) else "SETTING"
    return f"LINK {quoted(link.id)} {word} IS {setting_text(link, setting, network.units)}"

"""What a file's author meant its links to do, as its settings, controls and rules show."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from consigne.hydraulics.controls import CLOSED, DEPTHS, HEADS, OPEN
from consigne.hydraulics.inp.text import InpText
from consigne.hydraulics.network import PIPES, Kind, Link, Network, Pump
from consigne.runtime.errors import listed

HIGHEST_SPEED = 2.0  # a greater one is a slip, such as a percentage


@dataclass(frozen=True)
class _Order:
    """A setting that an enabled control or rule gives a link."""

    setting: float
    by_status: bool  # it says OPEN or CLOSED
    by_level: bool  # of a tank
    by_pressure: bool  # at a junction
    at_start: bool = False  # it is a timer that fires as the day begins

    @property
    def switches_by_level(self) -> bool:
        return self.by_status and self.by_level


def as_meant(network: Network, text: InpText) -> Network:
    """Add each pump's speeds, each valve's setting when on, and which links are worked how."""
    orders: dict[str, list[_Order]] = defaultdict(list)
    for name, order in _orders(network):
        orders[name].append(order)
    links, slips, rated = dict(network.links), [], text.pump_values("SPEE")
    stated = {*rated, *(line.words[0] for line in text.lines("STATUS"))}
    for name, link in network.links.items():
        if link.pump:
            given = _speeds(network, link, link.pump, orders[name], name in stated)
            given = given or {rated.get(name, 1.0)}  # [STATUS] erases the SPEED of a closed pump
            slips += [f"{x:g} for {name}" for x in sorted(given) if x > HIGHEST_SPEED]
            speeds = tuple(sorted(x for x in given if 0 < x <= HIGHEST_SPEED)) or (1.0,)
            links[name] = replace(link, pump=replace(link.pump, speeds=speeds))
        elif name in orders and link.kind not in (Kind.GPV, *PIPES):
            links[name] = replace(link, on_setting=_on_setting(link, orders[name]))
    protective = [name for name in links if any(o.by_pressure for o in orders.get(name, ()))]
    by_level = (name for name in links if any(o.switches_by_level for o in orders.get(name, ())))
    note = (
        f"A speed over {HIGHEST_SPEED:g} is taken for a slip, and no schedule uses it: "
        f"{listed(slips)}. A speed is relative, so that 0.8 is 80 %."
    )
    return replace(
        network,
        links=links,
        switched=tuple(k for k in by_level if not links[k].pump and k not in protective),
        protective=tuple(protective),
        notes=(*network.notes, note) if slips else network.notes,
    )


def _orders(network: Network) -> Iterator[tuple[str, _Order]]:
    for control in filter(lambda control: control.enabled, network.controls):
        first = network.times.start_clock if control.daily else 0
        sources = control.node in network.tanks, control.node in network.junctions
        at_start = not control.node and control.time == first
        yield control.link, _Order(control.setting, control.by_status, *sources, at_start)
    for rule in network.rules:
        by_level = any(node in network.tanks for node in rule.nodes)
        by_pressure = any(
            premise.node in network.junctions and premise.variable in (*HEADS, *DEPTHS)
            for premise in rule.premises
        )
        for action in rule.actions:
            if action.setting is not None:
                by_status = math.isinf(action.setting)
                yield action.link, _Order(action.setting, by_status, by_level, by_pressure)


def _speeds(
    network: Network, link: Link, pump: Pump, orders: list[_Order], stated: bool
) -> set[float]:
    """Return the speeds at which the file runs a pump. `stated` says that it gives the first."""
    speeds = {1.0 if order.setting == OPEN else order.setting for order in orders}
    speeds.update(network.patterns[pump.speed_pattern] if pump.speed_pattern else ())
    # Unless it is told otherwise, EPANET starts a pump at 1. That is no speed of its author's if
    # another replaces it at once, or if a level or a pressure stops and restarts the pump.
    replaced = pump.speed_pattern or any(
        order.at_start or (order.setting == CLOSED and (order.by_level or order.by_pressure))
        for order in orders
    )
    if stated or link.setting != 1 or not replaced:
        speeds.add(link.setting)
    return {speed for speed in speeds if speed > 0}


def _on_setting(valve: Link, orders: list[_Order]) -> float:
    """Return a valve's setting when on.

    That is fully open if a level opens it so, else the most open that it is given, else its own.
    """
    if any(order.switches_by_level and order.setting == OPEN for order in orders):
        return OPEN
    given = (order.setting for order in orders if 0 < order.setting < OPEN)
    most_open = min if valve.kind in (Kind.TCV, Kind.PSV, Kind.PBV) else max
    return most_open(given, default=valve.on_setting)

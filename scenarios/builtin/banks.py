"""A network as the thesis describes one, and the EPANET and scenario files that stand for it."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from consigne.hydraulics.units import CUBIC_FOOT, FOOT

Files = dict[str, str]  # name -> text
Point = tuple[float, float, float]  # (m3/s, m of lift, efficiency)
Group = tuple[Point, Point, Point]

FLOOR, DEPTH, RESERVE = 124.0, 5.0, 1.0  # m: of every tank
MANNING = 0.012
_FIRST_LEVEL = 2.0
_USUAL_LENGTH = 1500.0  # m
_TANK_RESISTANCE = 0.5
_PRICES = [0.0447] * 8 + [0.0737] * 16  # per kWh, from 22:00
_PEAK_TARIFF = (
    "time,price\n06:00,0.068\n09:00,0.115\n11:00,0.068\n18:00,0.115\n20:00,0.068\n22:00,0.04\n"
)


@dataclass(frozen=True)
class Stock:
    """An aquifer, in m3. It must end the day as it began."""

    volume: float
    daily_recharge: float


@dataclass(frozen=True)
class Plant:
    node: str
    groups: tuple[Group, ...]  # only one runs at a time
    treatment: float  # per m3
    usual: int  # the group, from 1, that the level controls run
    controls: tuple[str, float, float]  # (the tank's node, on below, off above)
    stock: Stock | None = None
    peak_tariff: bool = False


@dataclass(frozen=True)
class Bank:
    title: str
    nodes: dict[str, tuple[float, float]]  # (elevation, mean demand in m3/s)
    branches: dict[str, tuple[str, str, float]]  # (from, to, R), where the loss is R q^2
    plants: tuple[Plant, ...]
    tanks: dict[str, float]  # node -> m3 above the reserve
    modulation: tuple[float, ...]  # of demand, for each hour from 22:00
    end_level: str = "start"


def resistance(length: float, diameter: float) -> float:
    """Return a pipe's resistance, by the Chezy-Manning law as EPANET writes it, in feet."""
    feet = diameter / FOOT
    per_foot = (4 * MANNING / (1.49 * math.pi * feet**2)) ** 2 * (feet / 4) ** -1.333
    return per_foot * length / CUBIC_FOOT**2


def files_of(name: str, bank: Bank) -> Files:
    files = {f"{name}.toml": "\n".join(_scenario(name, bank)) + "\n", f"{name}.inp": _network(bank)}
    if any(plant.peak_tariff for plant in bank.plants):
        files[f"{name}-peak.csv"] = _PEAK_TARIFF
    return files


def _pumps(plant: Plant) -> list[str]:
    return [f"{plant.node}-group{k + 1}" for k in range(len(plant.groups))]


def _scenario(name: str, bank: Bank) -> Iterator[str]:
    yield from (f"# {line}" for line in bank.title.splitlines())
    yield f'format_version = 1\nnetwork = "{name}.inp"\nend_level = "{bank.end_level}"'
    yield 'min_pressure = "15m"\nmax_pressure = "140m"\n\n[reserves]  # m'
    yield from (f"tank-{node} = {RESERVE}" for node in bank.tanks)
    if treated := [plant for plant in bank.plants if plant.treatment]:
        yield "\n[treatment]  # per m3"
        yield from (f"source-{plant.node} = {plant.treatment:.4g}" for plant in treated)
    for plant in bank.plants:
        yield f"\n[plants.{plant.node}]\npumps = {json.dumps(_pumps(plant))}\none_at_a_time = true"
        if plant.peak_tariff:
            yield f'tariff = "{name}-peak.csv"'
    for node, stock in ((plant.node, plant.stock) for plant in bank.plants if plant.stock):
        volume, flow = stock.volume, stock.daily_recharge / 86.4
        yield (
            f'\n[aquifers.aquifer-{node}]  # m3 and L/s\nsources = "source-{node}"\n'
            f"volume = {volume:g}\nmin_volume = {0.6 * volume:g}\nmax_volume = {1.4 * volume:g}\n"
            f"end_volume = {volume:g}\nrecharge = {flow:.4g}\nrecharge_by_volume = "
            f"[[{0.6 * volume:g}, {flow / 5:.3g}], [{1.4 * volume:g}, {-flow / 5:.3g}]]"
        )


def _pipe(name: str, start: str, end: str, wanted: float) -> str:
    """Write the row of a pipe with a round diameter, and the length that gives this resistance."""
    millimetres = min(
        range(100, 2001, 50),
        key=lambda d: abs(math.log(resistance(_USUAL_LENGTH, d / 1000) / wanted)),
    )
    length = wanted / resistance(1, millimetres / 1000)
    return f"{name} {start} {end} {length:.1f} {millimetres} {MANNING} ;R = {wanted:.3g}"


def _network(bank: Bank) -> str:
    sections: dict[str, list[str]] = defaultdict(list, TITLE=bank.title.splitlines())
    for node, (elevation, demand) in bank.nodes.items():
        sections["JUNCTIONS"].append(f"{node} {elevation:g} {1000 * demand:.2f} day")
    for plant in bank.plants:
        sections["RESERVOIRS"].append(f"source-{plant.node} {bank.nodes[plant.node][0]:g}")
    for node, volume in bank.tanks.items():
        diameter = math.sqrt(4 * volume / (DEPTH - RESERVE) / math.pi)
        sections["TANKS"].append(
            f"tank-{node} {FLOOR:g} {_FIRST_LEVEL:g} 0 {DEPTH:g} {diameter:.2f} 0"
        )
        sections["PIPES"].append(_pipe(f"riser-{node}", node, f"tank-{node}", _TANK_RESISTANCE))
    sections["PIPES"] += [_pipe(name, *branch) for name, branch in bank.branches.items()]
    for plant in bank.plants:
        _add_plant(sections, plant)
    for name, values in (("day", bank.modulation), ("price", _PRICES)):
        sections["PATTERNS"].append(" ".join([name, *(f"{value:.4f}" for value in values)]))
    sections["ENERGY"] += ["Global Price 1", "Global Pattern price"]
    sections["TIMES"] += ["Duration 24:00", "Hydraulic Timestep 1:00", "Start ClockTime 10 PM"]
    sections["OPTIONS"] += ["Units LPS", "Headloss C-M"]
    blocks = ("\n ".join([f"[{name}]", *lines]) for name, lines in sections.items())
    return "\n\n".join([*blocks, "[END]\n"])


def _add_plant(sections: dict[str, list[str]], plant: Plant) -> None:
    for pump, group in zip(_pumps(plant), plant.groups, strict=True):
        flows, lifts, _ = np.transpose(group)
        parabola = np.polyfit(flows**2, lifts, 1)  # the thesis, too, fits one to the three points
        points = [(1000 * q, np.polyval(parabola, q**2)) for q in (0, *flows[1:])]
        sections["PUMPS"].append(f"{pump} source-{plant.node} {plant.node} HEAD {pump}")
        sections["CURVES"] += [f"{pump} {q:.1f} {h:.1f}" for q, h in points]
        sections["CURVES"] += [f"{pump}-eff {1000 * q:.1f} {100 * e:.1f}" for q, _, e in group]
        sections["ENERGY"].append(f"Pump {pump} Efficiency {pump}-eff")
        sections["STATUS"].append(f"{pump} CLOSED")
    pump, (node, low, high) = _pumps(plant)[plant.usual - 1], plant.controls
    sections["CONTROLS"].append(f"LINK {pump} OPEN IF NODE tank-{node} BELOW {low:g}")
    sections["CONTROLS"].append(f"LINK {pump} CLOSED IF NODE tank-{node} ABOVE {high:g}")

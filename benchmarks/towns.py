"""Synthetic towns of any number of pressure zones, as EPANET files.

Each zone is a looped grid with a tank, or two, and a station that lifts from the zone below it.
Pumps, mains and tanks are sized for the water that passes through, and run on level controls.
"""

import argparse
import itertools
import math
import random
from collections import defaultdict
from dataclasses import dataclass

WELL = "well"
_ROWS, _COLUMNS = 3, 4
_BRANCHING = 3
_LIFT = 35.0  # m from one zone to the next
_DAY = "0.5 0.4 0.4 0.4 0.5 0.7 1.1 1.5 1.5 1.3 1.2 1.2 1.3 1.2 1.1 1 1.1 1.2 1.4 1.4 1.2 1 0.8 0.6"
_PRICES = [0.1] * 7 + [0.18] * 9 + [0.3] * 4 + [0.18] * 3 + [0.1]

Sections = dict[str, list[str]]


@dataclass(frozen=True)
class _Zone:
    name: str
    suction: str  # the node that its station draws on
    ground: float
    demand: float  # L/s, its own
    through: float  # L/s, with that of every zone above it
    tanks: int


def town(
    zones: int,
    seed: int = 0,
    rules: bool = False,
    prvs: bool = False,
    minutes: int = 60,
    own_tariffs: bool = False,
    well: bool = False,
) -> str:
    """`rules` run the pumps and shut a pipe at night. `minutes` is the hydraulic step.

    With `own_tariffs`, the stations' cheap hours differ. With `well`, the last zone has a source.
    """
    chance = random.Random(seed)
    sections: Sections = defaultdict(list)
    sections["RESERVOIRS"].append(f"river {_LIFT}")
    for zone in _zones(zones, chance):
        _add_grid(sections, zone, chance)
        _add_storage(sections, zone, chance)
        _add_station(sections, zone, rules)
        if prvs:
            _add_valley(sections, zone)
        if own_tariffs:
            _add_tariff(sections, zone, chance)
    if well:
        _add_well(sections, zone)
    if rules:
        sections["RULES"].append(
            "RULE flushing\nIF SYSTEM CLOCKTIME >= 2 AM\nAND SYSTEM CLOCKTIME < 4 AM\n"
            "THEN LINK z0-1-1-down STATUS IS CLOSED\nELSE LINK z0-1-1-down STATUS IS OPEN\n"
        )
    sections["PATTERNS"] += [f"day {_DAY}", f"price {' '.join(map(str, _PRICES))}"]
    sections["ENERGY"] += ["Global Price 1", "Global Pattern price"]
    sections["TIMES"] += ["Duration 24", f"Hydraulic Timestep {minutes} min"]
    sections["OPTIONS"].append("Units LPS")
    nodes_first = dict.fromkeys(("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES"))
    blocks = ("\n".join([f"[{name}]", *sections[name]]) for name in nodes_first | sections)
    return "\n\n".join([*blocks, "[END]\n"])


def _zones(count: int, chance: random.Random) -> list[_Zone]:
    parents = [(k - 1) // _BRANCHING for k in range(count)]
    demands = [chance.uniform(15, 35) for _ in parents]
    through, grounds = list(demands), [_LIFT]
    for k in reversed(range(1, count)):
        through[parents[k]] += through[k]
    for k in range(1, count):
        grounds.append(grounds[parents[k]] + _LIFT)
    return [
        _Zone(
            name=f"z{k}",
            suction=f"z{parents[k]}-{k % _ROWS}-{_COLUMNS - 1}" if k else "river",
            ground=grounds[k],
            demand=demands[k],
            through=through[k],
            tanks=1 + (k % 4 == 1),
        )
        for k in range(count)
    ]


def _diameter(flow: float, speed: float) -> int:
    """In mm, for L/s at m/s."""
    return max(100, 25 * round(math.sqrt(4 * flow / 1000 / speed / math.pi) * 40))


def _add_grid(sections: Sections, zone: _Zone, chance: random.Random) -> None:
    for row, column in itertools.product(range(_ROWS), range(_COLUMNS)):
        node, share = f"{zone.name}-{row}-{column}", chance.uniform(0.5, 1.5) / (_ROWS * _COLUMNS)
        ground = zone.ground + chance.uniform(-5, 5)
        sections["JUNCTIONS"].append(f"{node} {ground:.1f} {share * zone.demand:.2f} day")
        for way, (r, c) in {"down": (row + 1, column), "on": (row, column + 1)}.items():
            if r < _ROWS and c < _COLUMNS:
                size = f"{chance.uniform(200, 500):.0f} {_diameter(zone.through, 0.7)} 120"
                sections["PIPES"].append(f"{node}-{way} {node} {zone.name}-{r}-{c} {size}")


def _add_storage(sections: Sections, zone: _Zone, chance: random.Random) -> None:
    volume = zone.through * 3.6 * chance.uniform(8, 14) / zone.tanks  # that many hours of flow
    diameter = math.sqrt(4 * volume / 5 / math.pi)
    for k in range(zone.tanks):
        tank, foot = f"{zone.name}-tank{k + 1}", f"{zone.name}-{2 - 2 * k}-{2 + k}"
        sections["TANKS"].append(f"{tank} {zone.ground + _LIFT} 3 0.5 5.5 {diameter:.1f} 0")
        sections["PIPES"].append(f"{tank} {foot} {tank} 200 {_diameter(zone.through, 0.6)} 120")


def _add_station(sections: Sections, zone: _Zone, rules: bool) -> None:
    sections["CURVES"].append(f"{zone.name} {0.95 * zone.through:.1f} {_LIFT + 6}")
    tank = f"{zone.name}-tank1"
    for k, (low, high) in enumerate([(4, 5), (3.1, 3.8)]):
        pump = f"{zone.name}-pump{k + 1}"
        sections["PUMPS"].append(f"{pump} {zone.suction} {zone.name}-0-0 HEAD {zone.name}")
        for status, side, level in (("OPEN", "BELOW", low), ("CLOSED", "ABOVE", high)):
            if rules:
                sections["RULES"].append(
                    f"RULE {pump}-{side}\nIF TANK {tank} LEVEL {side} {level}\n"
                    f"THEN PUMP {pump} STATUS IS {status}\n"
                )
            else:
                sections["CONTROLS"].append(f"LINK {pump} {status} IF NODE {tank} {side} {level}")


def _add_valley(sections: Sections, zone: _Zone) -> None:
    """A low district behind a pressure-reducing valve."""
    gate, floor = f"{zone.name}-gate", f"{zone.name}-valley"
    sections["JUNCTIONS"] += [f"{gate} {zone.ground - 20} 0", f"{floor} {zone.ground - 25} 1.5 day"]
    sections["VALVES"].append(f"{zone.name}-prv {zone.name}-2-0 {gate} 100 PRV 25")
    sections["PIPES"].append(f"{floor} {gate} {floor} 300 100 120")


def _add_tariff(sections: Sections, zone: _Zone, chance: random.Random) -> None:
    shift = chance.randrange(len(_PRICES))
    prices = " ".join(map(str, _PRICES[shift:] + _PRICES[:shift]))
    sections["PATTERNS"].append(f"{zone.name}-price {prices}")
    sections["ENERGY"] += [f"Pump {zone.name}-pump{k} Pattern {zone.name}-price" for k in (1, 2)]


def _add_well(sections: Sections, zone: _Zone) -> None:
    sections["RESERVOIRS"].append(f"{WELL} {zone.ground - _LIFT}")
    sections["CURVES"].append(f"{WELL} 45 {2 * _LIFT + 6}")
    sections["PUMPS"].append(f"{WELL}-pump {WELL} {zone.name}-1-0 HEAD {WELL}")
    sections["STATUS"].append(f"{WELL}-pump Closed")


def main() -> None:
    parser = argparse.ArgumentParser(description="Write a synthetic town to standard output.")
    parser.add_argument("zones", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rules", action="store_true", help="Rules in place of simple controls.")
    parser.add_argument("--prvs", action="store_true", help="A valley behind a PRV in each zone.")
    parser.add_argument("--minutes", type=int, default=60, help="The hydraulic step.")
    arguments = parser.parse_args()
    if arguments.zones < 1:
        parser.error("a town has at least one zone")
    print(town(**vars(arguments)), end="")


if __name__ == "__main__":
    main()

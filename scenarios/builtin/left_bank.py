"""A left bank for the Seine. The thesis gives its counts alone: every figure here is synthetic."""

import itertools
from dataclasses import replace

from consigne.scenarios.builtin import right_bank
from consigne.scenarios.builtin.banks import Bank, Group, Plant, Stock, resistance

_DAILY_DEMAND = 110_000  # m3
_MAIN = (1500.0, 1.2)  # m: its length and diameter
_ROWS, _COLUMNS = 4, 5  # of a grid that climbs from the river; l1 is its first corner
_TANKS = {"l8": 12_000.0, "l15": 6_000.0, "l16": 5_000.0, "l18": 8_000.0, "l20": 3_000.0}
# node -> (the m3/s of its larger group, the tank that controls it)
_WELLS = {
    "l3": (0.12, "l8"),
    "l4": (0.08, "l8"),
    "l5": (0.10, "l15"),
    "l6": (0.09, "l16"),
    "l10": (0.12, "l15"),
    "l11": (0.08, "l16"),
    "l12": (0.11, "l18"),
    "l14": (0.07, "l20"),
    "l19": (0.06, "l20"),
}
_RIGHT_RECHARGES = {"r20": 12_000, "r1": 12_000, "r13": 16_500}  # m3 a day
_SHARE_RECHARGED = 0.75  # of what a well's larger group would draw in a day
_STOCK_DAYS = 2


def _group(flow: float, lift: float) -> Group:
    return (0.7 * flow, 1.08 * lift, 0.74), (flow, lift, 0.8), (1.25 * flow, 0.87 * lift, 0.77)


def _name(row: int, column: int) -> str:
    return f"l{row * _COLUMNS + column + 1}"


def _grid() -> tuple[dict[str, tuple[float, float]], dict[str, tuple[str, str, float]]]:
    cells = list(itertools.product(range(_ROWS), range(_COLUMNS)))
    weights = [1 + (3 * row + 2 * column) % 5 / 4 for row, column in cells]
    nodes, branches = {}, {}
    for (row, column), weight in zip(cells, weights, strict=True):
        node, ground = _name(row, column), 34.0 + 13 * row + 4 * column
        nodes[node] = ground, _DAILY_DEMAND / 86_400 * weight / sum(weights)
        diameter = max(0.9 - 0.1 * (row + column), 0.5)  # the mains narrow away from the river
        for r, c in ((row + 1, column), (row, column + 1)):
            if r < _ROWS and c < _COLUMNS:
                branches[f"{node}-{_name(r, c)}"] = node, _name(r, c), resistance(1400, diameter)
    return nodes, branches


def joined_to_the_right() -> Bank:
    right, (nodes, branches) = right_bank.as_built(), _grid()
    river = tuple(_group(flow, 98) for flow in (0.3, 0.55, 0.8, 1.05))
    plants = [Plant("l1", river, 0.05, 4, ("l8", 3.2, 4.0))]
    for node, (flow, tank) in _WELLS.items():
        daily = round(_SHARE_RECHARGED * flow * 86_400, -2)
        groups = tuple(_group(share * flow, 128 - nodes[node][0]) for share in (0.6, 1))
        stock = Stock(_STOCK_DAYS * daily, daily)
        plants.append(Plant(node, groups, 0.011, 1, (tank, 3.6, 4.4), stock, peak_tariff=True))
    stocks = {node: Stock(_STOCK_DAYS * daily, daily) for node, daily in _RIGHT_RECHARGES.items()}
    return Bank(
        title="Both banks of the Seine, after Joalland 1978. Prices in francs. The right bank is\n"
        "rebuilt from the thesis's data deck; the left bank and all the aquifers are synthetic.",
        nodes=right.nodes | nodes,
        branches=right.branches | {"main": ("r8", "l1", resistance(*_MAIN))} | branches,
        plants=(*(replace(plant, stock=stocks.get(plant.node)) for plant in right.plants), *plants),
        tanks=right.tanks | _TANKS,
        modulation=right.modulation,
        end_level="total",
    )

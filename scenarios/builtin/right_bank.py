"""The right bank of the Seine, from the data deck that Joalland (1978) prints in his annexes.

It is garbled and partly missing: docs/seine.md marks each figure as read, repaired or assumed.
"""

from dataclasses import replace

from consigne.scenarios.builtin.banks import DEPTH, RESERVE, Bank, Group, Plant

DAILY_DEMAND = 92_000  # m3

# fmt: off
_RESISTANCES = {  # s2/m5
    (1, 7): 70, (1, 21): 58, (2, 3): 59, (2, 21): 113, (3, 4): 340, (3, 6): 34.5, (3, 7): 350,
    (4, 23): 5370, (5, 6): 480, (5, 23): 224, (6, 8): 9, (6, 10): 6.3, (6, 23): 9000, (7, 8): 18,
    (8, 11): 134, (8, 16): 63.2, (9, 10): 340, (9, 12): 87.5, (10, 11): 134, (10, 13): 170,
    (11, 15): 6650, (12, 13): 124, (13, 14): 258, (13, 15): 300, (14, 19): 280, (14, 20): 142,
    (15, 16): 260, (16, 17): 173, (16, 18): 138, (18, 19): 100, (18, 22): 2760,
}
_NODES = (  # (m, L/s before scaling to the daily demand), from node 1
    (37, 89.8), (75, 81.7), (58, 12.5), (65, 27.6), (47, 47.7), (48, 39), (53, 90), (37, 122),
    (83, 1.785), (90, 31.5), (91, 42.98), (78, 7.036), (50.5, 50.6), (47, 22.1), (41, 42.1),
    (75, 74.7), (29, 71.94), (84, 79.66), (82, 7.16), (25, 155), (72, 0), (55, 0), (90, 43.2),
)
# The departure of demand from its mean, by the hour from 06:00.
_MORNING = (-0.4723, -0.1709, 0.1967, 0.3252, 0.5011, 0.4424)
_AFTERNOON = (0.5745, 0.548, 0.548, 0.548, 0.5745, 0.5837, 0.5609, 0.8928, 0.9934, 0.7825)
_NIGHT = (-0.3838, -0.7026, -0.4371, -0.5544, -0.5544, -0.5578, -0.5073, -0.6462)

_GROUPS: dict[int, tuple[Group, ...]] = {
    8: (
        ((0.1944, 107, 0.74), (0.25, 99, 0.8), (0.3333, 85, 0.85)),
        ((0.1744, 110, 0.74), (0.25, 104, 0.8), (0.3333, 91, 0.85)),
        ((0.4167, 107, 0.75), (0.5278, 99, 0.81), (0.6944, 85, 0.845)),
        ((0.3898, 107, 0.74), (0.5, 99, 0.8), (0.6667, 85, 0.85)),
        ((0.6111, 107, 0.745), (0.7778, 99, 0.8), (1.026, 85, 0.85)),
    ),
    20: (
        ((0.05, 144, 0.8), (0.06, 122, 0.77), (0.07, 95, 0.64)),
        ((0.1, 144, 0.8), (0.12, 122, 0.77), (0.14, 95, 0.64)),
        ((0.04, 120, 0.76), (0.05, 110, 0.77), (0.055, 100, 0.77)),
    ),
    1: (
        ((0.1, 97, 0.77), (0.12, 91, 0.82), (0.17, 87, 0.82)),
        ((0.084, 90, 0.81), (0.1, 86, 0.83), (0.11, 78, 0.87)),
        ((0.16, 97, 0.78), (0.177, 91, 0.81), (0.215, 87, 0.8)),
        ((0.21, 90, 0.81), (0.23, 86, 0.82), (0.245, 80, 0.85)),
        ((0.275, 90, 0.81), (0.295, 85, 0.82), (0.31, 80, 0.81)),
    ),
    13: (
        ((0.05, 116, 0.57), (0.09, 112, 0.78), (0.12, 101, 0.85)),
        ((0.1, 105, 0.44), (0.15, 101, 0.78), (0.2, 85, 0.78)),
        ((0.15, 105, 0.44), (0.2, 101, 0.75), (0.21, 85, 0.79)),
    ),
    17: tuple(
        ((0.0455 * size, 108, 0.79), (0.1111 * size, 100, 0.78), (0.139 * size, 85, 0.75))
        for size in (1, 1.5, 2, 2.5, 3)
    ),
}
# fmt: on
_PLANTS = (  # (node, the cost of treating 3,600 m3, the usual group, its level controls)
    (8, 198, 5, ("r10", 3.2, 4.0)),
    (20, 34, 2, ("r19", 4.0, 4.6)),
    (1, 34, 1, ("r10", 3.8, 4.4)),
    (13, 34, 1, ("r10", 3.8, 4.4)),
    (17, 195.8, 5, ("r19", 3.0, 3.8)),
)


def _modulation() -> tuple[float, ...]:
    """Return the demand's factors from 22:00. The afternoon is scaled so that they average 1."""
    scale = -(sum(_MORNING) + sum(_NIGHT)) / sum(_AFTERNOON)
    return tuple(1 + x for x in (*_NIGHT, *_MORNING, *(scale * x for x in _AFTERNOON)))


def as_built() -> Bank:
    scale, useful = DAILY_DEMAND / 86_400 / sum(q for _, q in _NODES), 1 - RESERVE / DEPTH
    return Bank(
        title="The right bank of the Seine, rebuilt from the data deck of Joalland 1978.\n"
        "Some figures are repaired or assumed: see Consigne's page on the Seine. Prices in francs.",
        nodes={f"r{k}": (ground, scale * q) for k, (ground, q) in enumerate(_NODES, start=1)},
        branches={f"r{a}-r{b}": (f"r{a}", f"r{b}", r) for (a, b), r in _RESISTANCES.items()},
        plants=tuple(
            Plant(f"r{node}", _GROUPS[node], treatment / 3600, usual, controls)
            for node, treatment, usual, controls in _PLANTS
        ),
        tanks={"r10": 16_500 * useful, "r19": 2_000 * useful},
        modulation=_modulation(),
        end_level="total",
    )


def with_tanks(volumes: dict[int, float]) -> Bank:
    """Return the bank with these m3 above the reserves, by node, and no cost of treatment."""
    bank = as_built()
    return replace(
        bank,
        tanks={f"r{node}": volume for node, volume in volumes.items()},
        plants=tuple(replace(plant, treatment=0) for plant in bank.plants),
    )

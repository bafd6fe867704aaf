"""Small networks drawn from a seed: one to three pressure zones, each with a pump and a tank."""

from collections import defaultdict

import numpy as np

_ROUGHNESS = {"H-W": (90, 140), "D-W": (0.05, 1.5), "C-M": (0.009, 0.015)}


def random_network(seed):
    """Its text, in litres per second."""
    random, sections = np.random.default_rng(seed), defaultdict(list)
    law = random.choice(list(_ROUGHNESS))

    def add(section, *words):
        sections[section].append(" ".join(map(str, words)))

    def draw(low, high):
        return round(random.uniform(low, high), 3)

    def pipe(start, end, status=""):
        sizes = draw(100, 900), random.choice([150, 200, 300]), draw(*_ROUGHNESS[law])
        add("PIPES", f"l{len(sections['PIPES'])}", start, end, *sizes, draw(0, 3), status)

    def pump(name, start, end, flow, head):
        add("PUMPS", name, start, end, "HEAD", name)
        one = [(1, 1)]
        three = [(0, draw(1.25, 1.4)), (1, 1), (1.7, draw(0.3, 0.5))]
        many = [(0, 1.4), (0.5, 1.27), (1, 1), (1.4, 0.7), (2, 0.1)]
        for x, y in (one, three, many)[random.integers(3)]:
            add("CURVES", name, round(x * flow, 3), round(y * head, 3))

    zones, suction = random.integers(1, 4), "r"
    for zone in range(zones):
        ground, tank = 45 * zone, f"t{zone}"
        nodes = [f"j{zone}{k}" for k in range(random.integers(3, 7))]
        for k, node in enumerate(nodes):
            add("JUNCTIONS", node, ground + draw(0, 15), draw(0.5, 4), f"d{random.integers(2)}")
            if k:
                pipe(random.choice(nodes[:k]), node)
        for _ in range(random.integers(3)):
            pipe(*random.choice(nodes, 2, replace=False), random.choice(["", "", "CV"]))
        top = draw(3, 6)
        add("TANKS", tank, ground + draw(42, 48), draw(0.5 * top, top), 0.3, top, draw(10, 18), 0)
        pipe(nodes[-1], tank)
        for k in range(random.integers(1, 3)):
            pump(f"p{zone}{k}", suction, nodes[0], draw(12, 22) * (zones - zone), draw(45, 55))
        if random.random() < 0.5:
            kind, setting = (("PRV", draw(20, 60)), ("TCV", draw(5, 200)))[random.integers(2)]
            add("JUNCTIONS", f"v{zone}", ground - 5, draw(0.5, 3), "d0")
            add("VALVES", f"v{zone}", random.choice(nodes), f"v{zone}", 100, kind, setting)
        if random.random() < 0.3:
            add("EMITTERS", random.choice(nodes), draw(0.05, 0.4))
        suction = random.choice([*nodes[1:], tank])
    add("RESERVOIRS", "r", draw(0, 4))
    for name in ("d0", "d1", "price"):
        add("PATTERNS", name, *(draw(0.3, 1.7) for _ in range(random.integers(3, 9))))
    add("ENERGY", "Global Price 0.1\nGlobal Pattern price")
    add("TIMES", "Hydraulic Timestep", random.choice(["1:00", "0:30", "0:25"]))
    add("TIMES", "Pattern Start", random.choice(["0", "2:00", "0:30"]))
    add("OPTIONS", "Units LPS\nAccuracy 0.00001\nHeadloss", law)
    first = ["JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES"]
    return "".join(
        "\n".join([f"[{x}]", *sections[x], ""]) for x in dict.fromkeys([*first, *sections])
    )

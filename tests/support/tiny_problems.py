"""Problems drawn from a seed, with few enough schedules to replay them all.

They have valves, efficiency curves, and tanks small enough to fill within a step.
"""

from collections import defaultdict

import numpy as np

from networks import problem_of


def tiny_problem(seed):
    random, sections, terms = np.random.default_rng(seed), defaultdict(list), {}

    def add(section, *words):
        sections[section].append(" ".join(map(str, words)))

    def draw(low, high):
        return round(random.uniform(low, high), 3)

    def sometimes(share):
        return random.random() < share

    def pipe(start, end, status=""):
        name = f"l{len(sections['PIPES'])}"
        sizes = draw(50, 900), random.choice([150, 200, 300]), draw(90, 140), draw(0, 3)
        add("PIPES", name, start, end, *sizes, status)
        return name

    def pump(name, start, end, flow, head):
        three = [(0, draw(1.2, 1.4)), (1, 1), (1.7, draw(0.3, 0.5))]
        many = [(0, 1.4), (0.5, 1.27), (1, 1), (1.4, 0.7), (2, 0.1)]
        if sometimes(0.08):
            add("PUMPS", name, start, end, "POWER", round(flow * head / 102, 2))
        else:
            add("PUMPS", name, start, end, "HEAD", name)
            for x, y in ([(1, 1)], three, many)[random.integers(3)]:
                add("CURVES", name, round(x * flow, 3), round(y * head, 3))
        if sometimes(0.7):
            add("ENERGY", "Pump", name, "Efficiency", f"e{name}")
            for share in (0.3, 0.7, 1, 1.2, 1.6):
                add("CURVES", f"e{name}", round(share * flow, 3), draw(45, 85))

    def tank(name, ground, nodes):
        top, width = draw(1.5, 4), draw(4, 12)
        level = random.choice([draw(0.6, top), top, 0.2], p=[0.85, 0.1, 0.05])
        curve = f"v{name}" if sometimes(0.2) else "*"
        overflows = "YES" if sometimes(0.1) else "NO"
        add("TANKS", name, ground + draw(40, 43), level, 0.2, top, width, 0, curve, overflows)
        for x, y in ((0, 0), (top / 2, draw(0.2, 0.7)), (top, 1)) if curve != "*" else ():
            add("CURVES", curve, x, round(y * top * width**2, 3))
        pipe(nodes[-1], name)
        if sometimes(0.3):
            pipe(name, nodes[1], random.choice(["", "CV"]))

    def zone(name, ground, tanks):
        nodes = [f"{name}{k}" for k in range(4)]
        for node in nodes:
            add("JUNCTIONS", node, ground + draw(0, 15), draw(0.3, 3), f"d{random.integers(2)}")
        pipe(nodes[0], nodes[1]), pipe(nodes[1], nodes[2]), pipe(nodes[2], nodes[3])
        valves = ("PRV", draw(25, 45)), ("PSV", draw(25, 45)), ("FCV", draw(2, 15)), ("TCV", 90)
        if sometimes(0.6):
            kind, setting = valves[random.integers(4)]
            add("VALVES", f"v{name}", nodes[0], nodes[2], 100, kind, setting)
            if kind == "TCV" and sometimes(0.5):
                add("CONTROLS", f"LINK v{name} 5 IF NODE {tanks[0]} BELOW 1.2")
                add("CONTROLS", f"LINK v{name} 300 IF NODE {tanks[0]} ABOVE 1.4")
        if sometimes(0.2):
            add("EMITTERS", random.choice(nodes), draw(0.05, 0.3))
        for k, each in enumerate(tanks):
            tank(each, ground, nodes[: len(nodes) - k])
        return nodes

    low = zone("a", 0, ["t", "u"][: random.integers(1, 3)])
    pump("p", "r", low[0], draw(15, 35), draw(42, 55))
    if sometimes(0.6):
        pump(
            "q", random.choice([*low[1:], "t"]), zone("b", 40, ["w"])[0], draw(8, 16), draw(38, 50)
        )
    elif sometimes(0.6):
        pump("q", "r", low[0], draw(10, 25), draw(42, 55))
    else:
        terms["valve"] = (pipe(low[0], low[3]),)
    add("RESERVOIRS", "r", draw(0, 4))
    for name in ("d0", "d1"):
        add("PATTERNS", name, *(draw(0.3, 1.7) for _ in range(4)))
    add("PATTERNS", "price", *(draw(-0.2 if sometimes(0.1) else 0.3, 2) for _ in range(4)))
    add("ENERGY", "Global Price 0.1\nGlobal Pattern price")
    add("TIMES", "Hydraulic Timestep", random.choice(["1:00", "1:00", "0:30", "0:25"]))
    add("OPTIONS", "Units LPS\nAccuracy", random.choice([0.001, 0.00001]))

    options = {
        "never_full": True,
        "max_starts": 1,
        "start_cost": ("0.2",),
        "min_pressure": ("22",),
        "demand_charge": 0.05,
        "treatment": {"r": 0.01},
    }
    terms |= {name: value for name, value in options.items() if sometimes(0.15)}
    terms["end_level"] = random.choice(["start", "own", "total"])
    first = ["JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES"]
    blocks = (f"[{x}]\n" + "\n".join(sections[x]) for x in dict.fromkeys([*first, *sections]))
    return problem_of("\n".join(blocks) + "\n", hours=4, **terms)

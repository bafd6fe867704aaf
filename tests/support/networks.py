"""Tiny networks of our own, as text."""

from consigne.hydraulics.epanet.read_network import read_network
from consigne.hydraulics.inp.source import Source
from consigne.hydraulics.steppers import stepper_for
from consigne.scenarios.case import build_case
from consigne.scenarios.terms import Terms
from consigne.subnet_worker.model.groups import PumpGroups
from consigne.subnet_worker.model.penalties import Penalties, PenaltyWeights, dearest_pumping
from consigne.subnet_worker.model.subproblem import Subproblem
from consigne.tables.tariffs import read_tariffs

# One pump lifts from a reservoir to a looped town with one tank.
TOWN = {
    "JUNCTIONS": "a 10 0\nb 20 12 day\nc 25 8 day\nd 15 5 day\ne 18 2 day",
    "RESERVOIRS": "r 10",
    "TANKS": "t 60 2 0.5 5 12 0",
    "PIPES": "ab a b 500 250 120\nbc b c 400 200 110\nct c t 300 250 120\n"
    "bd b d 300 150 100\ndc d c 500 150 100\nde d e 200 100 100",
    "PUMPS": "p r a HEAD pc",
    "CURVES": "pc 50 60",
    "PATTERNS": "day 0.6 0.8 1.3 1.4 1.0 0.9\nprice 0.1 0.3 0.1 0.2 0.35 0.15",
    "ENERGY": "Global Price 1\nGlobal Pattern price",
    "TIMES": "Duration 6",
    "OPTIONS": "Units LPS\nAccuracy 0.00001",
}

# A booster draws on the town to fill a second tank.
HILL = {
    "JUNCTIONS": "s 25 0\nh 60 0\nk 70 6 day",
    "TANKS": "u 100 2 0.3 4 8 0",
    "PIPES": "cs c s 50 200 120\nhk h k 400 150 120\nku k u 200 150 120",
    "PUMPS": "q s h HEAD qc",
    "CURVES": "qc 15 45",
}

_ORDER = ("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES")


def town(*additions, **replacements):
    """The town's text. Each addition is a dict of lines to add; keywords replace a section."""
    sections = TOWN | replacements
    for addition in additions:
        sections = sections | {k: f"{sections.get(k, '')}\n{v}" for k, v in addition.items()}
    names = sorted(sections, key=lambda name: _ORDER.index(name) if name in _ORDER else 9)
    return "".join(f"[{name}]\n{sections[name]}\n\n" for name in names) + "[END]\n"


def case_of(text, **terms):
    return case_of_source(Source("town.inp", text), Terms(**{"hours": 6} | terms))


def case_of_source(source, terms):
    network = read_network(source)
    return build_case(network, terms, read_tariffs(network, terms))


def problem_of(text, **terms):
    return case_of(text, **terms).problem


def whole_of(problem):
    system = problem.system
    penalties = Penalties.of(system, *dearest_pumping(system), PenaltyWeights.first(system))
    return Subproblem.uncut(stepper_for(system), PumpGroups.of(problem), penalties)

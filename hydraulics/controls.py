"""A file's simple controls and rules, as plain values in SI units."""

import math
from dataclasses import dataclass
from enum import StrEnum

# A link's setting is one number: a pump's speed, a valve's setting, or one of these.
CLOSED = -math.inf
OPEN = math.inf


@dataclass(frozen=True)
class Control:
    """A line of [CONTROLS]. It fires on a node's level or pressure, or else at a time."""

    number: int  # from 1, in the file's order
    link: str
    setting: float
    node: str | None
    depth: float  # m: the level or the pressure at which it fires
    above: bool  # it fires above that depth, and not below it
    time: int  # s
    daily: bool  # the time is a clock time
    enabled: bool
    by_status: bool  # the toolkit reports its action as OPEN or CLOSED, and not as a number


class Variable(StrEnum):
    """What a rule's premise reads, in the order of the toolkit's codes."""

    DEMAND = "demand"
    HEAD = "head"
    GRADE = "grade"
    LEVEL = "level"
    PRESSURE = "pressure"
    FLOW = "flow"
    STATUS = "status"
    SETTING = "setting"
    POWER = "power"
    TIME = "time"
    CLOCK_TIME = "clock time"
    FILL_TIME = "fill time"
    DRAIN_TIME = "drain time"


HEADS = (Variable.HEAD, Variable.GRADE)
DEPTHS = (Variable.LEVEL, Variable.PRESSURE)
RELATIONS = ("=", "<>", "<=", ">=", "<", ">")  # in the order of the toolkit's codes
IS_OPEN, IS_CLOSED, IS_ACTIVE = 1, 2, 3  # the values of a status


@dataclass(frozen=True)
class Premise:
    """One condition of a rule. It reads a node, a link or, with neither, the whole system."""

    alternative: bool  # it begins with OR
    node: str | None
    link: str | None
    variable: Variable
    relation: str
    value: float
    tolerance: float  # that EPANET allows in the comparison


@dataclass(frozen=True)
class Action:
    link: str
    setting: float | None  # None leaves the link as it is; `OPEN` acts only on a closed link


@dataclass(frozen=True)
class Rule:
    """An enabled rule of [RULES]."""

    id: str
    premises: tuple[Premise, ...]
    then: tuple[Action, ...]
    otherwise: tuple[Action, ...]
    priority: float

    @property
    def actions(self) -> tuple[Action, ...]:
        return self.then + self.otherwise

    @property
    def targets(self) -> list[str]:
        """The links that the rule acts on."""
        return [action.link for action in self.actions]

    @property
    def nodes(self) -> list[str]:
        """The nodes that the premises read."""
        return [premise.node for premise in self.premises if premise.node]

    @property
    def links(self) -> list[str]:
        """The links that the premises read."""
        return [premise.link for premise in self.premises if premise.link]

    @property
    def reads_system_demand(self) -> bool:
        return any(p.variable == Variable.DEMAND and not p.node for p in self.premises)

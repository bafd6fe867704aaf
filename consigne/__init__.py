"""Least-cost pump schedules for EPANET networks.

What this module exports is the public interface. Every other module and package is internal.
"""

import importlib
from typing import TYPE_CHECKING

from consigne.shadowing import require_unshadowed

if TYPE_CHECKING:
    from consigne.python.commands import check, inspect, setpoints, simulate, solve, study
    from consigne.python.outcomes import Inspection, Setpoints, Simulation, Study
    from consigne.result import Result
    from coordinator.prediction.variables import SweepRecord
    from hydraulics.errors import InputError
    from subnet_worker.dp.induction import Transitions, backward_induction
    from subnet_worker.dp.values import ValueFunction
    from subnet_worker.messages import InterfaceVariables

__all__ = [
    "InputError",
    "Inspection",
    "InterfaceVariables",
    "Result",
    "Setpoints",
    "Simulation",
    "Study",
    "SweepRecord",
    "Transitions",
    "ValueFunction",
    "backward_induction",
    "check",
    "inspect",
    "setpoints",
    "simulate",
    "solve",
    "study",
]
_HOMES = {
    **dict.fromkeys(
        ("solve", "check", "inspect", "study", "simulate", "setpoints"), "consigne.python.commands"
    ),
    **dict.fromkeys(("Inspection", "Study", "Simulation", "Setpoints"), "consigne.python.outcomes"),
    "Result": "consigne.result",
    "InputError": "hydraulics.errors",
    "InterfaceVariables": "subnet_worker.messages",
    "SweepRecord": "coordinator.prediction.variables",
    "ValueFunction": "subnet_worker.dp.values",
    **dict.fromkeys(("Transitions", "backward_induction"), "subnet_worker.dp.induction"),
}


def __getattr__(name: str) -> object:
    """Import on first use, so that `consigne --help` does not wait for the solver."""
    if name not in _HOMES:
        raise AttributeError(f"module 'consigne' has no attribute '{name}'")
    require_unshadowed()
    return getattr(importlib.import_module(_HOMES[name]), name)

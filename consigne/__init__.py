"""Least-cost pump schedules for EPANET networks.

What this module exports is the public interface. Every other module and package is internal.
"""

import importlib
from typing import TYPE_CHECKING

from consigne.shadowing import require_unshadowed

if TYPE_CHECKING:
    from consigne.api import solve
    from consigne.result import Result
    from hydraulics.errors import InputError

__all__ = ["InputError", "Result", "solve"]
_HOMES = {"solve": "consigne.api", "Result": "consigne.result", "InputError": "hydraulics.errors"}


def __getattr__(name: str) -> object:
    """Import on first use, so that `consigne --help` does not wait for the solver."""
    if name not in _HOMES:
        raise AttributeError(f"module 'consigne' has no attribute '{name}'")
    require_unshadowed()
    return getattr(importlib.import_module(_HOMES[name]), name)

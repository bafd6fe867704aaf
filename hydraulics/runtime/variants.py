"""Choosing among the modules of a package by name, so that a new variant is one new file."""

import importlib
import pkgutil
from types import ModuleType
from typing import Any

from hydraulics.errors import require_known


def require_variant(package: ModuleType, name: str, option: str) -> None:
    """`option` is the flag that asked for it."""
    known = [module.name for module in pkgutil.iter_modules(package.__path__)]
    require_known(name, known, "choice", option)


def variant(package: ModuleType, name: str, option: str) -> Any:
    """The package's module of this name."""
    require_variant(package, name, option)
    return importlib.import_module(f"{package.__name__}.{name}")

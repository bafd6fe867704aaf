"""Noticing that a file of the user's has the name of one of our packages, and would be imported."""

import importlib.util
from pathlib import Path

_PACKAGES = ("coordinator", "hydraulics", "partitioning", "scenarios", "subnet_worker")


def require_unshadowed() -> None:
    """Raise `ImportError` with the user's file, before importing it fails in some obscure way."""
    root = Path(__file__).resolve().parents[1]
    for name in _PACKAGES:
        if not (spec := importlib.util.find_spec(name)):
            continue
        found = Path(spec.origin or next(iter(spec.submodule_search_locations or [name])))
        if found.resolve() != (root / name / "__init__.py").resolve():
            raise ImportError(
                f"{found} hides Consigne's own package '{name}'. Rename it, or use the "
                "`consigne` command, which does not import from the current folder."
            )

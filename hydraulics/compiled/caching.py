"""Compiling once, and keeping the result on disk."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

from consigne.runtime.errors import MachineryError

Function = Callable[..., Any]


def sources_digest() -> int:
    """Return a number that changes with any source of the compiled hydraulics.

    numba checks its cache only against a function's own file and closure. So a function that
    inlines code from other files holds this number in its closure.
    """
    here = Path(__file__).parent
    others = (here.parent / f"{name}.py" for name in ("controls", "stepping", "units"))
    sources = b"".join(path.read_bytes() for path in (*sorted(here.glob("*.py")), *others))
    return int.from_bytes(hashlib.sha256(sources).digest()[:7])


def compiled_once(**options: Any) -> Callable[[Function], Function]:
    """Return a decorator that compiles a function, and keeps the code in numba's cache."""

    def decorate(function: Function) -> Function:
        try:
            return njit(cache=True, nogil=True, **options)(function)
        except RuntimeError as error:
            raise MachineryError(
                "There is nowhere to keep the compiled hydraulics: neither Consigne's folder nor "
                "your home can be written to. Set NUMBA_CACHE_DIR to a folder that can."
            ) from error

    return decorate

"""Compiling once, and keeping the result on disk."""

from collections.abc import Callable
from typing import Any

from numba import njit

from hydraulics.errors import MachineryError

Function = Callable[..., Any]


def compiled_once(**options: Any) -> Callable[[Function], Function]:
    """numba keeps the code beside its source or, if that is read-only, in the user's cache."""

    def decorate(function: Function) -> Function:
        try:
            return njit(cache=True, nogil=True, **options)(function)
        except RuntimeError as error:
            raise MachineryError(
                "There is nowhere to keep the compiled hydraulics: neither Consigne's folder nor "
                "your home can be written to. Set NUMBA_CACHE_DIR to a folder that can."
            ) from error

    return decorate

"""The two kinds of error, bad input and a failure of the machinery, and their wording."""

import difflib
from collections.abc import Collection, Sequence

_LISTED = 8  # names that a message gives in full


class InputError(ValueError):
    """A file, an option or an ID is wrong. The message names the cause."""


class VariantError(InputError):
    """The user's own code for a step of the method failed. The message gives its file and line."""


class MachineryError(RuntimeError):
    """Something that a run needs has failed, such as a cluster or a disk. The message says what."""


def require_known(name: str, known: Collection[str], kind: str, given_by: str) -> None:
    """Refuse an ID that is not among `known`, and offer the nearest ones."""
    if name in known:
        return
    by_case = {other.casefold(): other for other in known}
    nearest = difflib.get_close_matches(name.casefold(), by_case, n=3, cutoff=0)
    hint = f" The nearest are: {', '.join(by_case[near] for near in nearest)}." if nearest else ""
    raise InputError(f"{given_by}: there is no {kind} '{name}'.{hint}")


def listed(names: Sequence[str]) -> str:
    hidden = len(names) - _LISTED
    return ", ".join(names[:_LISTED]) + (f" and {hidden} more" if hidden > 0 else "")


def describe(error: Exception) -> str:
    """Describe a failure of the machinery in one line."""
    if isinstance(error, MachineryError):
        return str(error)
    return f"{type(error).__name__}: {(str(error).strip().splitlines() or [''])[-1]}"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 tank" or "1,200 tanks"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"

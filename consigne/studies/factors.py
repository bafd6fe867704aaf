"""What a study is asked to vary: `--vary` and `--cross`."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from consigne.coordinator.settings import GAUSS_SEIDEL, JACOBI, SEAMS
from consigne.runtime.errors import InputError, require_known

# The choices for which a study has its own list of variants.
FACTORS = (
    *("partition", "method", "pressure side", "plain", "scheme", "relaxation", "smoothing"),
    *("prices", "coordination"),
)
# Those for which the user lists the variants, each with its option.
_LISTED = {name.replace("_", " "): name for name in (*SEAMS, "scheme")}


@dataclass(frozen=True)
class Listed:
    """A variant that the user listed, or a combination of several."""

    factor: str
    name: str
    changes: dict[str, Any]  # to the options


@dataclass(frozen=True)
class Factors:
    named: tuple[str, ...]  # of `FACTORS`
    listed: tuple[Listed, ...]

    @staticmethod
    def of(vary: object, cross: bool = False) -> "Factors":
        """Read `vary`: text such as "scheme" or "update rule=A,B", a list of such, or a mapping."""
        named, lists = list[str](), dict[str, list[object]]()
        for choice, values in _entries(vary):
            choice = choice.strip().lower().replace("_", " ").replace("-", " ")
            if values is None and choice in _LISTED and choice not in FACTORS:
                raise InputError(f'--vary: list the variants to compare, as in "{choice}=A,B".')
            require_known(choice, FACTORS if values is None else _LISTED, "choice", "--vary")
            if values is None:
                named.append(choice)
            else:
                lists.setdefault(choice, []).extend(values)
        groups = [_variants(choice, values) for choice, values in lists.items()]
        if not cross:
            return Factors(tuple(named or (() if lists else FACTORS)), (*itertools.chain(*groups),))
        if len(groups) != 2:
            raise InputError(
                '--cross needs two choices with their variants, each as --vary "X=A,B".'
            )
        return Factors(tuple(named), tuple(itertools.starmap(_crossed, itertools.product(*groups))))


def _entries(vary: object) -> list[tuple[str, Sequence[object] | None]]:
    """Return each choice, with the variants that are listed for it."""
    if isinstance(vary, Mapping):
        return [(str(choice), _values(values)) for choice, values in vary.items()]
    if isinstance(vary, list | tuple):
        return [entry for each in vary for entry in _entries(each)]
    if not isinstance(vary, str):
        raise InputError(f"vary should be a list of names, not {type(vary).__name__}.")
    choice, has_values, values = vary.partition("=")
    return [(choice, _values(values))] if has_values else [(x, None) for x in vary.split(",")]


def _values(values: object) -> Sequence[object]:
    if isinstance(values, str):
        return [word.strip() for word in values.split(",")]
    return values if isinstance(values, list | tuple) else [values]


def _variants(choice: str, values: Sequence[object]) -> list[Listed]:
    option, found = _LISTED[choice], dict[str, Listed]()
    if not values:
        raise InputError(f"--vary: {choice} has no variant to compare.")
    for number, value in enumerate(values, 1):
        if option in SEAMS:
            value = SEAMS[option].chosen(value)
        else:
            require_known(str(value), (JACOBI, GAUSS_SEIDEL), "scheme", "--vary")
        name = f"{choice} {value}"
        if name in found:  # as two lambdas would be
            name = f"{name} ({number})"
        found[name] = Listed(choice, name, {option: value})
    return list(found.values())


def _crossed(one: Listed, other: Listed) -> Listed:
    factor, name = f"{one.factor} and {other.factor}", f"{one.name}, {other.name}"
    return Listed(factor, name, one.changes | other.changes)


def given_partitions(value: object) -> list[tuple[str, ...]]:
    """Read `--partition`: lists of links, each of which may also be text with commas."""
    return [
        tuple(word.strip() for links in _items(each) for word in str(links).split(","))
        for each in _items(value)
    ]


def _items(value: object) -> Sequence[object]:
    if not isinstance(value, str | list | tuple):
        raise InputError(f"partition should be a list of names, not {type(value).__name__}.")
    return [value] if isinstance(value, str) else value

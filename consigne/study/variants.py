"""Which ways to compare: a reference, and each choice changed on its own."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from consigne.options import Options
from consigne.preparation import Input, decomposition_of
from coordinator.decomposition import Decomposition
from coordinator.messages import GAUSS_SEIDEL, JACOBI
from hydraulics.errors import InputError

_RELAXATIONS = (1.0, 0.5, 0.25)
# The iteration whose contraction the thesis analyses (III-4 b).
PLAIN: dict[str, Any] = {
    "no_slopes": True,
    "no_smoothing": True,
    "no_prices": True,
    "no_proximal": True,
    "relaxation": 1.0,
}
_AUTOMATIC: dict[str, Any] = {"cut": (), "parts": None, "pressure_from": ()}


@dataclass(frozen=True)
class Variant:
    factor: str  # the choice that it changes
    name: str
    options: Options
    plan: Decomposition | None  # None where it was refused
    refusal: str = ""

    @property
    def cuts(self) -> tuple[str, ...]:
        return self.plan.partition.probes.links if self.plan else ()

    @property
    def key(self) -> Hashable:
        """Equal for variants that would run alike."""
        if not self.plan:
            return self.name
        sides = tuple((each.node, each.links) for each in self.plan.partition.interfaces)
        return sides, self.plan.solvers, self.options.settings


def variants(source: Input, partitions: Sequence[tuple[str, ...]]) -> list[Variant]:
    """`partitions` are the user's own lists of cuts."""
    reference = Variant("reference", "as given", source.options, decomposition_of(source))
    found = [reference, *_partitions(source, reference, partitions), *_methods(source, reference)]
    # Coordination is varied on the reference or, if that is uncut, on the first that is cut.
    if base := next((each for each in found if each.cuts), None):
        found += _coordinations(source, base)
    distinct: dict[Hashable, Variant] = {}
    for each in found:
        distinct.setdefault(each.key, each)
    return list(distinct.values())


def _changed(source: Input, base: Variant, factor: str, name: str, **changes: Any) -> Variant:
    options = base.options.model_copy(update=changes)
    if base.factor != "reference":
        name = f"{base.name}, {name}"
    if not changes.keys() & {*_AUTOMATIC, "method", "thesis_aggregation"}:
        return Variant(factor, name, options, base.plan)
    try:
        return Variant(factor, name, options, decomposition_of(replace(source, options=options)))
    except InputError as error:
        return Variant(factor, name, options, None, str(error))


def _partitions(
    source: Input, base: Variant, given: Sequence[tuple[str, ...]]
) -> Iterator[Variant]:
    free = _AUTOMATIC | ({} if base.cuts else {"method": "auto"})
    for cuts in given:
        yield _changed(
            source, base, "partition", f"cut at {', '.join(cuts)}", **free | {"cut": cuts}
        )
    automatic = _changed(source, base, "partition", "automatic cuts", **free)
    usual = len(automatic.plan.partition.parts) if automatic.plan else 1
    # Only a number of parts can override, on a command line, the cuts of a scenario file.
    yield replace(automatic, options=automatic.options.model_copy(update={"parts": usual}))
    for parts in sorted({2, usual // 2, usual + 1} - {0, 1}):
        candidate = _changed(source, base, "partition", f"{parts} parts", **free | {"parts": parts})
        if candidate.plan:  # one that the network does not allow is no candidate
            yield candidate


def _methods(source: Input, base: Variant) -> Iterator[Variant]:
    for method in ("decomposition", "hybrid"):
        yield _changed(source, base, "method", method, method=method)
    for method in ("aggregation", "whole"):
        yield _changed(source, base, "method", method, method=method, **_AUTOMATIC)
    thesis = {"method": "aggregation", "thesis_aggregation": True, **_AUTOMATIC}
    yield _changed(source, base, "method", "the thesis's aggregation", **thesis)


def _coordinations(source: Input, base: Variant) -> Iterator[Variant]:
    options, links = base.options, source.case.problem.system.network.links
    for interface in base.plan.partition.interfaces if base.plan else ():
        flipped = {name: links[name].other_end(interface.node) for name in interface.links}
        sides = tuple(map("=".join, (options.pressure_sides | flipped).items()))
        name = f"other side at {interface.links[0]}"
        yield _changed(source, base, "pressure side", name, pressure_from=sides)
        if interface.links == base.cuts:  # with one interface, the thesis's analysis is exact
            yield _changed(source, base, "plain", f"plain, {name}", pressure_from=sides, **PLAIN)
    for scheme in (JACOBI, GAUSS_SEIDEL):
        yield _changed(source, base, "scheme", scheme, scheme=scheme)
    for weight in _RELAXATIONS:
        yield _changed(source, base, "relaxation", f"relaxation {weight:g}", relaxation=weight)
    smoothing = "smoothing" if options.no_smoothing else "no smoothing"
    yield _changed(source, base, "smoothing", smoothing, no_smoothing=not options.no_smoothing)
    prices = "prices" if options.no_prices else "no prices"
    yield _changed(source, base, "prices", prices, no_prices=not options.no_prices)
    yield _changed(source, base, "plain", "plain iteration", **PLAIN)

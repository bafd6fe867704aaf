"""Which ways to compare: a reference, and each choice changed on its own."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from consigne.coordinator.decomposition import Decomposition
from consigne.coordinator.settings import GAUSS_SEIDEL, JACOBI
from consigne.options import Options
from consigne.partitioning.assembly import contraction_ratio
from consigne.preparation import Input, decomposition_of
from consigne.runtime.errors import InputError, VariantError
from consigne.studies.candidates import UNCUT, Candidate, flipped, worth_trying
from consigne.studies.factors import Factors, Listed

_RELAXATIONS = (1.0, 0.5)
# The iteration whose contraction the thesis analyses (III-4 b).
PLAIN: dict[str, Any] = {
    "no_slopes": True,
    "no_smoothing": True,
    "no_prices": True,
    "no_proximal": True,
    "relaxation": 1.0,
}


@dataclass(frozen=True)
class Flip:
    """How a variant differs from another: at one link, the other side predicts pressure."""

    of: str  # the other variant's name
    link: str
    node: str  # from which that one predicts it
    other_node: str


@dataclass(frozen=True)
class Variant:
    factor: str  # the choice that it changes
    name: str
    options: Options
    decomposition: Decomposition | None  # None where it was refused
    refusal: str = ""
    flip: Flip | None = None
    ratio: float | None = None  # the predicted |P1/P2|, if it is cut

    @property
    def cuts(self) -> tuple[str, ...]:
        return self.decomposition.partition.probes.links if self.decomposition else ()

    @property
    def key(self) -> Hashable:
        """Return a value that is equal for variants that would run alike."""
        if not self.decomposition:
            return self.name
        sides = tuple((each.node, each.links) for each in self.decomposition.partition.interfaces)
        options, own = self.options, self.decomposition.own_solver
        return sides, self.decomposition.solvers, own, options.partitioner, options.settings


def variants(
    source: Input,
    partitions: Sequence[tuple[str, ...]],
    listed: list[Candidate],
    factors: Factors,
) -> list[Variant]:
    """List the variants to run, the reference first. `partitions` are the user's own cuts."""
    reference = _decomposed(source, "reference", "as given", source.options)
    chosen = [_listed(source, reference, each) for each in factors.listed]
    if alike := [each.name for each in chosen if each.key == reference.key]:
        reference = replace(reference, name=f"{reference.name} ({'; '.join(alike)})")
    given = [_cut(source, reference, f"cut at {', '.join(x)}", cut=x) for x in partitions]
    found = [reference, *chosen, *given]
    wanted = {"reference", *factors.named}
    if "partition" in wanted:
        found += _found_partitions(source, reference, listed, [each.cuts for each in found])
    if "method" in wanted:
        found += _methods(source, reference)
    # Coordination is varied on the reference or, if that is uncut, on the first that is cut.
    if base := next((each for each in found if each.cuts), None):
        others = (*_sides(source, base), *_coordinations(source, base))
        found += [each for each in others if each.factor in wanted]
    distinct: dict[Hashable, Variant] = {}
    for each in found:
        distinct.setdefault(each.key, each)
    return list(distinct.values())


def _decomposed(source: Input, factor: str, name: str, options: Options) -> Variant:
    decomposition = decomposition_of(replace(source, options=options))
    pieces = decomposition.partition
    ratio = contraction_ratio(pieces) if pieces.interfaces else None
    return Variant(factor, name, options, decomposition, ratio=ratio)


def _changed(source: Input, base: Variant, factor: str, name: str, **changes: Any) -> Variant:
    options = replace(base.options, **changes)
    if base.factor != "reference":
        name = f"{base.name}, {name}"
    if not changes.keys() & {*UNCUT, "method", "thesis_aggregation", "partitioner", "part_solver"}:
        return Variant(factor, name, options, base.decomposition, ratio=base.ratio)
    try:
        return _decomposed(source, factor, name, options)
    except VariantError:
        raise
    except InputError as error:
        return Variant(factor, name, options, None, str(error))


def _listed(source: Input, base: Variant, listed: Listed) -> Variant:
    """Make a variant that the user listed. One with a partitioner drops the reference's cuts."""
    automatic = {"cut": (), "pressure_from": ()} if "partitioner" in listed.changes else {}
    return _changed(source, base, listed.factor, listed.name, **automatic | listed.changes)


def _cut(source: Input, base: Variant, name: str, **cutting: Any) -> Variant:
    method = {} if base.cuts else {"method": "auto"}
    return _changed(source, base, "partition", name, **UNCUT | method | cutting)


def _found_partitions(
    source: Input, base: Variant, listed: list[Candidate], known: list[tuple[str, ...]]
) -> Iterator[Variant]:
    automatic = _cut(source, base, "automatic cuts")
    usual = len(automatic.decomposition.partition.parts) if automatic.decomposition else 1
    # Only a number of parts can override, on a command line, the cuts of a scenario file.
    yield replace(automatic, options=replace(automatic.options, parts=usual))
    for each in worth_trying(listed, [*known, automatic.cuts]):
        yield _cut(source, base, f"{len(each.partition.parts)} parts", cut=each.cuts)


def _methods(source: Input, base: Variant) -> Iterator[Variant]:
    for method in ("decomposition", "hybrid"):
        yield _changed(source, base, "method", method, method=method)
    for method in ("aggregation", "whole"):
        yield _changed(source, base, "method", method, method=method, **UNCUT)
    thesis = {"method": "aggregation", "thesis_aggregation": True, **UNCUT}
    yield _changed(source, base, "method", "the thesis's aggregation", **thesis)


def _sides(source: Input, base: Variant) -> Iterator[Variant]:
    plain = _changed(source, base, "plain", "plain iteration", **PLAIN)
    yield plain
    for interface in base.decomposition.partition.interfaces if base.decomposition else ():
        ends, link = flipped(source.case.problem.system, interface), interface.links[0]
        sides = tuple(map("=".join, (base.options.pressure_sides | ends).items()))
        name, flip = f"other side at {link}", Flip(base.name, link, interface.node, ends[link])
        other = _changed(source, base, "pressure side", name, pressure_from=sides)
        yield replace(other, flip=flip)
        if interface.links == base.cuts:  # with one interface, the thesis's analysis is exact
            other = _changed(source, base, "plain", f"plain, {name}", pressure_from=sides, **PLAIN)
            yield replace(other, flip=replace(flip, of=plain.name))


def _coordinations(source: Input, base: Variant) -> Iterator[Variant]:
    options = base.options
    for scheme in (JACOBI, GAUSS_SEIDEL):
        yield _changed(source, base, "scheme", scheme, scheme=scheme)
    for weight in _RELAXATIONS:
        yield _changed(source, base, "relaxation", f"relaxation {weight:g}", relaxation=weight)
    smoothing = "smoothing" if options.no_smoothing else "no smoothing"
    yield _changed(source, base, "smoothing", smoothing, no_smoothing=not options.no_smoothing)
    prices = "prices" if options.no_prices else "no prices"
    yield _changed(source, base, "prices", prices, no_prices=not options.no_prices)
    yield _changed(source, base, "coordination", "no coordination", no_coordination=True)

"""A study's recommendation, in plain words. It names no winner that the seeds do not bear out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from consigne.runtime.errors import listed
from consigne.studies.comparison import NEAR, Comparison, Row
from consigne.studies.ranking import Sample, beats, noise


@dataclass(frozen=True)
class Advice:
    sentences: list[str]
    row: Row | None  # to use; None if no variant was feasible


def advice(study: Comparison) -> Advice:
    feasible = [row for row in study.measured if math.isfinite(row.costs.median)]
    if not feasible:
        return Advice(["No variant found a feasible schedule."], None)
    first = min(study.ranks[row.name].cost for row in feasible)
    tied = [row for row in feasible if study.ranks[row.name].cost == first]
    row, choice = _choice(study, tied)
    findings = [_on_cost(study, tied), *_on_assembled_cost(study), *_on_sides(study)]
    return Advice([*findings, choice], row)


def _on_cost(study: Comparison, tied: list[Row]) -> str:
    usual = noise([row.costs for row in study.measured])
    if math.isinf(usual):
        return "One seed cannot tell a difference from noise, so no winner is named."
    seeds = f"The seeds of one variant usually span {usual:,.2f}."
    if len(tied) == 1:
        return f"The cheapest is: {tied[0].name}, at {tied[0].costs.text(',.2f')}. {seeds}"
    medians = Sample(tuple(row.costs.median for row in tied))
    return (
        f"{len(tied)} of {len(study.measured)} variants tie on cost, with medians from "
        f"{medians.low:,.2f} to {medians.high:,.2f}, so no winner is named on cost. {seeds}"
    )


def _on_assembled_cost(study: Comparison) -> Iterator[str]:
    """Name the variants with the least assembled cost, since searches hide a poor coordination."""
    best = [row for row in study.measured if study.ranks[row.name].assembled == 1]
    if len(best) < len(study.measured):
        names = listed([f"'{row.name}'" for row in best])
        yield f"With no search after them, the parts' own schedules are cheapest under {names}."


def _choice(study: Comparison, tied: list[Row]) -> tuple[Row, str]:
    """Choose among the variants that tie on cost: by least work, then by earliest convergence."""
    measures = {
        f"come within {100 * NEAR:g} % of the least cost": study.work,
        "converge": lambda row: row.convergence if row.variant.cuts else None,
    }
    reasons = []
    for words, measure in measures.items():
        usual = noise(list(filter(None, map(measure, study.measured))))
        rivals = list(map(measure, tied))
        kept = [
            row
            for row, own in zip(tied, rivals, strict=True)
            if not (own and any(other and beats(other, own, usual) for other in rivals))
        ]
        if len(kept) < len(tied):
            reasons.append(words)
        tied = kept
    row, why = tied[0], f"Of those that tie, the first to {' and to '.join(reasons)}"
    names = listed([f"'{each.name}'" for each in tied])
    lead = f"{why} {'is' if len(tied) == 1 else 'are'} {names}. " if reasons else ""
    if row is study.rows[0]:
        return row, f"{lead}Nothing beats the options as given: keep them."
    if len(tied) > 1:
        return row, f"{lead}Any of {'these' if reasons else names} will do, such as '{row.name}'."
    return row, f"{lead}Use '{row.name}'."


def _on_sides(study: Comparison) -> Iterator[str]:
    """Compare each variant that flips an interface with the one that it flips."""
    rows, undecided = {row.name: row for row in study.measured}, dict[str, None]()
    unit, told = study.system.network.units.length, set[str]()
    # The plain iteration goes first: relaxation and slopes hide much of what a side does.
    for row in sorted(study.measured, key=lambda row: row.variant.factor != "plain"):
        flip = row.variant.flip
        if not flip or flip.link in told or flip.of not in rows:
            continue
        pairs = (rows[flip.of], flip.node), (row, flip.other_node)
        for (good, node), (bad, other) in (pairs, pairs[::-1]):
            ours, theirs = good.head_mismatch, bad.head_mismatch
            if ours.values and theirs.values and beats(ours, theirs, noise([ours, theirs])):
                told.add(flip.link)
                plain = "In the plain iteration, the" if row.variant.factor == "plain" else "The"
                yield (
                    f"At {flip.link}, the side of {node} should predict pressure. {plain} "
                    f"mismatch of heads is then {unit.show(ours.median)}, against "
                    f"{unit.show(theirs.median)} from the side of {other}."
                )
        undecided[flip.link] = None
    if links := [link for link in undecided if link not in told]:
        yield f"At {listed(links)}, the two sides tie: either may predict pressure."

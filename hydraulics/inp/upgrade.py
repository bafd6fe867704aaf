"""Rewriting what older versions of EPANET, or a vendor's, accept and version 2.3 refuses.

Every line keeps its number, so that later messages still point into the user's own file.
"""

import difflib
from collections.abc import Iterator
from dataclasses import replace

from consigne.hydraulics.inp.source import Source
from consigne.hydraulics.inp.text import (
    LINK_SECTIONS,
    NODE_SECTIONS,
    PROSE,
    InpText,
    fresh_id,
    is_number,
    quoted,
)
from consigne.runtime.errors import InputError, listed

_SECTIONS = (
    *NODE_SECTIONS,
    *LINK_SECTIONS,
    *PROSE,
    *("CONTROLS", "RULES", "DEMANDS", "SOURCES", "EMITTERS", "LEAKAGE", "PATTERNS", "CURVES"),
    *("QUALITY", "STATUS", "ROUGHNESS", "ENERGY", "REACTIONS", "MIXING", "REPORT", "TIMES"),
    *("OPTIONS", "COORDINATES", "VERTICES", "TAGS"),
)
_MISSPELT = 0.8  # the likeness, from 0 to 1, of PIPE to PIPES is 0.89; of PIPE_DATA, 0.57


def upgraded(source: Source) -> tuple[Source, tuple[str, ...]]:
    """Return the file as EPANET 2.3 can open it, and a note on each kind of change."""
    text = InpText(source.text)
    notes = (
        *_comment_out_unknown_sections(source.name, text),
        *_give_pumps_curves(source.name, text),
        *_move_demand_multiplier(text),
        *_comment_out_stale_tags(text),
    )
    return (replace(source, text=str(text)) if notes else source), notes


def _comment_out_unknown_sections(name: str, text: InpText) -> Iterator[str]:
    """Comment out unknown sections, but refuse one whose name is nearly a known one."""
    unknown: dict[str, None] = {}
    for number, line in enumerate(text, start=1):
        if line.section in _SECTIONS:
            continue
        if f"[{line.section}]" not in unknown:
            for meant in difflib.get_close_matches(line.section, _SECTIONS, 1, _MISSPELT):
                raise InputError(
                    f"{name}, line {number}: EPANET has no section [{line.section}]. "
                    f"If it is [{meant}], correct its name; if not, remove it."
                )
            unknown[f"[{line.section}]"] = None
        if line.words:
            line.comment_out()
    if unknown:
        yield (
            f"EPANET does not know these sections, so they are not read: {listed(list(unknown))}. "
            "They stay in schedule.inp as comments."
        )


def _comment_out_stale_tags(text: InpText) -> Iterator[str]:
    """Comment out each tag that is incomplete, or on something that no earlier line declares."""
    if not text.lines("TAGS"):
        return
    known: dict[str, set[str]] = {"NODE": set(), "LINK": set()}
    stale = []
    for number, line in text.numbered("TAGS", *NODE_SECTIONS, *LINK_SECTIONS):
        words = line.words
        if line.section != "TAGS":
            known["NODE" if line.section in NODE_SECTIONS else "LINK"].add(words[0])
            continue
        declared = known.get(words[0][:4].upper())
        if len(words) < 3 or (declared is not None and words[1] not in declared):
            stale.append(f"{' '.join(words[:2])} (line {number})")
            line.comment_out()
    if stale:
        yield (
            "These tags are empty, or name nothing that the file has declared, so they are "
            f"ignored, as in EPANET 2.2: {listed(stale)}."
        )


def _give_pumps_curves(name: str, text: InpText) -> Iterator[str]:
    """Rewrite the pumps whose rows give bare numbers, with a POWER or a HEAD curve.

    The numbers are a power; a head and a flow; or a shut-off head and two such points.
    """
    pumps, points = [], []
    taken = [line.words[0] for line in text.lines("CURVES")]
    for number, line in text.numbered("PUMPS"):
        names, values = line.words[:3], line.words[3:]
        if not (values and is_number(values[0])):
            continue
        if len(values) in (3, 4) or not all(map(is_number, values)):
            raise InputError(
                f"{name}, line {number}: the numbers of pump {names[0]} should be a power; a head "
                "and a flow; or a shut-off head and two such pairs. Or write HEAD and a curve's ID."
            )
        law = f"POWER {values[0]}"
        if len(values) > 1:
            curve = fresh_id("head", taken)
            taken.append(curve)
            pairs = values if len(values) == 2 else [values[0], "0", *values[1:5]]
            heads, flows = pairs[::2], pairs[1::2]
            points += [f"{curve} {flow} {head}" for flow, head in zip(flows, heads, strict=True)]
            law = f"HEAD {curve}"
        line.text = f" {' '.join(map(quoted, names))} {law} ;{line.text}"
        pumps.append(names[0])
    if points:
        text.add("CURVES", points, apart=True)
    if pumps:
        yield (
            "These pumps have their curve or power in their own row, which EPANET 2.3 refuses. "
            f"They are read as EPANET 2.2 reads them: {listed(pumps)}."
        )


def _move_demand_multiplier(text: InpText) -> Iterator[str]:
    """Turn MULTIPLY in [DEMANDS] into the option Demand Multiplier, unless a later one holds."""
    lines = [(k, line) for k, line in text.numbered("DEMANDS") if line.begins("MULT", "")]
    nodes = {line.words[0] for _, line in text.numbered(*NODE_SECTIONS)} if lines else set()
    lines = [(k, line) for k, line in lines if line.words[0] not in nodes]
    if not (lines and all(is_number(line.words[1]) for _, line in lines)):
        return
    number, factor = lines[-1][0], lines[-1][1].words[1]
    later = [k for k, line in text.numbered("OPTIONS") if k > number and line.begins("DEMA", "MU")]
    for _, line in lines:
        line.comment_out()
    if later:
        effect = f"the Demand Multiplier of line {later[-1]} overrides it"
    else:
        text.add("OPTIONS", [f"Demand Multiplier {factor}"], apart=True)
        effect = f"it sets the Demand Multiplier to {factor}"
    yield f"EPANET 2.3 refuses the MULTIPLY of line {number}. As in EPANET 2.2, {effect}."

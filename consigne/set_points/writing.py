"""Set-points and their proof: as `result.json`, on the terminal, and as files."""

from collections.abc import Iterator

import numpy as np

from consigne.console.terminal import Page
from consigne.hydraulics.inp.setpoint_rules import setpoints_inp
from consigne.hydraulics.operation import Setpoint
from consigne.hydraulics.system import LEVEL_TOLERANCE, System
from consigne.hydraulics.units import DAY, HOUR, clock_text
from consigne.output.documents import Document, subnetwork_entries, tariff_entries
from consigne.output.saving import json_bytes
from consigne.output.wording import tariff_line
from consigne.pages.page import render
from consigne.runtime.errors import counted
from consigne.scenarios.notices import notes, warnings
from consigne.set_points.figures import tank_figures
from consigne.set_points.proof import DAYS_PER_FAULT, Proof
from consigne.set_points.running import FILE_NAMES, OURS, OWN, SetpointRun
from consigne.tables.setpoints import PERIOD, setpoints_csv

FORMAT_VERSION = 1
_YEAR = 365
_HEADER = ("", "Cost a day", "Days at fault", "Most starts a day", "Lowest tank")
_ROWS_HEADER = ("Link", "From", "Setting", "Tank", "Start at", "Stop at")
_FAULTS_SHOWN = 4


def setpoints_document(done: SetpointRun) -> Document:
    case, system = done.source.case, done.source.case.problem.system
    operations = [_operation(name, proof, system) for name, proof in done.proofs.items()]
    ours, own = operations[:2]
    length, hours = system.network.units.length, done.table.period / HOUR
    options, parts = done.source.options, []
    if done.decomposition and done.progress:
        parts = list(subnetwork_entries(done.decomposition, done.progress.workers))
    return {
        "format_version": FORMAT_VERSION,
        "kind": "setpoints",
        "network": system.network.source.name,
        "feasible": done.proofs[OURS].passes,
        **{key: ours[key] for key in ("cost", "violations")},
        "baseline": {key: own[key] for key in ("feasible", "cost")},
        **_saving(done.proofs[OURS], done.proofs[OWN]),
        "operations": operations,
        "setpoints": [_row(row, length.si) | {PERIOD: hours} for row in done.table.rows],
        "hours": hours,
        "start_clock": system.clock.wall.time(0),
        "units": {"length": length.name},
        "demand_error": float(options.demand_error),
        "checked": done.checked.name if done.checked else None,
        "bands": None if done.checked else options.bands,
        "fewer_bands": [
            {"bands": bands, "estimated_extra_share": share}
            for bands, share in sorted(done.design.fewer.items() if done.design else ())
        ],
        "generations": done.design.generations if done.design else 0,
        "method": done.decomposition.method if done.decomposition else "check",
        "executor": done.executor,
        "subnetworks": parts,
        "tariffs": list(tariff_entries(case)),
        "warnings": [*_shortcomings(done), *warnings(case, None)],
        "notes": [x.replace("the schedule replaces", "the table replaces") for x in notes(case)],
        "seconds": round(done.seconds, 3),
    }


def setpoints_files(done: SetpointRun, result: Document) -> dict[str, bytes]:
    """Return the content of each file by its name. `result` is the run's `setpoints_document`."""
    case, system = done.source.case, done.source.case.problem.system
    page = render(
        "setpoints.html",
        r=result,
        headline=_headline(result),
        verdicts=list(_verdicts(result)),
        terms=[_terms(result), *map(tariff_line, result["tariffs"])],
        header=_HEADER,
        cells=_cells,
        rows_header=_ROWS_HEADER,
        rows=list(_by_the_clock(done)),
        tanks=list(tank_figures(done)),
    )
    files = dict(zip(FILE_NAMES[2:], (page, json_bytes(result)), strict=True))
    if done.checked:
        return files
    rules = setpoints_inp(system, done.table, case.tariffs.as_patterns(system.network.times))
    return dict(zip(FILE_NAMES, (setpoints_csv(system, done.table), rules), strict=False)) | files


def print_setpoints(page: Page, result: Document) -> None:
    page.line(_headline(result), "bold green" if result["feasible"] else "bold red")
    for text in result["violations"][:_FAULTS_SHOWN]:
        page.line(f"  - {text}", "yellow")
    page.line()
    page.table(_HEADER, map(_cells, result["operations"]), numbers=(1, 2, 3, 4))
    for line in (*_verdicts(result), _terms(result), *map(tariff_line, result["tariffs"])):
        page.line(line)
    if fewer := result["fewer_bands"]:
        costs = (f"{x['estimated_extra_share']:+.1%} with {x['bands']}" for x in fewer)
        page.line(f"With fewer bands than {result['bands']}, an estimated {', '.join(costs)}.")
    for warning in result["warnings"]:
        page.line(f"Warning: {warning}", "yellow")
    for note in result["notes"]:
        page.line(f"Note: {note}")


def _shortcomings(done: SetpointRun) -> Iterator[str]:
    if not done.progress:  # the table was only checked
        return
    if not done.source.case.problem.system.network.tanks:
        yield "The network has no tank to watch, so the table is the timetable, with no bands."
    elif not done.design:
        yield "Time ran out before any set-points were found, so the table is the timetable."
    elif not done.design.generations:
        yield "Time ran out before the set-points were tuned. Raise --time-limit."
    elif not done.progress.policies:
        yield "Time ran out before the parts found policies, so tuning began from the timetable."


def _saving(ours: Proof, own: Proof) -> Document:
    """Compare the costs on the days that both ran, if the table holds."""
    days = ours.days_shared_with(own) if ours.passes else []
    before, after = own.cost_over(days), ours.cost_over(days)
    if before is None or after is None:
        return {"saving": None, "saving_share": None, "yearly_saving": None, "compared_days": 0}
    return {
        "saving": before - after,
        "saving_share": (before - after) / before if before > 0 else None,
        "yearly_saving": _YEAR * (before - after),
        "compared_days": sum(days),
    }


def _operation(name: str, proof: Proof, system: System) -> Document:
    """Gather an operation's figures. One that was not measured is None."""
    starts = dict.fromkeys(system.scheduled)
    levels, fill = dict.fromkeys(system.network.tanks), None
    if proof.cost is not None:
        means = np.vstack([each.starts for each in proof.fortnights]).mean(axis=0)
        starts = dict(zip(starts, means.tolist(), strict=True))
        lowest = np.min([each.lowest for each in proof.fortnights], axis=0)
        levels = dict(zip(levels, (lowest / system.network.units.length.si).tolist(), strict=True))
        shares = (lowest - system.min_levels) / (system.max_levels - system.min_levels)
        began_empty = system.start_levels <= system.min_levels + LEVEL_TOLERANCE
        shares = shares[~began_empty]
        fill = max(float(shares.min()), 0.0) if len(shares) else None
    return {
        "name": name,
        "feasible": proof.passes if proof.days else None,
        "cost": proof.cost,
        "days": proof.days,
        "days_at_fault": len(proof.faults) if proof.days else None,
        "violations": proof.faults,
        "starts_per_day": starts,
        "lowest_levels": levels,
        "lowest_fill": fill,
    }


def _row(row: Setpoint, metres: float) -> Document:
    levels = {"on_level": row.on_level, "off_level": row.off_level}
    shown = {key: float(f"{x / metres:.8g}") if row.tank else None for key, x in levels.items()}
    time = clock_text(row.time)
    return {"time": time, "link": row.link, "setting": row.setting, "tank": row.tank, **shown}


def _by_the_clock(done: SetpointRun) -> Iterator[list[str]]:
    system, last = done.source.case.problem.system, ""
    wall, unit = system.clock.wall, system.network.units.length
    for row in done.table.rows:
        time = wall.time(row.time) if done.table.period <= DAY else wall.text(row.time)
        on, off = (f"{x / unit.si:.8g} {unit.name}" for x in (row.on_level, row.off_level))
        if not row.tank:
            watched = ["held on" if row.setting else "held off", "", ""]
        elif row.on_level < row.off_level:
            watched = [row.tank, f"under {on}", f"over {off}"]
        else:
            watched = [row.tank, f"over {on}", f"under {off}"]
        yield ["" if row.link == last else row.link, time, f"{row.setting:g}", *watched]
        last = row.link


def _cells(each: Document) -> list[str]:
    faults = f"{each['days_at_fault']} of {each['days']}" if each["days"] else ""
    if each["cost"] is None:
        return [each["name"], "not measured", faults, "", ""]
    fill = "" if each["lowest_fill"] is None else f"{each['lowest_fill']:.0%} full"
    starts = max(each["starts_per_day"].values())
    return [each["name"], f"{each['cost']:,.2f}", faults, f"{starts:.1f}", fill]


def _headline(result: Document) -> str:
    ours, subject = result["operations"][0], result["checked"] or "The table"
    if not ours["days"]:
        return f"{subject} is not proved, since no day was replayed in time. Raise --time-limit."
    count = ours["days_at_fault"]
    faults = f"{counted(count, 'day') if count else 'no day'} at fault in {ours['days']}"
    if result["feasible"]:
        return f"{subject} holds in EPANET, with {faults}. Cost: {result['cost']:,.2f} a day."
    return f"{subject} does not hold in EPANET: {faults}, where one in {DAYS_PER_FAULT} is allowed."


def _verdicts(result: Document) -> Iterator[str]:
    ours, *rivals = result["operations"]
    yield _comparison(result, ours, own=rivals[0])
    if ours["feasible"] and ours["days"] < DAYS_PER_FAULT:
        yield "That is a short proof. For four weeks, raise --time-limit or use `consigne check`."
    for rival in rivals:
        if rival["violations"]:
            yield f"{rival['name']}: the first fault is {rival['violations'][0]}."


def _comparison(result: Document, ours: Document, own: Document) -> str:
    saving, days = result["saving"], result["compared_days"]
    if not ours["days"]:
        return "No cost or saving was measured. `consigne check` replays it with no time limit."
    if ours["feasible"] and saving is None:
        return "No saving was measured, since EPANET finished no day of the file's own controls."
    if own["feasible"] and not (ours["feasible"] and saving > 0):
        return "Nothing here beats the file's own controls, and they hold: keep them."
    if not ours["feasible"]:
        return "No saving is claimed for a table that does not hold."
    share = "" if result["saving_share"] is None else f" ({abs(result['saving_share']):.1%})"
    if saving > 0:
        year = result["yearly_saving"]
        text = f"Saving: {saving:,.2f} a day{share}, or {year:,.0f} in a year of such days."
    else:
        text = f"It costs {-saving:,.2f} a day{share} more than the file's own controls."
    if days == ours["days"] == own["days"]:
        return text
    return f"{text} That is measured on the {counted(days, 'day')} that both finished."


def _terms(result: Document) -> str:
    unseen = "" if result["checked"] else ", under demands that the table was not tuned on"
    repeats = (
        f"The table repeats every {result['hours']:g} h, and the times in its file are elapsed "
        f"from {result['start_clock']}."
    )
    days = {each["days"] for each in result["operations"]}
    if days == {0}:
        return repeats
    span = "for the same days" if len(days) == 1 else "for as many of the same days as are shown"
    return (
        f"Each ran in EPANET {span}, with an error of {result['demand_error']:g} % in the "
        f"demand{unseen}. Water left in the tanks is valued at its mean cost. {repeats}"
    )

"""A simulation as `simulation.csv`, as `simulation.html`, and on the terminal."""

from collections.abc import Iterator
from dataclasses import replace

from consigne.console.terminal import Page
from consigne.hydraulics.units import HOUR
from consigne.pages.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Figure,
    Timeline,
    axis,
    figure,
    limit,
    line,
)
from consigne.pages.page import render
from consigne.simulation.running import FILE_NAMES, Operation, Simulation
from consigne.tables.columns import table_bytes

FORMAT_VERSION = 1
_INKS = (BLUE, ORANGE, GREY, GREEN)
_SHOWN = 3  # violations of each operation, on the terminal


def print_simulation(page: Page, done: Simulation) -> None:
    page.table(_header(done), _rows(done), numbers=(1, 2, 3, 4))
    for each in done.operations:
        for violation in each.verdict.violations[:_SHOWN]:
            page.line(f"{each.name}: {violation}.", "yellow")
    page.line(_terms(done))


def simulation_table(done: Simulation) -> list[dict[str, object]]:
    volume = done.source.case.problem.system.network.units.volume

    def totals(each: Operation) -> dict[str, float | None]:
        found = {
            "cost": each.verdict.cost,
            "storage_change": each.storage / volume.si,
            "valued_cost": each.valued_cost,
            "energy_kwh": float(each.run.pump_kwh.sum()),
        }
        return {name: None if each.run.was_given_up else round(x, 4) for name, x in found.items()}

    return [
        {
            "operation": each.name,
            **totals(each),
            "violations": len(each.verdict.violations),
            "details": "; ".join(map(str, each.verdict.violations)),
            "format_version": FORMAT_VERSION,
        }
        for each in done.operations
    ]


def simulation_files(done: Simulation) -> dict[str, bytes]:
    system, rows = done.source.case.problem.system, simulation_table(done)
    time = Timeline(system.clock)
    hourly = Timeline(replace(system.clock, step=HOUR))
    demand = [hourly.held("true", done.factors.tolist(), GREY)]
    demand += [time.held("estimated", done.estimates, BLUE)]
    page = render(
        "simulation.html",
        done=done,
        network=system.network.source.name,
        header=_header(done),
        rows=_rows(done),
        terms=_terms(done),
        demand=figure(demand, xaxis=time.axis(), yaxis=axis("factor on the file's demand")),
        tanks=list(_tanks(done, time)),
    )
    table = table_bytes(list(rows[0]), (row.values() for row in rows))
    return dict(zip(FILE_NAMES, (table, page), strict=True))


def _header(done: Simulation) -> tuple[str, ...]:
    volume = done.source.case.problem.system.network.units.volume.name
    return "", "Cost", f"Storage at the end ({volume})", "Cost with storage valued", "Violations"


def _rows(done: Simulation) -> list[tuple[str, ...]]:
    unit = done.source.case.problem.system.network.units.volume.si

    def totals(each: Operation) -> tuple[str, ...]:
        if each.run.was_given_up:
            return ("not measured",) * 3
        return (
            f"{each.verdict.cost:,.2f}",
            f"{each.storage / unit:+,.0f}",
            f"{each.valued_cost:,.2f}",
        )

    return [(x.name, *totals(x), str(len(x.verdict.violations))) for x in done.operations]


def _terms(done: Simulation) -> str:
    options, unit = done.source.options, done.source.case.problem.system.network.units.volume
    terms = (
        f"{options.days} day{'s' * (options.days > 1)} in EPANET, with an error of "
        f"{options.demand_error:g} % in the demand (seed {options.seed}). The closed loop "
        f"planned {done.solves} time{'s' * (done.solves > 1)}, up to {options.window:g} h ahead. "
        "Water in store is valued at what it costs to move it to or from each tank, which is "
        f"{done.water_value * unit.si:.4g} per {unit.name} on average."
    )
    return " ".join((terms, *done.source.case.problem.system.network.notes))


def _tanks(done: Simulation, time: Timeline) -> Iterator[tuple[str, Figure]]:
    system = done.source.case.problem.system
    unit = system.network.units.length
    levels = [each.run.step_levels(system.clock) / unit.si for each in done.operations]
    for k, (name, tank) in enumerate(system.network.tanks.items()):
        traces = [
            line(each.name, time.edges, own[:, k].tolist(), ink)
            for each, own, ink in zip(done.operations, levels, _INKS, strict=False)
        ]
        shapes = [limit(level / unit.si) for level in (tank.min_level, tank.max_level)]
        axes = {"xaxis": time.axis(), "yaxis": axis(unit.name)}
        yield name, figure(traces[::-1], 190, showlegend=False, shapes=shapes, **axes)

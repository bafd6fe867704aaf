"""A simulation as `simulation.csv`, as `simulation.html`, and on the terminal."""

from collections.abc import Iterator
from dataclasses import replace

from consigne.console.summary import figure_cells
from consigne.console.terminal import Page
from consigne.hydraulics.units import HOUR
from consigne.output.formats import Document
from consigne.pages.charts import BLUE, GREEN, GREY, ORANGE, Figure, Timeline, limit, line
from consigne.pages.page import render
from consigne.runtime.errors import counted
from consigne.simulation.running import FILE_NAMES, Operation, SimulationRun
from consigne.tables.columns import table_bytes

FORMAT_VERSION = 1
_INKS = (BLUE, ORANGE, GREY, GREEN)
_COLUMNS = {"cost": ",.2f", "storage_change": "+,.0f", "valued_cost": ",.2f"}
_SHOWN = 3  # violations of each operation, on the terminal


def print_simulation(page: Page, done: SimulationRun) -> None:
    page.table(_header(done), _rows(done), numbers=(1, 2, 3, 4))
    for each in done.operations:
        for violation in each.verdict.violations[:_SHOWN]:
            page.line(f"{each.name}: {violation}.", "yellow")
    page.line(_description(done))


def simulation_table(done: SimulationRun) -> list[Document]:
    return [
        {
            "operation": each.name,
            **{name: x and round(x, 4) for name, x in _totals(done, each).items()},
            "violations": len(each.verdict.violations),
            "details": "; ".join(map(str, each.verdict.violations)),
            "format_version": FORMAT_VERSION,
        }
        for each in done.operations
    ]


def simulation_files(done: SimulationRun) -> dict[str, bytes]:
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
        terms=_description(done),
        demand=time.figure(demand, "factor on the file's demand"),
        tanks=list(_tanks(done, time)),
    )
    table = table_bytes(list(rows[0]), (row.values() for row in rows))
    return dict(zip(FILE_NAMES, (table, page), strict=True))


def _header(done: SimulationRun) -> tuple[str, ...]:
    volume = done.source.case.problem.system.network.units.volume.name
    return "", "Cost", f"Storage at the end ({volume})", "Cost with storage valued", "Violations"


def _totals(done: SimulationRun, operation: Operation) -> Document:
    """Return an operation's figures, which are None if its replay was given up."""
    volume = done.source.case.problem.system.network.units.volume
    totals = {
        "cost": operation.verdict.cost,
        "storage_change": operation.storage / volume.si,
        "valued_cost": operation.valued_cost,
        "energy_kwh": float(operation.run.pump_kwh.sum()),
    }
    return dict.fromkeys(totals) if operation.run.was_given_up else totals


def _rows(done: SimulationRun) -> list[tuple[str, ...]]:
    return [
        (each.name, *figure_cells(_totals(done, each), _COLUMNS), str(len(each.verdict.violations)))
        for each in done.operations
    ]


def _description(done: SimulationRun) -> str:
    options, unit = done.source.options, done.source.case.problem.system.network.units.volume
    terms = (
        f"{counted(options.days, 'day')} in EPANET, with an error of "
        f"{options.demand_error:g} % in the demand (seed {options.seed}). The closed loop "
        f"planned {counted(done.solves, 'time')}, up to {options.window:g} h ahead. "
        "Water in store is valued at what it costs to move it to or from each tank, which is "
        f"{done.water_value * unit.si:.4g} per {unit.name} on average."
    )
    return " ".join((terms, *done.source.case.problem.system.network.notes))


def _tanks(done: SimulationRun, time: Timeline) -> Iterator[tuple[str, Figure]]:
    system = done.source.case.problem.system
    unit = system.network.units.length
    levels = [each.run.step_levels(system.clock) / unit.si for each in done.operations]
    for k, (name, tank) in enumerate(system.network.tanks.items()):
        traces = [
            line(each.name, time.edges, own[:, k].tolist(), ink)
            for each, own, ink in zip(done.operations, levels, _INKS, strict=False)
        ]
        shapes = [limit(level / unit.si) for level in (tank.min_level, tank.max_level)]
        yield name, time.figure(traces[::-1], unit.name, 190, showlegend=False, shapes=shapes)

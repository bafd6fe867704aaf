"""The command line. It imports the solver late, so that `--help` is instant."""

import atexit
import contextlib
import gc
import io
import os
import shlex
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

FEASIBLE, INFEASIBLE, BAD_INPUT, FAILURE = range(4)
_BEGAN = time.monotonic()

app = typer.Typer(
    help="Find the cheapest day of pump settings for an EPANET network, and prove it in EPANET.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _option(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


Given = Annotated[
    str,
    typer.Argument(
        metavar="INPUT",
        help="An EPANET .inp file, a scenario .toml, or one that `consigne scenarios` lists.",
    ),
]
Tariff = Annotated[
    Path | None, _option("--tariff", "CSV", "Columns time,price. Default: the file's [ENERGY].")
]
Hours = Annotated[float | None, _option("--hours", "H", "The horizon. Default: 24.")]
Step = Annotated[int | None, _option("--step", "MINUTES", "Time between decisions. Default: 60.")]
MinPressure = Annotated[
    list[str] | None,
    _option(
        "--min-pressure", "[JUNCTION=]P", "Such as 20m, 35psi or 2.5bar. Repeatable. Default: 0."
    ),
]
MaxPressure = Annotated[
    list[str] | None,
    _option("--max-pressure", "[JUNCTION=]P", "The same, for the most. Default: none."),
]
MaxStarts = Annotated[
    int | None, _option("--max-starts", "N", "Off-to-on changes of each scheduled link.")
]
EndLevel = Annotated[
    str | None,
    _option(
        "--end-level",
        "start|own|total",
        "Each tank ends no lower than it started (default); or than the file's own operation "
        "leaves it, if that is less; or only their total volume does.",
    ),
]
NeverFull = Annotated[
    bool | None, _option("--never-full/--allow-full", None, "Whether a tank may rise to its top.")
]
Valve = Annotated[
    list[str] | None, _option("--valve", "ID", "Schedule this valve or pipe too. Repeatable.")
]
Method = Annotated[
    str | None,
    _option("--method", "METHOD", "auto (default), decomposition, aggregation, hybrid or whole."),
]
Cut = Annotated[list[str] | None, _option("--cut", "LINK", "Cut exactly these links. Repeatable.")]
Parts = Annotated[int | None, _option("--parts", "N", "Cut automatically into this many parts.")]
PressureFrom = Annotated[
    list[str] | None,
    _option(
        "--pressure-from",
        "LINK=NODE",
        "At this cut, the side that holds NODE predicts pressure. Repeatable.",
    ),
]


@app.command()
def solve(
    context: typer.Context,
    given: Given,
    out: Annotated[
        Path, _option("--out", "DIR", "Where to write. Default: consigne-results.")
    ] = Path("consigne-results"),
    tariff: Tariff = None,
    hours: Hours = None,
    step: Step = None,
    min_pressure: MinPressure = None,
    max_pressure: MaxPressure = None,
    max_starts: MaxStarts = None,
    end_level: EndLevel = None,
    never_full: NeverFull = None,
    valve: Valve = None,
    method: Method = None,
    thesis_aggregation: Annotated[
        bool | None,
        _option("--thesis-aggregation", None, "Aggregate on total volume alone, for studies."),
    ] = None,
    scheme: Annotated[
        str | None, _option("--scheme", "SCHEME", "gauss-seidel (default) or jacobi.")
    ] = None,
    cut: Cut = None,
    parts: Parts = None,
    pressure_from: PressureFrom = None,
    relaxation: Annotated[
        float | None,
        _option("--relaxation", "X", "The weight of each new answer, up to 1. Default: falling."),
    ] = None,
    no_smoothing: Annotated[
        bool | None, _option("--no-smoothing", None, "Do not smooth the predictions.")
    ] = None,
    no_prices: Annotated[
        bool | None, _option("--no-prices", None, "Hold every marginal cost at zero.")
    ] = None,
    iterations: Annotated[
        int | None, _option("--iterations", "N", "Fixed, repeatable work. Default: by the clock.")
    ] = None,
    seed: Annotated[int | None, _option("--seed", "N", "Default: 0.")] = None,
    time_limit: Annotated[
        float | None, _option("--time-limit", "SECONDS", "Wall time. Default: 60.")
    ] = None,
    executor: Annotated[
        str | None, _option("--executor", "ray|inline", "Default: ray for two or more parts.")
    ] = None,
    address: Annotated[
        str | None, _option("--address", "ADDRESS", "Join a running Ray cluster.")
    ] = None,
) -> None:
    """Find a schedule, and write schedule.csv, schedule.inp and result.json.

    Exit status: 0, feasible; 1, none feasible found; 2, bad input; 3, a failure of the machinery.
    """
    with _plain_errors():
        from consigne.api import solve_aloud
        from consigne.progress import shown_progress
        from consigne.summary import print_summary
        from consigne.terminal import Page

        with shown_progress() as listener:
            result = solve_aloud(given, _options(context), listener, _BEGAN)
        print_summary(page := Page(), result.to_dict())
        page.line(f"Written to {out}: schedule.csv, schedule.inp, result.json.")
    raise typer.Exit(FEASIBLE if result.feasible else INFEASIBLE)


@app.command()
def inspect(
    context: typer.Context,
    given: Given,
    tariff: Tariff = None,
    hours: Hours = None,
    step: Step = None,
    min_pressure: MinPressure = None,
    max_pressure: MaxPressure = None,
    max_starts: MaxStarts = None,
    end_level: EndLevel = None,
    never_full: NeverFull = None,
    valve: Valve = None,
    method: Method = None,
    cut: Cut = None,
    parts: Parts = None,
    pressure_from: PressureFrom = None,
) -> None:
    """Show the network, its parts and interfaces, and what would be scheduled."""
    with _plain_errors():
        from consigne.inspection import print_inspection
        from consigne.preparation import load_compiled_code, plan_for, read_input
        from consigne.terminal import Page

        source = read_input(given, _options(context))
        load_compiled_code(Page(stderr=True).line)
        print_inspection(Page(), source, plan_for(source))


@app.command()
def scenarios(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The one to copy.")] = None,
    out: Annotated[Path, _option("--out", "DIR", "Where to copy it. Default: here.")] = Path(),
) -> None:
    """List the built-in scenarios, or copy one out to edit."""
    with _plain_errors():
        from consigne.terminal import Page
        from scenarios.builtin import BUILTINS
        from scenarios.files import copy_builtin

        page = Page()
        if name is None:
            page.table(("Scenario", "Network"), [(k, v.summary) for k, v in BUILTINS.items()])
            page.line(
                "Solve one with `consigne solve NAME`; copy it with `consigne scenarios NAME`."
            )
        else:
            files = copy_builtin(name, out)
            page.line(f"Written: {', '.join(map(str, files))}.")
            page.line(f"Edit them, then run: consigne solve {shlex.quote(str(files[0]))}")


def _options(context: typer.Context) -> dict[str, Any]:
    """Those that the user gave."""
    return {
        name: value
        for name, value in context.params.items()
        if name != "given" and value not in (None, (), [])
    }


@contextlib.contextmanager
def _plain_errors() -> Iterator[None]:
    from consigne.terminal import Page
    from hydraulics.errors import InputError

    try:
        yield
    except InputError as error:
        Page(stderr=True).line(f"Error: {error}")
        raise typer.Exit(BAD_INPUT) from None
    except Exception as error:
        page = Page(stderr=True)
        if os.environ.get("CONSIGNE_TRACEBACK"):
            sys.excepthook(*sys.exc_info())
        reason = (str(error).strip().splitlines() or [""])[-1]
        page.line(f"Consigne failed: {type(error).__name__}: {reason}")
        page.line("Set CONSIGNE_TRACEBACK=1 to see where.")
        raise typer.Exit(FAILURE) from None


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # an ID may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    atexit.register(
        gc.freeze
    )  # or Python spends a second collecting numba's objects on its way out
    app(prog_name="consigne")

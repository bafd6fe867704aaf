"""The command line's options, with their help."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

Command = Callable[..., None]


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
    Path | None,
    _option(
        "--tariff", "FILE", "Prices as published, or time,price. Default: the file's [ENERGY]."
    ),
]
Hours = Annotated[float | None, _option("--hours", "H", "The horizon. Default: 24.")]
Step = Annotated[int | None, _option("--step", "MINUTES", "Time between decisions. Default: 60.")]
MinPressure = Annotated[
    list[str] | None,
    _option(
        "--min-pressure",
        "[JUNCTION=]P",
        "Such as 20m, 35psi or 2.5bar. Repeatable. Default: 14m, or less where the file has less.",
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
AsModelled = Annotated[
    bool | None,
    _option(
        "--as-modelled/--safe",
        None,
        "A safe plan (default) keeps service pressures, and holds at a 60 s hydraulic step and at "
        "+5 % demand. One as modelled need not.",
    ),
]
Valve = Annotated[
    list[str] | None, _option("--valve", "ID", "Schedule this valve or pipe too. Repeatable.")
]


def _repeatable(name: str, metavar: str, text: str) -> Any:
    return Annotated[list[str] | None, _option(name, metavar, f"{text} Repeatable.")]


def _text(name: str, metavar: str, text: str) -> Any:
    return Annotated[str | None, _option(name, metavar, text)]


PRICES = {
    "price_column": _text(
        "--price-column", "NAME", "The column or area, if the tariff has several."
    ),
    "price_unit": _text("--price-unit", "kWh|MWh|c/kWh", "If the tariff does not say."),
    "date": _text("--date", "YYYY-MM-DD", "The day of the start. Default: the tariff's first."),
    "timezone": _text("--timezone", "ZONE", "The network's, such as Europe/Paris."),
    "week_starts": _text(
        "--week-starts", "DAY", "With a date, the first day of weekly patterns. Default: Monday."
    ),
}
LIMITS = {
    "reserve": _repeatable("--reserve", "[TANK=]LEVEL", "To keep, such as 1.5m, 4ft or 20%."),
    "min_run": _repeatable("--min-run", "[PUMP=]MINUTES", "The shortest run after a start."),
    "min_rest": _repeatable("--min-rest", "[PUMP=]MINUTES", "The shortest rest after a stop."),
    "start_cost": _repeatable("--start-cost", "[PUMP=]COST", "The cost of each start."),
    "out_of_service": _repeatable(
        "--out-of-service", "LINK[=PERIOD]", "Keep it off, as in P1=08:00-12:00 by the clock."
    ),
    "forced_on": _repeatable("--forced-on", "LINK[=PERIOD]", "Keep it on."),
    "leave": _repeatable("--leave", "LINK", "Leave it under the file's own controls."),
    "power_cap": _repeatable(
        "--power-cap", "[PUMPS=]KW[@PERIOD]", "For a plant, or pumps, as in P1,P2=90@16:00-20:00."
    ),
    "demand_charge": Annotated[
        float | None,
        _option("--demand-charge", "PRICE", "Per kW of peak power. Default: the file's [ENERGY]."),
    ],
    "speed": _repeatable("--speed", "[PUMP=]S,S", "Relative speeds allowed beside 0 and 1."),
    "min_flow": _repeatable(
        "--min-flow", "LINK=Q", "While it is on, from its first node to its second, as in P1=20L/s."
    ),
    "max_flow": _repeatable("--max-flow", "LINK=Q", "In either direction."),
    "only_with": _repeatable("--only-with", "PUMP=OTHER", "PUMP may be on only while OTHER is."),
    "station_starts": _repeatable(
        "--station-starts", "[PUMPS=]N", "The starts of a plant, or of pumps, as in P1,P2=4."
    ),
}
SITUATION = {
    "at": _text("--at", "HH:MM", "Plan the rest of the day, from this time by the clock."),
    "from_": Annotated[
        str | None, _option("--from", "HH:MM", "The same, elapsed since the file's start.")
    ],
    "levels": Annotated[
        Path | None, _option("--levels", "FILE", "Columns tank,level, or a historian's export.")
    ],
    "demand": Annotated[
        Path | None, _option("--demand", "FILE", "A forecast: columns time,factor, or flows.")
    ],
    "previous": Annotated[
        Path | None,
        _option("--previous", "DIR", "Carry on from this run, with its tariff and limits."),
    ],
}
Robust = Annotated[
    bool | None,
    _option("--robust", None, "Keep every limit at a 60 s step, and never go without a margin."),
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


Thesis = Annotated[
    bool | None,
    _option("--thesis-aggregation", None, "Aggregate on total volume alone, for studies."),
]
Scheme = Annotated[str | None, _option("--scheme", "SCHEME", "gauss-seidel (default) or jacobi.")]
Relaxation = Annotated[
    float | None,
    _option("--relaxation", "X", "The weight of each new answer, up to 1. Default: falling."),
]
NoSmoothing = Annotated[
    bool | None, _option("--no-smoothing/--smoothing", None, "Do not smooth the predictions.")
]
NoPrices = Annotated[
    bool | None, _option("--no-prices/--prices", None, "Hold every marginal cost at zero.")
]
NoSlopes = Annotated[
    bool | None,
    _option("--no-slopes", None, "Predict a fixed head, as the thesis does, not its slope too."),
]
NoProximal = Annotated[
    bool | None,
    _option("--no-proximal/--proximal", None, "--proximal holds the parts near one schedule."),
]
NoCoordination = Annotated[
    bool | None, _option("--no-coordination", None, "Keep the first predictions, and no prices.")
]
NoRepair = Annotated[
    bool | None, _option("--no-repair", None, "Verify the beam search's schedules as they are.")
]
NoPolish = Annotated[bool | None, _option("--no-polish", None, "Skip the last local search.")]


def _variant(flag: str, ours: str) -> Any:
    return _option(flag, "NAME", f"{ours}, or your own .py file.")


UpdateRule = Annotated[str | None, _variant("--update-rule", "relaxation (default), anderson")]
StopTest = Annotated[str | None, _variant("--stop-test", "thesis (default)")]
Smoother = Annotated[str | None, _variant("--smoother", "binomial (default)")]
SweepOrder = Annotated[str | None, _variant("--sweep-order", "colours (default), inward")]
Partitioner = Annotated[str | None, _variant("--partitioner", "zones (default)")]
PartSolver = Annotated[str | None, _variant("--part-solver", "grid, aggregated, total")]
Iterations = Annotated[
    int | None,
    _option("--iterations", "N", "Fixed, repeatable work. Default: by the clock; in a study, 10."),
]
Effort = Annotated[
    float | None,
    _option(
        "--effort",
        "X",
        "The work of each iteration, in rough seconds of one core. Default: growing; in a study, "
        "little.",
    ),
]
RepairEffort = Annotated[
    float | None,
    _option(
        "--repair-effort", "X", "The most work of each repair. Default: none; in a study, little."
    ),
]
Seed = Annotated[int | None, _option("--seed", "N", "Default: 0.")]
TimeLimit = Annotated[
    float | None,
    _option(
        "--time-limit",
        "SECONDS",
        "Wall time. Default: 60; with --previous, under 5 if that is enough; in a study, 600 "
        "for each variant.",
    ),
]
Executor = Annotated[
    str | None,
    _option("--executor", "ray|inline", "Default: ray, unless there is only one part to solve."),
]
Address = Annotated[
    str | None,
    _option("--address", "ADDRESS", "Join a running Ray cluster. Default: RAY_ADDRESS, if set."),
]
TokenFile = Annotated[
    Path | None, _option("--token-file", "FILE", "The token of the cluster at --address.")
]
Listen = Annotated[
    str, _option("--listen", "IP", "This machine's address. The node listens on no other.")
]
Join = Annotated[
    str | None, _option("--join", "ADDRESS", "What the head printed. Default: be the head.")
]
NodeToken = Annotated[
    Path, _option("--token-file", "FILE", "The cluster's token. A head makes it if there is none.")
]
NodeCores = Annotated[
    int | None, typer.Option("--cores", metavar="N", min=1, help="To offer. Default: all of them.")
]
Cores = Annotated[
    int | None,
    _option("--cores", "N", "Work as on N cores, even if there are fewer. Default: all of them."),
]
Target = Annotated[
    float | None, _option("--target", "COST", "Stop once a verified schedule costs no more.")
]
Bound = Annotated[
    bool | None,
    _option("--bound", None, "Also find a cost that no feasible schedule can go under."),
]
Gap = Annotated[
    float | None, _option("--gap", "PERCENT", "As --bound, and stop once the cost is that near it.")
]
Resume = Annotated[
    Path | None, _option("--resume", "DIR", "Go on from the checkpoint in this folder.")
]
Results = Annotated[
    Path | None,
    _option("--out", "DIR", "Where to write. Default: that of --resume, or consigne-results."),
]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where to write.")]
Partition = Annotated[
    list[str] | None,
    _option(
        "--partition", "LINK,LINK", "Compare the partition that these cuts make too. Repeatable."
    ),
]
Vary = Annotated[
    list[str] | None,
    _option("--vary", "CHOICE", 'Vary only this: "method", or "update rule=A,B". Repeatable.'),
]
Cross = Annotated[bool, typer.Option("--cross", help="Run every pair of two --vary lists.")]
Seeds = Annotated[int, typer.Option("--seeds", metavar="N", help="The runs of each variant.")]
StudyOut = Annotated[
    Path | None,
    _option("--out", "DIR", "Where to write. Default: that of --resume, or consigne-study."),
]
StudyResume = Annotated[
    Path | None, _option("--resume", "DIR", "Keep the runs of the study in this folder.")
]

TERMS = {
    "tariff": Tariff,
    **PRICES,
    "hours": Hours,
    "step": Step,
    "min_pressure": MinPressure,
    "max_pressure": MaxPressure,
    "max_starts": MaxStarts,
    "end_level": EndLevel,
    "never_full": NeverFull,
    "as_modelled": AsModelled,
    "valve": Valve,
    **LIMITS,
}
PROBLEM = {
    **TERMS,
    "method": Method,
    "cut": Cut,
    "parts": Parts,
    "pressure_from": PressureFrom,
    "partitioner": Partitioner,
    "part_solver": PartSolver,
}
SOLVING = {
    "thesis_aggregation": Thesis,
    "scheme": Scheme,
    "relaxation": Relaxation,
    "no_smoothing": NoSmoothing,
    "no_prices": NoPrices,
    "no_slopes": NoSlopes,
    "no_proximal": NoProximal,
    "no_coordination": NoCoordination,
    "no_repair": NoRepair,
    "no_polish": NoPolish,
    "update_rule": UpdateRule,
    "stop_test": StopTest,
    "smoother": Smoother,
    "sweep_order": SweepOrder,
    "iterations": Iterations,
    "effort": Effort,
    "repair_effort": RepairEffort,
    "seed": Seed,
    "time_limit": TimeLimit,
    "target": Target,
    "cores": Cores,
    "executor": Executor,
    "address": Address,
    "token_file": TokenFile,
}
PROVING = {"bound": Bound, "gap": Gap}

LOOP = {
    **{name: kind for name, kind in PROBLEM.items() if name != "hours"},
    "iterations": Annotated[int | None, _option("--iterations", "N", "Of each solve. Default: 3.")],
    "effort": Effort,
    "seed": Seed,
}
Days = Annotated[int, typer.Option("--days", metavar="N", help="How long to run.")]
DemandError = Annotated[
    float, typer.Option("--demand-error", metavar="PERCENT", help="Its standard deviation.")
]
Bands = Annotated[
    int, typer.Option("--bands", metavar="N", help="The most rows that a link has in a day.")
]
Table = Annotated[
    Path | None, typer.Argument(metavar="[SETPOINTS.csv]", help="To run beside the others.")
]
SETPOINTS = {**PROBLEM, **{name: kind for name, kind in SOLVING.items() if name != "target"}}
Window = Annotated[float, typer.Option("--window", metavar="H", help="How far each plan looks.")]
Every = Annotated[float, typer.Option("--every", metavar="H", help="The time between plans.")]
Schedule = Annotated[
    Path | None,
    typer.Argument(
        metavar="[SCHEDULE.csv]", help="Or a setpoints.csv. Default: the file's own operation."
    ),
]


def taking(*tables: Mapping[str, object]) -> Callable[[Command], Command]:
    """Give a command these options, in place of its `**options`. None stands for not given."""

    def extend(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for table in tables
            for name, kind in table.items()
        ]
        command.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        command.__annotations__ |= {each.name: each.annotation for each in added}
        return command

    return extend

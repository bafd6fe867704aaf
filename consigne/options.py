"""The options, as the command line, a scenario file and the Python call all give them."""

import datetime
import math
import numbers
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, InstanceOf, ValidationError

from consigne.coordinator.decomposition import ZONES
from consigne.coordinator.messages import BINOMIAL, COLOURS, JACOBI, RELAXATION, THESIS, Settings
from consigne.defaults import MOST_CORES
from consigne.runtime.errors import InputError, require_known
from consigne.runtime.variants import Variant, names_a_file
from consigne.scenarios.files import Scenario
from consigne.scenarios.supply import AquiferTerms, Bounds, PlantTerms, PriceUnit
from consigne.scenarios.terms import Terms
from consigne.subnet_worker import solvers

_NOT_IN_SCENARIOS = ("out", "address", "token_file", "resume", "from_", "at", "levels", "previous")
# The options that have no flag: only a scenario file or a Python call can give them.
TABLES = ("end_levels", "end_volume", "reserves", "treatment", "plants", "aquifers", "tags")
SEAMS = {  # the options that choose a variant of one step of the method
    "update_rule": RELAXATION.seam,
    "stop_test": THESIS.seam,
    "smoother": BINOMIAL.seam,
    "sweep_order": COLOURS.seam,
    "partitioner": ZONES.seam,
    "part_solver": solvers.SEAM,
}
_REASONS = {  # for pydantic's, which speak of Python
    **dict.fromkeys(("dict_type", "model_type"), "should be a table"),
    **dict.fromkeys(("missing", "too_long"), "should hold pairs of numbers, such as [2, 3]"),
    "tuple_type": "should be a list",
    "too_short": "should list at least one ID",
    "path_type": "should be the name of a file",
    "float_parsing": "should be a number",
    "int_parsing": "should be a whole number",
    "value_error": "should be a date such as 2026-03-16",
    "bool_parsing": "should be true or false",
}


def _entries(value: object) -> list[str]:
    """A repeatable option may be one value, a list, or a mapping that stands for KEY=VALUE."""
    if isinstance(value, Mapping):
        return [f"{key}={each}" for key, item in value.items() for each in _entries(item)]
    items = value if isinstance(value, list | tuple | set) else [value]
    return [str(item) for item in items if item != ""]  # an empty one lifts an earlier run's


def _date(value: object) -> object:
    """Only this one form, since in any other the day or the month may come first."""
    if not re.fullmatch(r"(19|2[01])\d\d-\d\d-\d\d( 00:00:00)?", str(value)):
        raise ValueError
    return datetime.date.fromisoformat(str(value)[:10])


Repeatable = Annotated[tuple[str, ...], BeforeValidator(_entries)]


class Options(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    tariff: Path | None = None
    price_column: str | None = None
    price_unit: PriceUnit | None = None
    date: Annotated[datetime.date, BeforeValidator(_date)] | None = None
    timezone: Annotated[str, BeforeValidator(str)] | None = None
    week_starts: str | None = None
    hours: float = Field(24, ge=1 / 60)
    step: int = Field(60, gt=0)
    min_pressure: Repeatable = ()
    max_starts: int | None = Field(None, ge=0)
    end_level: Literal["start", "own", "total"] = "start"
    end_levels: dict[str, Bounds] = {}
    end_volume: Bounds | None = None
    never_full: bool = False
    as_modelled: bool = False
    valve: Repeatable = ()
    max_pressure: Repeatable = ()
    reserve: Repeatable = ()
    reserves: dict[str, Annotated[float, Field(ge=0)]] = {}
    treatment: dict[str, Annotated[float, Field(ge=0)]] = {}
    plants: dict[str, PlantTerms] = {}
    aquifers: dict[str, AquiferTerms] = {}
    min_run: Repeatable = ()
    min_rest: Repeatable = ()
    start_cost: Repeatable = ()
    out_of_service: Repeatable = ()
    forced_on: Repeatable = ()
    leave: Repeatable = ()
    power_cap: Repeatable = ()
    demand_charge: float | None = Field(None, ge=0)
    speed: Repeatable = ()
    min_flow: Repeatable = ()
    max_flow: Repeatable = ()
    only_with: Repeatable = ()
    station_starts: Repeatable = ()
    robust: bool = False
    demand: Path | None = None
    from_: Annotated[str, BeforeValidator(str)] | None = None
    at: Annotated[str, BeforeValidator(str)] | None = None
    tags: dict[str, Annotated[str, BeforeValidator(str)]] = {}
    levels: Path | None = None
    previous: Path | None = None

    method: Literal["auto", "decomposition", "aggregation", "hybrid", "whole"] = "auto"
    thesis_aggregation: bool = False
    scheme: Literal["jacobi", "gauss-seidel"] = "gauss-seidel"
    cut: Repeatable = ()
    parts: int | None = Field(None, ge=1)
    pressure_from: Repeatable = ()
    relaxation: float | None = Field(None, gt=0, le=1)
    no_smoothing: bool = False
    no_prices: bool = False
    no_slopes: bool = False
    no_proximal: bool = True
    no_coordination: bool = False
    no_repair: bool = False
    no_polish: bool = False
    update_rule: InstanceOf[Variant] = RELAXATION
    stop_test: InstanceOf[Variant] = THESIS
    smoother: InstanceOf[Variant] = BINOMIAL
    sweep_order: InstanceOf[Variant] = COLOURS
    partitioner: InstanceOf[Variant] = ZONES
    part_solver: InstanceOf[Variant] | None = None
    effort: float | None = Field(None, gt=0)
    repair_effort: float | None = Field(None, gt=0)
    iterations: int | None = Field(None, ge=1)
    seed: int = Field(0, ge=0, lt=2**63)
    time_limit: float = Field(60, gt=0)
    target: float | None = None
    bound: bool = False
    gap: float | None = Field(None, ge=0, lt=100)
    cores: int | None = Field(None, ge=1, le=MOST_CORES)
    executor: Literal["ray", "inline"] | None = None
    address: str | None = None
    token_file: Path | None = None
    resume: Path | None = None
    out: Path | None = None

    @property
    def terms(self) -> Terms:
        return Terms(**{name: getattr(self, name) for name in Terms.__dataclass_fields__})

    @property
    def settings(self) -> Settings:
        return Settings(
            self.scheme,
            self.relaxation,
            not self.no_smoothing,
            not self.no_prices,
            not self.no_slopes,
            self.iterations,
            self.effort,
            self.seed,
            self.update_rule,
            self.stop_test,
            not self.no_coordination,
            not self.no_repair,
            not self.no_polish,
            self.target,
            self.cores,
            not self.no_proximal,
            self.repair_effort,
            gap=None if self.gap is None else self.gap / 100,
            smoother=self.smoother,
            sweep_order=self.sweep_order,
        )

    @property
    def given_executor(self) -> str | None:
        return self.executor or ("ray" if self.address else None)

    @property
    def wants_bound(self) -> bool:
        return self.bound or self.gap is not None

    @property
    def pressure_sides(self) -> dict[str, str]:
        """Link -> node."""
        pairs = [entry.partition("=") for entry in self.pressure_from]
        for link, _, node in pairs:
            if not (link and node):
                raise InputError(f"--pressure-from {link}: expected LINK=NODE.")
        return {link: node for link, _, node in pairs}


def resolve(scenario: Scenario, given: Mapping[str, Any]) -> Options:
    """The scenario's options, overridden by those given. None stands for not given."""
    given = {
        name + "_" * (name == "from"): value for name, value in given.items() if value is not None
    }
    for name in given:
        require_known(name, Options.model_fields, "option", "solve")
    for name in scenario.options:
        allowed = [known for known in Options.model_fields if known not in _NOT_IN_SCENARIOS]
        require_known(name, allowed, "key", os.fspath(scenario.origin))
    inherited = dict(scenario.options)
    if given.keys() & {"cut", "parts"} or given.get("method") in ("whole", "aggregation"):
        for name in ("cut", "parts", "pressure_from"):  # they describe another partition
            inherited.pop(name, None)
    values = inherited | given
    for name, seam in SEAMS.items():
        if names_a_file(scenario.options.get(name)):
            raise InputError(
                f"{scenario.origin}: {name} names a Python file, but a scenario runs no code. "
                f"Take it out, and give the file with {seam.option}."
            )
        if name in values:
            values[name] = seam.chosen(values[name])
    try:
        options = Options(**values)
    except ValidationError as error:
        raise _explained(error, scenario, given) from None
    if options.scheme == JACOBI and "sweep_order" in given:
        raise InputError("--sweep-order is for Gauss-Seidel. Under Jacobi no part waits its turn.")
    if options.no_smoothing and "smoother" in given:
        raise InputError("--smoother has no use with --no-smoothing: give only one.")
    if options.at and options.from_:
        raise InputError("--at is by the clock and --from is elapsed: give only one.")
    if options.cut and options.parts:
        raise InputError("--cut names the cuts and --parts asks for automatic ones: give only one.")
    if options.address and options.executor == "inline":
        raise InputError("--address joins a Ray cluster, which --executor inline would not use.")
    address = options.address or (options.executor != "inline" and os.environ.get("RAY_ADDRESS"))
    if options.token_file and address in (None, False, "", "local"):
        raise InputError("--token-file opens a cluster, so it needs --address.")
    return options.model_copy(
        update={"address": address if address and address != "local" else None}
    )


def require_demand_error(percent: float) -> None:
    require_within("--demand-error", percent, numbers.Real, 0, 30)
    if 0 < percent < 1:
        raise InputError(f"--demand-error is in per cent: write 10, not {percent:g}.")


def require_within(flag: str, value: float, kind: type, low: float, high: float) -> None:
    if not isinstance(value, kind):
        whole = "whole " * (kind is numbers.Integral)
        raise InputError(f"{flag} should be a {whole}number, not {value!r}.")
    if not low <= float(value) <= high:
        span = f"from {low:g} to {high:g}" if high < math.inf else f"at least {low:g}"
        raise InputError(f"{flag} should be {span}, not {value:g}.")


def _explained(error: ValidationError, scenario: Scenario, given: Collection[str]) -> InputError:
    """The first mistake, by its key. An unknown key goes first: it may explain a missing one."""
    first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    name, *inner = (key for key in first["loc"] if isinstance(key, str) and key[:1] != "(")
    key = ".".join([name, *inner])
    if name not in given:
        key = f"{scenario.origin}: {key}"
    elif name not in TABLES:
        key = f"--{name.replace('_', '-').rstrip('-')}"
    if first["type"] == "extra_forbidden":
        known = (PlantTerms if name == "plants" else AquiferTerms).model_fields
        return InputError(f"{key} is not a key. The keys here are: {', '.join(known)}.")
    if first["type"] == "missing" and isinstance(first["loc"][-1], str):
        return InputError(f"{key} is missing.")
    reason = _REASONS.get(first["type"], first["msg"].removeprefix("Input "))
    return InputError(f"{key} {reason}, not {first['input']!r}.")

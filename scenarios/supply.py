"""Plants, treatment and aquifers: what a scenario says of them, checked against the network."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag

from consigne.hydraulics.aquifers import Aquifer
from consigne.hydraulics.epanet.replay import replay
from consigne.hydraulics.network import Network
from consigne.hydraulics.system import Groups, System
from consigne.hydraulics.units import DAY
from consigne.runtime.arrays import Floats
from consigne.runtime.errors import InputError, require_known
from consigne.scenarios.clock_times import parse_clock
from consigne.scenarios.ends import FREE, Interval
from consigne.scenarios.tariff import Tariff

_HEADROOM = 1.5  # over a source's peak flow with every pump running


def _several(value: object) -> object:
    """One ID stands for a list of one, and TOML reads an ID such as 12 as a number."""
    items = value if isinstance(value, list | tuple) else [value]
    return [str(item) if type(item) is int else item for item in items]


Ids = Annotated[tuple[str, ...], BeforeValidator(_several), Field(min_length=1)]
Bound = Annotated[float, Field(ge=-math.inf, allow_inf_nan=True)]
Bounds = Annotated[
    tuple[Bound, Bound],
    BeforeValidator(lambda value: (value, math.inf) if isinstance(value, int | float) else value),
]
Recharge = Annotated[
    Annotated[float, Tag("(steady)")] | Annotated[dict[str, float], Tag("(timed)")],
    Discriminator(lambda value: "(timed)" if isinstance(value, dict) else "(steady)"),
]
_PRICE_UNITS = {"kwh": "kWh", "mwh": "MWh", "c/kwh": "c/kWh", "p/kwh": "c/kWh", "ct/kwh": "c/kWh"}
PriceUnit = Annotated[
    Literal["kWh", "MWh", "c/kWh"],
    BeforeValidator(lambda value: _PRICE_UNITS.get(str(value).lower(), value)),
]
_STRICT = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class PlantTerms(BaseModel):
    model_config = _STRICT

    pumps: Annotated[tuple[Ids, ...], BeforeValidator(_several), Field(min_length=1)]
    one_at_a_time: bool = False
    tariff: Path | None = None
    price_column: str | None = None
    price_unit: PriceUnit | None = None


class AquiferTerms(BaseModel):
    """In the file's units of volume and flow."""

    model_config = _STRICT

    sources: Ids
    volume: float = Field(ge=0)
    min_volume: float = Field(0, ge=0)
    max_volume: Bound = math.inf
    end_volume: Bounds = FREE
    recharge: Recharge = 0  # steady, or from each clock time
    recharge_by_volume: tuple[tuple[float, float], ...] = ()


def exclusive_groups(network: Network, plants: Mapping[str, PlantTerms]) -> dict[str, Groups]:
    """The groups of each plant that runs one at a time."""
    homes: dict[str, str] = {}
    for name, plant in plants.items():
        for pump in (pump for group in plant.pumps for pump in group):
            require_known(pump, network.pumps, "pump", f"plants.{name}.pumps")
            _claim(homes, pump, name, f"plants.{name}.pumps: pump {pump} is already in plant")
    return {name: plant.pumps for name, plant in plants.items() if plant.one_at_a_time}


def build_aquifers(system: System, terms: Mapping[str, AquiferTerms]) -> tuple[Aquifer, ...]:
    if not terms:
        return ()
    network, clock, homes = system.network, system.clock, dict[str, str]()
    for name, each in terms.items():
        _check(name, each, network, homes)
    flat_out = replay(system, np.ones((clock.steps, len(system.scheduled))))
    peaks = dict(zip(network.reservoirs, flat_out.draws.max(axis=0).tolist(), strict=True))
    m3, flow = network.units.volume.si, network.units.flow.si
    return tuple(
        Aquifer(
            id=name,
            sources=each.sources,
            volume=each.volume * m3,
            least=each.min_volume * m3,
            most=each.max_volume * m3,
            seconds=np.array([np.ptp(clock.span(k)) for k in range(clock.steps)], dtype=float),
            recharge=_step_means(system, name, each.recharge) * flow,
            recharge_by_volume=tuple((v * m3, q * flow) for v, q in each.recharge_by_volume),
            most_drawn=_HEADROOM * clock.horizon * sum(peaks[source] for source in each.sources),
        )
        for name, each in terms.items()
    )


def aquifer_ends(network: Network, terms: Mapping[str, AquiferTerms]) -> list[Interval]:
    """In m3."""
    m3 = network.units.volume.si
    return [(each.end_volume[0] * m3, each.end_volume[1] * m3) for each in terms.values()]


def _claim(homes: dict[str, str], member: str, home: str, refusal: str) -> None:
    if member in homes:
        raise InputError(f"{refusal} {homes[member]}.")
    homes[member] = home


def _check(name: str, terms: AquiferTerms, network: Network, homes: dict[str, str]) -> None:
    key, room = f"aquifers.{name}", f"{terms.min_volume:g} to {terms.max_volume:g}"
    if name in network.tanks:
        raise InputError(f"{key}: a tank has that ID. Give the aquifer another name.")
    for source in terms.sources:
        require_known(source, network.reservoirs, "reservoir", f"{key}.sources")
        _claim(homes, source, name, f"{key}.sources: reservoir {source} already draws on aquifer")
    if not terms.min_volume <= terms.volume <= terms.max_volume:
        raise InputError(
            f"{key}.volume should be within min_volume and max_volume, {room}, "
            f"not {terms.volume:g}."
        )
    low, high = terms.end_volume
    if low > high or low > terms.max_volume or high < terms.min_volume:
        raise InputError(
            f"{key}.end_volume should be a [low, high] that overlaps its limits, {room}, "
            f"not [{low:g}, {high:g}]."
        )
    if (np.diff([volume for volume, _ in terms.recharge_by_volume]) <= 0).any():
        raise InputError(f"{key}.recharge_by_volume should list [volume, flow] by rising volume.")


def _step_means(system: System, name: str, flows: float | dict[str, float]) -> Floats:
    """Of flows that each hold from a clock time until the next, as prices do."""
    if not isinstance(flows, dict):
        return np.full(system.clock.steps, flows)
    bands = {} if flows else {0: 0.0}
    for text, flow in flows.items():
        if (time := parse_clock(text)) is None:
            raise InputError(
                f"aquifers.{name}.recharge: '{text}' should be a clock time such as 07:00."
            )
        bands[time % DAY] = flow
    day, start = Tariff.of(bands), system.network.times.start_clock
    spans = map(system.clock.span, range(system.clock.steps))
    return np.array([day.at(start + np.arange(*span)).mean() for span in spans])

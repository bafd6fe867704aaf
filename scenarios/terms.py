"""What the user asks for, not yet checked against the network."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from consigne.scenarios.ends import Interval
from consigne.scenarios.supply import AquiferTerms, PlantTerms


@dataclass(frozen=True)
class Terms:
    """The problem's options, by their public names."""

    tariff: Path | None = None
    price_column: str | None = None
    price_unit: str | None = None
    date: datetime.date | None = None
    timezone: str | None = None
    week_starts: str | None = None
    hours: float = 24
    step: float = 60  # minutes
    min_pressure: tuple[str, ...] = ()
    max_starts: int | None = None
    end_level: str = "start"
    end_levels: Mapping[str, Interval] = field(default_factory=dict)
    end_volume: Interval | None = None
    never_full: bool = False
    as_modelled: bool = False
    valve: tuple[str, ...] = ()
    max_pressure: tuple[str, ...] = ()
    reserve: tuple[str, ...] = ()
    reserves: Mapping[str, float] = field(default_factory=dict)
    treatment: Mapping[str, float] = field(default_factory=dict)
    plants: Mapping[str, PlantTerms] = field(default_factory=dict)
    aquifers: Mapping[str, AquiferTerms] = field(default_factory=dict)
    min_run: tuple[str, ...] = ()
    min_rest: tuple[str, ...] = ()
    start_cost: tuple[str, ...] = ()
    out_of_service: tuple[str, ...] = ()
    forced_on: tuple[str, ...] = ()
    leave: tuple[str, ...] = ()
    power_cap: tuple[str, ...] = ()
    demand_charge: float | None = None
    speed: tuple[str, ...] = ()
    min_flow: tuple[str, ...] = ()
    max_flow: tuple[str, ...] = ()
    only_with: tuple[str, ...] = ()
    station_starts: tuple[str, ...] = ()

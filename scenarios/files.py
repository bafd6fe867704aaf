"""Finding what INPUT names: a network, a scenario file, or a built-in scenario."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydraulics.errors import InputError, require_known
from hydraulics.source import read_source

FORMAT_VERSION = 1
_BUILTIN = Path(__file__).parent / "builtin"


@dataclass(frozen=True)
class Scenario:
    origin: Path
    network: Path
    options: dict[str, Any]  # by their public names, not yet checked


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def find_scenario(given: str | Path) -> Scenario:
    path = Path(given)
    if not path.is_file() and not path.suffix and str(given) == path.name:
        require_known(path.name, builtin_names(), "file or built-in scenario", "INPUT")
        path = _BUILTIN / f"{path.name}.toml"
    return _read(path) if path.suffix.lower() == ".toml" else Scenario(path, path, {})


def _read(path: Path) -> Scenario:
    try:
        document = tomllib.loads(read_source(path).text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    options = {key.replace("-", "_"): value for key, value in document.items()}
    if (version := options.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version!r}; this Consigne reads {FORMAT_VERSION}."
        )
    if not isinstance(network := options.pop("network", None), str):
        raise InputError(f'{path} must name its EPANET file, as in: network = "town.inp"')
    if isinstance(options.get("tariff"), str):
        options["tariff"] = path.parent / options["tariff"]
    return Scenario(path, path.parent / network, options)

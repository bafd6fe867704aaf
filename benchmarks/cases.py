"""The public problems, and the cost that each should reach."""

import math
from dataclasses import dataclass
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
_TARIFF = f"--tariff={SHARED / 'networks' / 'tariff.csv'}"
_ANYTOWN = tuple(f"--min-pressure={limit}" for limit in ("90=51", "55=42", "170=30"))
_POORMOND_JUNCTIONS = (10, 42, 249, 312, 325, 637, 701, 745, 753, 1302)
_POORMOND = (  # its scenarios also have limits that the judge does not know
    *("--step=30", "--max-starts=6", "--never-full"),
    *(f"--min-pressure={junction}=0" for junction in _POORMOND_JUNCTIONS),
)
_CUTS = ("--cut=p18", "--cut=p7")


@dataclass(frozen=True)
class Case:
    file: str
    goal: float
    terms: tuple[str, ...] = ()  # the options that the judge takes too
    method: tuple[str, ...] = ()
    safe: bool = False  # it is solved by the default rules, and not as modelled

    @property
    def network(self) -> Path:
        return SHARED / "networks" / f"{self.file}.inp"

    @property
    def scenario(self) -> Path | None:
        """The one that lies beside the network. It is solved in place of the network and terms."""
        return path if (path := self.network.with_suffix(".toml")).exists() else None


RECORDS = {  # each goal is a published cost, or else a ceiling of our own against regressions
    "van_zyl": Case("van_zyl", 321.36),
    "van_zyl-3-starts": Case("van_zyl", 322.08, ("--max-starts=3",)),
    "van_zyl-15-minutes": Case("van_zyl", 327.42, ("--step=15",)),
    "any-town-1-start": Case("any-town", 363_461, (*_ANYTOWN, "--never-full", "--max-starts=1")),
    "any-town-2-starts": Case("any-town", 358_011, (*_ANYTOWN, "--never-full", "--max-starts=2")),
    "any-town": Case("any-town", 357_547, (*_ANYTOWN, "--never-full", "--max-starts=3")),
    "any-town-full": Case("any-town", 351_270, (*_ANYTOWN, "--max-starts=3")),
    "Richmond_skeleton": Case("Richmond_skeleton", 11_243),
    "ctown": Case("ctown", 664.1, (_TARIFF,)),
    "Net3": Case("Net3", 218.42, (_TARIFF,)),
    "ky4": Case("ky4", 436.49, (_TARIFF, "--end-level=own")),
    "Florianopolis": Case("Florianopolis", 1_746),
    "Richmond_standard": Case(
        "Richmond_standard", 90.02, ("--max-starts=3",), ("--time-limit=120",)
    ),
}
OTHERS = {
    "van_zyl-gauss-seidel": Case("van_zyl", 325.14, (), (*_CUTS, "--scheme=gauss-seidel")),
    "van_zyl-jacobi": Case("van_zyl", 325.14, (), (*_CUTS, "--scheme=jacobi")),
    "van_zyl-aggregation": Case("van_zyl", 327.8, (), ("--method=aggregation",)),
    "van_zyl-never-full": Case("van_zyl", 339.0, ("--never-full",)),
    "Net1": Case("Net1", 186.14, (_TARIFF,)),
    "ctown-hybrid": Case("ctown", 675, (_TARIFF,), ("--method=hybrid",)),
    "Net6": Case("Net6", 6_874, (_TARIFF, "--end-level=own"), ("--time-limit=300",)),
}
CASES = RECORDS | OTHERS
POORMOND = {  # each goal is the cheapest schedule of Tasseff et al.
    f"poormond-{day}": Case(f"poormond/day-{day}", goal, _POORMOND)
    for day, goal in enumerate((114.70, 114.24, 127.49, 139.90, 101.92), start=1)
}
KY12 = Case("ky12", math.inf, (_TARIFF, "--end-level=own"))
SAFE = {  # each with the most starts that it should make in all
    "van_zyl": (Case("van_zyl", 325, safe=True), 9),
    "Net3": (Case("Net3", 222.5, (_TARIFF,), safe=True), 4),
    "Richmond_skeleton": (Case("Richmond_skeleton", 11_400, safe=True), 20),
    "ctown": (Case("ctown", 668, (_TARIFF,), safe=True), 18),
    "Florianopolis": (Case("Florianopolis", 1_850, safe=True), 16),
    "ky12": (Case("ky12", 1_500, (_TARIFF, "--end-level=own"), safe=True), 28),
    "Net6": (Case("Net6", 5_850, (_TARIFF, "--end-level=own"), safe=True), 115),
}

"""The public problems, and the cost that each should reach."""

from dataclasses import dataclass
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
_TARIFF = f"--tariff={SHARED / 'networks' / 'tariff.csv'}"
_ANYTOWN = tuple(f"--min-pressure={limit}" for limit in ("90=51", "55=42", "170=30"))
_CUTS = ("--cut=p18", "--cut=p7")


@dataclass(frozen=True)
class Case:
    file: str
    goal: float
    terms: tuple[str, ...] = ()  # the options that the judge takes too
    method: tuple[str, ...] = ()

    @property
    def network(self) -> Path:
        return SHARED / "networks" / f"{self.file}.inp"


CASES = {
    "van_zyl": Case("van_zyl", 325.14),
    "van_zyl-gauss-seidel": Case("van_zyl", 325.14, (), (*_CUTS, "--scheme=gauss-seidel")),
    "van_zyl-jacobi": Case("van_zyl", 325.14, (), (*_CUTS, "--scheme=jacobi")),
    "van_zyl-aggregation": Case("van_zyl", 327.8, (), ("--method=aggregation",)),
    "any-town": Case("any-town", 360_000, (*_ANYTOWN, "--never-full", "--max-starts=3")),
    "any-town-full": Case("any-town", 351_270, (*_ANYTOWN, "--max-starts=3")),
    "Net1": Case("Net1", 186.14, (_TARIFF,)),
    "Net3": Case("Net3", 222.16, (_TARIFF,)),
    "Richmond_skeleton": Case("Richmond_skeleton", 11_388),
    "ctown": Case("ctown", 685, (_TARIFF,)),
    "ctown-hybrid": Case("ctown", 675, (_TARIFF,), ("--method=hybrid",)),
    "Florianopolis": Case("Florianopolis", 1_750),
    "ky4": Case("ky4", 439.47, (_TARIFF, "--end-level=own")),
    "Richmond_standard": Case("Richmond_standard", 97, ("--max-starts=3",), ("--time-limit=120",)),
    "Net6": Case("Net6", 6_874, (_TARIFF, "--end-level=own"), ("--time-limit=300",)),
}

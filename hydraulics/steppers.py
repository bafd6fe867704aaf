"""Building the stepper of a system."""

from hydraulics.stepping import Lender, Stepper
from hydraulics.supply_stepper import SupplyStepper
from hydraulics.system import System


def stepper_for(system: System, lender: Lender | None = None) -> Stepper:
    hydraulics = bare_stepper(system.surface)
    if lender:
        hydraulics = lender(hydraulics)
    return SupplyStepper(system, hydraulics) if system.aquifers or system.treatment else hydraulics


def bare_stepper(system: System) -> Stepper:
    """The hydraulics alone, without what lies behind the sources."""
    from hydraulics.compiled.stepper import CompiledStepper  # numba takes most of a second to load

    return CompiledStepper(system)

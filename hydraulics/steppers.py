"""Building the stepper of a system."""

from hydraulics.stepping import Stepper
from hydraulics.supply_stepper import SupplyStepper
from hydraulics.system import System


def stepper_for(system: System) -> Stepper:
    from hydraulics.compiled.stepper import CompiledStepper  # numba takes most of a second to load

    hydraulics = CompiledStepper(system.surface)
    return SupplyStepper(system, hydraulics) if system.aquifers or system.treatment else hydraulics

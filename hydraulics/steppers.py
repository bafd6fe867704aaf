"""Choosing a stepper: the compiled one, unless the system holds something that it lacks."""

from hydraulics.isolated import IsolatedStepper
from hydraulics.network import Kind
from hydraulics.stepping import Lender, Stepper
from hydraulics.supply_stepper import SupplyStepper
from hydraulics.system import System


def beyond_compiled(system: System) -> list[str]:
    """What only EPANET itself can step, in words."""
    links = system.network.links.values()
    leaking = [link.id for link in links if link.leaks]
    left = ((k, pump) for k, pump in system.network.pumps.items() if k not in system.scheduled)
    patterned = [name for name, pump in left if pump.speed_pattern]
    return [
        *(f"rule {rule.id}" for rule in system.rules),
        *(f"the control of {c.link} by node {c.node}" for c in system.controls if c.node),
        *(f"the speed pattern of {name}" for name in patterned),
        *(f"positional valve {link.id}" for link in links if link.kind == Kind.PCV),
        *(f"leakage from pipes such as {name}" for name in leaking[:1]),
    ]


def stepper_for(system: System, lender: Lender | None = None) -> Stepper:
    hydraulics = bare_stepper(system.surface)
    if lender:
        hydraulics = lender(hydraulics)
    return SupplyStepper(system, hydraulics) if system.aquifers or system.treatment else hydraulics


def bare_stepper(system: System) -> Stepper:
    """The hydraulics alone, without what lies behind the sources."""
    if beyond_compiled(system):
        return IsolatedStepper(system)
    from hydraulics.compiled.stepper import CompiledStepper  # numba takes most of a second to load

    return CompiledStepper(system)

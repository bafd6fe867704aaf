"""Choosing a stepper: the compiled one, unless the system holds something that it lacks."""

from hydraulics.network import Kind
from hydraulics.stepping import Stepper
from hydraulics.supply_stepper import SupplyStepper
from hydraulics.system import System


def beyond_compiled(system: System) -> list[str]:
    """What only EPANET itself can step, in words."""
    links = system.network.links.values()
    leaking = [link.id for link in links if link.leaks]
    return [
        *(f"rule {rule.id}" for rule in system.rules),
        *(f"the control of {c.link} by node {c.node}" for c in system.controls if c.node),
        *(f"positional valve {link.id}" for link in links if link.kind == Kind.PCV),
        *(f"leakage from pipes such as {name}" for name in leaking[:1]),
    ]


def stepper_for(system: System) -> Stepper:
    hydraulics = _hydraulics(system.surface)
    return SupplyStepper(system, hydraulics) if system.aquifers or system.treatment else hydraulics


def _hydraulics(system: System) -> Stepper:
    # Imported late: numba takes most of a second to load.
    if beyond_compiled(system):
        from hydraulics.epanet_stepper import EpanetStepper

        return EpanetStepper(system)
    from hydraulics.compiled.stepper import CompiledStepper

    return CompiledStepper(system)

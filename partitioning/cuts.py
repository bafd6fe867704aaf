"""Checking the cuts that the user names."""

from collections.abc import Sequence

from hydraulics.errors import InputError, require_known
from hydraulics.system import System
from partitioning.graph import Owners, crossing, owners_after, ties


def given_cuts(system: System, links: Sequence[str]) -> Owners:
    network = system.network
    for name in links:
        require_known(name, network.links, "link", "--cut")
    owners = owners_after(network, links)
    separating = {link.id for link in crossing(network, owners)}
    if idle := [name for name in links if name not in separating]:
        link = network.links[idle[0]]
        raise InputError(
            f"--cut {link.id} separates nothing: {link.start} and {link.end} stay joined by "
            "another route. Cut that route too, or leave out --cut."
        )
    for name, nodes in ties(system).items():
        if len({owners[node] for node in nodes}) > 1:
            raise InputError(
                f"--cut: {name} must stay within one part, and would reach across a cut."
            )
    return owners

"""Checking the cuts that the user names, or that a partitioner chooses."""

import numbers
from collections.abc import Mapping, Sequence

from consigne.hydraulics.system import System
from consigne.partitioning.graph import Owners, crossing, owners_after, ties
from consigne.runtime.errors import InputError, require_known
from consigne.runtime.variants import Variant


def given_cuts(system: System, links: Sequence[str]) -> Owners:
    network = system.network
    for name in links:
        require_known(name, network.links, "link", "--cut")
    owners = owners_after(network, links)
    separating = {link.id for link in crossing(network, owners)}
    idle = [name for name in links if name not in separating]
    if idle:
        link = network.links[idle[0]]
        raise InputError(
            f"--cut {link.id} separates nothing: {link.start} and {link.end} stay joined by "
            "another route. Cut that route too, or leave out --cut."
        )
    if tie := _broken_tie(system, owners):
        raise InputError(f"--cut: {tie} must stay within one part, and would reach across a cut.")
    return owners


def automatic_cuts(
    system: System, partitioner: Variant, parts: int | None, most_tanks: int | None
) -> Owners:
    found = partitioner(system, parts, most_tanks)
    if isinstance(found, list | tuple | set):
        try:
            return given_cuts(system, sorted(map(str, found)))
        except InputError as error:
            reason = str(error).removeprefix("--cut").strip(" :.")
            raise partitioner.refusal(f"returned links that cannot be cut: {reason}") from None
    if not isinstance(found, Mapping):
        kind = type(found).__name__
        raise partitioner.refusal(f"should return links, or a part for each node, and not {kind}")
    for node in system.network.nodes:
        if not isinstance(found.get(node), numbers.Integral):
            raise partitioner.refusal(f"gave node {node} no whole number for its part")
    owners = {node: int(found[node]) for node in found if node in system.network.nodes}
    if tie := _broken_tie(system, owners):
        raise partitioner.refusal(f"cut through {tie}, which must stay within one part")
    return owners


def _broken_tie(system: System, owners: Owners) -> str | None:
    """Name a control, a rule or a limit whose nodes lie in several parts."""
    tied = ties(system).items()
    return next((name for name, nodes in tied if len({owners[x] for x in nodes}) > 1), None)

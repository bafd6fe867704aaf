"""How the file's own controls and rules leave the links that they operate."""

import contextlib
from collections.abc import Sequence

from epanet import toolkit as en

from hydraulics.network import Kind
from hydraulics.project import Project, link_index, opened
from hydraulics.replay import set_solver_options
from hydraulics.system import System

Setting = tuple[str, int, float]  # a link, and the toolkit's code and value that put it so


def own_settings(system: System, times: Sequence[int]) -> list[list[Setting]]:
    """At each of these rising times, for the links that are operated and not scheduled."""
    operated = {
        *(c.link for c in system.controls),
        *(k for rule in system.rules for k in rule.actions),
    }
    held: list[list[Setting]] = []
    if operated:
        with opened(system.network.source) as p:
            set_solver_options(p, system)
            en.openH(p)
            en.initH(p, en.INITFLOW)
            with contextlib.suppress(Exception):  # if EPANET stops, the last settings hold
                while len(held) < len(times):
                    if en.runH(p) >= times[len(held)]:
                        held.append([_setting_now(p, system, name) for name in sorted(operated)])
                    if not en.nextH(p):
                        break
    return held + (held[-1:] or [[]]) * (len(times) - len(held))


def _setting_now(project: Project, system: System, name: str) -> Setting:
    link = link_index(project, name)
    setting = en.getlinkvalue(project, link, en.SETTING)
    if setting and system.network.links[name].kind not in (Kind.PIPE, Kind.GPV):
        return name, en.SETTING, setting
    return name, en.STATUS, float(en.getlinkvalue(project, link, en.STATUS) > 0)

"""Finding the tanks that EPANET fails to shut when they are full.

It closes a tank's inlet when the head, recomputed from the volume, reaches the top. For some
dimensions round-off leaves that head just short, and the tank swallows water for ever.
"""

from dataclasses import replace

from consigne.hydraulics.epanet.project import Project, node_index, opened
from consigne.hydraulics.epanet.toolkit import en
from consigne.hydraulics.inp.source import Source
from consigne.hydraulics.inp.text import NODE_SECTIONS, InpText, fresh_id
from consigne.hydraulics.inp.toolkit_text import toolkit_id
from consigne.hydraulics.network import Network, Tank
from consigne.hydraulics.units import DAY

_LONGEST_FILL = 1000 * DAY


def tanks_that_never_shut(network: Network) -> set[str]:
    """Fill every tank from above, in a project that holds nothing else, and see which stay open."""
    tanks = [tank for tank in network.tanks.values() if not tank.may_overflow]
    if not tanks:
        return set()
    with opened(_tanks_alone(network), check=False) as project:
        return _leaky(project, network, tanks)


def _tanks_alone(network: Network) -> Source:
    """Return a file of the tanks alone, in the user's own rows, since every digit matters."""
    text = InpText(network.source.text)
    rows = {
        "TANKS": [
            line for _, line in text.numbered(*NODE_SECTIONS) if line.words[0] in network.tanks
        ],
        "CURVES": text.lines("CURVES"),
        "OPTIONS": [line for line in text.lines("OPTIONS") if line.begins("UNIT")],
    }
    lines = (row for name, own in rows.items() for row in (f"[{name}]", *(k.data for k in own)))
    return replace(network.source, text="\n".join(lines) + "\n")


def _leaky(project: Project, network: Network, tanks: list[Tank]) -> set[str]:
    units = network.units
    hub, supply = fresh_id("hub", network.tanks), fresh_id("supply", network.tanks)
    en.addnode(project, hub, en.JUNCTION)
    top = max(tank.elevation + tank.max_level for tank in tanks)
    reservoir = en.addnode(project, supply, en.RESERVOIR)
    en.setnodevalue(project, reservoir, en.ELEVATION, (top + 50) / units.length.si)
    en.addlink(project, "supply", en.PIPE, supply, hub)
    inlets = {}
    for number, tank in enumerate(tanks):
        inlets[tank.id] = en.addlink(project, f"inlet{number}", en.CVPIPE, hub, toolkit_id(tank.id))
        middle = (tank.min_level + tank.max_level) / 2 / units.length.si
        en.setnodevalue(project, node_index(project, tank.id), en.TANKLEVEL, middle)
    for link in range(1, len(tanks) + 2):
        en.setlinkvalue(project, link, en.DIAMETER, 0.5 / units.diameter.si)
    en.setoption(project, en.TRIALS, 200)
    en.setoption(project, en.UNBALANCED, 10)
    for code in (en.DURATION, en.PATTERNSTEP, en.REPORTSTEP, en.HYDSTEP):
        en.settimeparam(project, code, _LONGEST_FILL)

    leaky: set[str] = set()
    # A leaky tank may starve a higher one, so each is taken out once it is found.
    while found := _open_when_full(project, inlets):
        leaky |= found
        for name in found:
            link = en.setlinktype(project, inlets.pop(name), en.PIPE, en.UNCONDITIONAL)
            en.setlinkvalue(project, link, en.INITSTATUS, en.CLOSED)
    return leaky


def _open_when_full(project: Project, inlets: dict[str, int]) -> set[str]:
    en.openH(project)
    en.initH(project, en.INITFLOW)
    en.runH(project)
    while en.nextH(project):
        en.runH(project)
    found = {name for name, link in inlets.items() if en.getlinkvalue(project, link, en.STATUS)}
    en.closeH(project)
    return found

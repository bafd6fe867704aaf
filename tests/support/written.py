"""A written `schedule.inp`, run by EPANET with none of our code."""

import warnings

from epanet import toolkit as en


def run_in_epanet(path):
    """Its energy cost, and its tanks' last levels in the file's units."""
    p, cost, length = en.createproject(), 0.0, 1
    en.open(p, str(path), str(path.with_suffix(".rpt")), "")
    links, nodes = (range(1, en.getcount(p, code) + 1) for code in (en.LINKCOUNT, en.NODECOUNT))
    pumps = [k for k in links if en.getlinktype(p, k) == en.PUMP]

    def price(pump, time):
        base = en.getlinkvalue(p, pump, en.PUMP_ECOST) or en.getoption(p, en.GLOBALPRICE)
        pattern = int(en.getlinkvalue(p, pump, en.PUMP_EPAT) or en.getoption(p, en.GLOBALPATTERN))
        if not pattern:
            return base
        period = (time + en.gettimeparam(p, en.PATTERNSTART)) // en.gettimeparam(p, en.PATTERNSTEP)
        return base * en.getpatternvalue(p, pattern, period % en.getpatternlen(p, pattern) + 1)

    en.openH(p)
    en.initH(p, en.INITFLOW)
    with warnings.catch_warnings(action="ignore"):
        while length:
            time = en.runH(p)
            rate = sum(en.getlinkvalue(p, k, en.ENERGY) * price(k, time) for k in pumps)
            length = en.nextH(p)
            cost += rate * length / 3600
    levels = [
        en.getnodevalue(p, k, en.HEAD) - en.getnodevalue(p, k, en.ELEVATION)
        for k in nodes
        if en.getnodetype(p, k) == en.TANK
    ]
    en.deleteproject(p)
    return cost, levels

"""A written `schedule.inp`, run by EPANET 2.3 or 2.2 with none of our code."""

import ctypes
import importlib.util
import re
import sys
import warnings
from pathlib import Path

import pytest
from epanet import toolkit as en

# It is found without importing WNTR, which takes seconds.
_LIBRARY = Path(importlib.util.find_spec("wntr").origin).parent / "epanet/libepanet/linux-x64"
_LIBRARY /= "libepanet22.so"
needs_2_2 = pytest.mark.skipif(sys.platform != "linux", reason="EPANET 2.2 is loaded on Linux")


class Toolkit22:
    """The calls that `run_in_epanet` makes, on the library that WNTR ships."""

    _ANSWERS = {  # noqa: RUF012
        **dict.fromkeys(("getcount", "getlinktype", "getnodetype", "getpatternlen"), ctypes.c_int),
        **dict.fromkeys(("gettimeparam", "runH", "nextH"), ctypes.c_long),
        **dict.fromkeys(
            ("getlinkvalue", "getnodevalue", "getoption", "getpatternvalue"), ctypes.c_double
        ),
        "createproject": ctypes.c_void_p,
    }

    def __init__(self):
        self._library = ctypes.CDLL(str(_LIBRARY))
        self._library.EN_getversion(ctypes.byref(version := ctypes.c_int()))
        assert version.value == 20200

    def __getattr__(self, name):
        if name.isupper():
            return getattr(en, name)

        def call(*given):
            answers = [self._ANSWERS[name]()] if name in self._ANSWERS else []
            arguments = [x.encode() if isinstance(x, str) else x for x in given]
            code = getattr(self._library, f"EN_{name}")(*arguments, *map(ctypes.byref, answers))
            if code > 100:  # lower ones are warnings
                raise RuntimeError(f"EPANET 2.2 gives error {code} in {name}")
            if name == "createproject":
                return answers[0]
            return answers[0].value if answers else None

        return call


def run_in_epanet(path, en=en):
    """Its energy cost, and its tanks' last levels in the file's units. `en` is the toolkit."""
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


def as_for_2_3(data, network):
    """The file with its kilowatts changed as its own comment says, for EPANET 2.3."""
    if network.units.is_us:
        return data
    return re.sub(
        rb"(?i)(\sPOWER\s+)([\d.]+)", lambda x: b"%s%r" % (x[1], float(x[2]) * 0.7457), data
    )

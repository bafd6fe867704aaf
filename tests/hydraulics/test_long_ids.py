"""IDs that fit EPANET's 31 bytes as saved, but not in UTF-8."""

import re

import pytest

import consigne

from networks import HILL, town
from written import run_in_epanet

# Rules that stay in force have EPANET step the parts.
RULE = {
    "RULES": "RULE 1\nIF SYSTEM TIME >= 2\nTHEN PIPE bd STATUS IS CLOSED\n"
    "RULE 2\nIF SYSTEM TIME >= 2\nTHEN PIPE hk STATUS IS OPEN"
}


@pytest.mark.parametrize(
    ("encoding", "stem"), [("cp1252", "Château_élevé_près_des_forêt"), ("gbk", "泵" * 14)]
)
def test_they_are_solved_as_short_ones_are(encoding, stem, write, tmp_path):
    text = town(HILL, RULE)
    long = re.sub(r"\b([a-u]|bd|cs)\b", rf"{stem}\1", text)
    options = {"hours": 6, "executor": "inline", "iterations": 1, "method": "decomposition"}
    short = consigne.solve(write("a.inp", text), cut=["cs"], **options)
    result = consigne.solve(write("b.inp", long.encode(encoding)), cut=[stem + "cs"], **options)
    assert result.cost == pytest.approx(short.cost)
    result.save(tmp_path / "out")
    assert (
        (tmp_path / "out/schedule.csv").read_text("utf-8-sig").startswith(f"time,{stem}p,{stem}q\n")
    )
    assert run_in_epanet(tmp_path / "out/schedule.inp")[0] == pytest.approx(result.cost)

import numpy as np
import pytest

import consigne

from networks import town

TEXT = town(TANKS="t 60 4 0.5 8 30 0")
WORK = {"hours": 24, "step": 15, "iterations": 2, "effort": 0.05}


def test_the_worth_of_stored_water_matches_a_second_solution(write):
    first = consigne.solve(write("t.inp", TEXT), **WORK).to_dict()
    spared = consigne.solve(write("t.inp", TEXT), end_levels={"t": (3.5, 8)}, **WORK)
    resolved = (first["cost"] - spared.cost) / (0.5 * np.pi * 15**2)
    assert np.mean(first["tanks"][0]["marginal_cost"][8:32]) == pytest.approx(resolved, rel=0.25)


def test_a_sources_marginal_cost_is_its_pumping_and_its_treatment(write):
    result = consigne.solve(write("t.inp", TEXT), treatment={"r": 0.02}, **WORK).to_dict()
    (source,) = result["sources"]
    prices = np.repeat(np.tile([0.1, 0.3, 0.1, 0.2, 0.35, 0.15], 4), 4)
    kwh = result["energy_kwh"] / source["volume"]
    assert source["marginal_cost"] == pytest.approx(0.02 + kwh * prices, rel=0.05)

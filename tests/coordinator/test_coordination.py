from unittest.mock import Mock

import numpy as np
import pytest

import consigne
from consigne.coordinator.decomposition import decompose
from consigne.coordinator.prediction.method import sweep_groups
from consigne.coordinator.prediction.smoothers.binomial import smooth
from consigne.coordinator.prediction.stop_tests.thesis import passes
from consigne.coordinator.prediction.sweep_orders import SEAM
from consigne.coordinator.prediction.variables import SweepRecord
from consigne.coordinator.recovery.finishing import without_stalls
from consigne.coordinator.settings import Settings
from consigne.scenarios.verification import verify
from consigne.subnet_worker.messages import InterfaceVariables

from enumeration import cheapest
from networks import HILL, problem_of, town, whole_of

CHAIN = {
    "JUNCTIONS": "m 100 0\nn 105 2 day",
    "TANKS": "w 130 2 0.3 4 5 0",
    "PIPES": "mn m n 100 100 120\nnw n w 100 100 120",
    "PUMPS": "z k m HEAD zc",
    "CURVES": "zc 5 32",
}
BOOSTED = {"JUNCTIONS": "y 70 3 day", "PUMPS": "z e y HEAD zc", "CURVES": "zc 4 35"}
SECOND_HILL = {
    "JUNCTIONS": "m 60 2 day",
    "TANKS": "w 90 2 0.3 4 5 0",
    "PIPES": "mw m w 100 100 120",
    "PUMPS": "z c m HEAD zc",
    "CURVES": "zc 5 32",
}
LAYOUTS = {
    "one interface": (town(HILL), 5, {}),
    "uncut": (town(HILL), 5, {"method": "whole"}),
    "two interfaces between two parts": (town(HILL), 5, {"cut": ["bc", "dc"]}),
    "the other side predicting pressure": (town(HILL), 5, {"cut": "ku", "pressure_from": "ku=k"}),
    "a part with no tank": (town(BOOSTED), 5, {}),
    "a part with no tank and no pump": (town(HILL), 5, {"cut": ["cs", "de"]}),
    "three parts at one junction": (town(HILL, SECOND_HILL), 3, {"cut": ["cs", "z"]}),
}


@pytest.fixture(scope="module")
def optima():
    return {}


@pytest.mark.parametrize("scheme", ["jacobi", "gauss-seidel"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_reaches_the_enumerated_optimum(layout, scheme, optima, write):
    """A wide beam can solve these alone. `test_layers.py` shows what the other layers do."""
    text, hours, options = LAYOUTS[layout]
    if text not in optima:
        optima[text] = cheapest(problem_of(text, hours=hours))
    result = consigne.solve(
        write("t.inp", text), hours=hours, scheme=scheme, iterations=3, executor="inline", **options
    )
    assert result.feasible
    assert result.to_dict()["cost_before_polish"] == pytest.approx(optima[text], rel=1e-6)
    assert (len(result.to_dict()["subnetworks"]) > 1) == (layout != "uncut")


def test_two_banks_cut_is_as_cheap_as_uncut_and_its_mismatch_falls():
    cut = consigne.solve("two-banks", iterations=5, executor="inline").to_dict()
    whole = consigne.solve("two-banks", iterations=5, method="whole")
    assert cut["cost_before_polish"] <= 1.005 * whole.cost < 0.85 * cut["baseline"]["cost"]
    mismatches = [each["flow_mismatch"] for each in cut["iterations"] if not each["anchored"]]
    assert mismatches[-1] < 0.25 * mismatches[0]


def test_a_tiny_step_cannot_pass_the_stop_test():
    result = consigne.solve("two-banks", iterations=3, executor="inline", relaxation=1e-6).to_dict()
    assert not result["converged"]


def test_no_prices_holds_every_marginal_cost_at_zero():
    (priced,), (unpriced,) = (
        consigne.solve("two-banks", iterations=2, executor="inline", no_prices=flag).to_dict()[
            "interfaces"
        ]
        for flag in (False, True)
    )
    assert min(priced["flow_price"]) > 0
    assert not any(unpriced["flow_price"] + unpriced["head_price"])


def test_gauss_seidel_runs_parts_together_only_if_they_share_no_interface():
    pieces = decompose(problem_of(town(HILL, CHAIN)), "auto", (), None, {}).partition
    assert sweep_groups(pieces, Settings()) == [[0, 2], [1]]
    assert sweep_groups(pieces, Settings(sweep_order=SEAM.chosen("inward"))) == [[2], [1], [0]]
    assert sweep_groups(pieces, Settings(scheme="jacobi")) == [[0, 1, 2]]


def test_smoothing_is_one_two_one_and_keeps_the_volume():
    np.testing.assert_allclose(smooth(np.array([[4.0, 0, 0, 8, 0]])), [[3, 1, 2, 4, 2]])


def test_the_stop_test_looks_at_flows_heads_and_prices():
    def exchange(flow=1.0, head=50.0, price=2.0):
        return InterfaceVariables(*(np.full((1, 4), value) for value in (flow, head, 0, price, 0)))

    def passed(response, cost=100.0):
        return passes([SweepRecord(exchange(), response, x) for x in (100.0, cost)])

    assert passed(exchange(1.01, 50.1, 2.02))
    assert not passed(exchange(), cost=102.0)
    for change in ({"flow": 1.3}, {"head": 51.0}, {"price": 2.6}):
        assert not passed(exchange(**change))


@pytest.mark.parametrize(("end", "first_hour"), [(4.9, 0), (5.0, 1)])
def test_hours_against_a_shut_tank_are_removed_unless_a_limit_needs_them(
    end, first_hour, monkeypatch
):
    text = town(
        {
            "JUNCTIONS": "x 10 0",
            "TANKS": "w 40 4.9 0 5 3 0",
            "PUMPS": "z r x HEAD pc",
            "PIPES": "xw x w 50 200 100",
        }
    )
    problem = problem_of(text, end_levels={"w": (end, 5.0)})
    flat_out = verify(problem, np.ones((6, 2)))
    monkeypatch.setattr(
        "consigne.coordinator.recovery.finishing.verify", replays := Mock(wraps=verify)
    )
    tidy = without_stalls(problem, whole_of(problem), flat_out, np.inf)
    assert tidy.verdict.feasible
    assert tidy.schedule[:, 1].tolist() == [first_hour, 0, 0, 0, 0, 0]
    # EPANET is not asked about an hour that the stepper knows to be needed.
    assert min(each.args[1][0, 1] for each in replays.call_args_list) == first_hour


def test_the_uncut_dp_refuses_with_the_numbers():
    tanks = {
        "TANKS": "\n".join(f"w{k} 60 2 0 5 5 0" for k in range(8)),
        "PIPES": "\n".join(f"w{k} b w{k} 50 150 100" for k in range(8)),
    }
    with pytest.raises(consigne.InputError, match=r"9 tanks.*1,953,125 states.*limit is 50,000"):
        decompose(problem_of(town(tanks)), "whole", (), None, {})

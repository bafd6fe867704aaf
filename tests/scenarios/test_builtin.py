import numpy as np
import pytest

import consigne
from consigne.hydraulics.epanet.recording import Probes
from consigne.hydraulics.epanet.replay import replay
from consigne.preparation import decomposition_of, read_input
from consigne.scenarios.builtin import BUILTINS, right_bank
from consigne.scenarios.files import copy_builtin
from consigne.scenarios.limits.plants import Plants
from consigne.scenarios.verdict import judge


@pytest.mark.parametrize("name", BUILTINS)
def test_each_runs_feasibly_on_its_level_controls_and_its_copy_is_the_same(name, tmp_path):
    case, copy = (read_input(given, {}).case for given in (name, copy_builtin(name, tmp_path)[0]))
    assert judge(case.problem, case.baseline, None).violations == ()
    assert copy.baseline.cost == case.baseline.cost


def test_a_copy_replaces_nothing(tmp_path):
    (tmp_path / "seine.inp").write_text("mine")
    with pytest.raises(consigne.InputError, match=r"seine\.inp exists already"):
        copy_builtin("seine", tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("seine.inp", "mine")]


def test_the_right_bank_is_the_thesiss():
    problem, bank = read_input("rive-droite", {}).case.problem, right_bank.as_built()
    system, network = problem.system, problem.system.network
    assert (len(network.junctions), len(bank.branches), len(problem.limit(Plants).groups)) == (
        23,
        31,
        5,
    )
    capacities = [tank.volume(tank.max_level) for tank in network.tanks.values()]
    assert capacities == pytest.approx([16_500, 2_000], rel=1e-3)
    run = replay(system, None, Probes(tuple(bank.nodes), tuple(bank.branches)))
    stored = (run.levels[-1] - run.levels[0]) @ system.areas
    assert run.integral(run.draws).sum() - stored == pytest.approx(92_000, rel=1e-3)
    heads = dict(zip(bank.nodes, run.heads[12], strict=True))
    losses = [heads[a] - heads[b] for a, b, _ in bank.branches.values()]
    quadratic = [r for _, _, r in bank.branches.values()] * run.flows[12] * np.abs(run.flows[12])
    assert losses == pytest.approx(quadratic, rel=2e-3, abs=2e-3)


def test_the_seine_is_cut_at_its_main_by_itself():
    source = read_input("seine", {})
    system, decomposition = source.case.problem.system, decomposition_of(source)
    assert (
        len(system.network.tanks),
        len(source.case.problem.limit(Plants).groups),
        len(system.aquifers),
    ) == (7, 15, 12)
    assert (decomposition.method, decomposition.partition.probes.links) == ("hybrid", ("main",))
    assert system.network.links["main"].diameter == pytest.approx(1.2)


@pytest.mark.parametrize("scheme", ["jacobi", "gauss-seidel"])
def test_the_seine_is_cheaper_than_its_baseline(scheme):
    options = {"iterations": 2, "effort": 0.2, "executor": "inline", "time_limit": 500}
    result = consigne.solve("seine", scheme=scheme, **options).to_dict()
    assert result["feasible"]
    assert result["cost"] < result["baseline"]["cost"]
    running = {}
    for pump, column in result["schedule"].items():
        running[pump.split("-")[0]] = running.get(pump.split("-")[0], 0) + np.array(column)
    assert np.max(list(running.values())) == 1

import csv
import json
import math
import shlex
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

import consigne
from consigne.cli import app
from consigne.coordinator.execution import inline
from consigne.studies.ranking import Sample, ranks

from networks import HILL, town

QUICK = ["--hours", "6", "--iterations", "2", "--effort", "0.01"]


def studied(out, *arguments, seeds=1, status=0):
    words = ["study", *arguments, *QUICK, "--seeds", seeds, "--out", out]
    done = CliRunner().invoke(app, list(map(str, words)))
    assert done.exit_code == status, done.output
    with (out / "study.csv").open(newline="") as file:
        return done.stdout, {row["variant"]: row for row in csv.DictReader(file)}


@pytest.mark.slow
def test_every_variant_run_on_ray_is_repeated_by_its_command(write, tmp_path):
    write("my town.inp", town(HILL))
    scenario = write("my town.toml", "network = 'my town.inp'\ncut = 'ku'\nno_smoothing = true")
    printed, rows = studied(tmp_path / "study", scenario, "--partition", "bc,dc", "--max-starts", 1)
    factors = {
        "reference",
        "partition",
        "method",
        "pressure side",
        "scheme",
        "relaxation",
        "smoothing",
    }
    assert factors <= {row["factor"] for row in rows.values()}
    assert (rows["cut at bc, dc"]["cuts"], rows["automatic cuts"]["cuts"]) == ("bc dc", "q")
    assert {(row["iterations"], row["equal_work"]) for row in rows.values()} == {("2", "true")}
    assert "One seed cannot tell a difference from noise" in " ".join(printed.split())
    assert rows["as given"]["command"] in printed
    for row in rows.values():
        words = [*shlex.split(row["command"])[1:], "--executor", "inline", "--out", str(tmp_path)]
        CliRunner().invoke(app, words)
        result = json.loads((tmp_path / "result.json").read_text())
        assert result["cost"] == pytest.approx(float(row["cost"]), abs=1e-4)
        assert " ".join(each["link"] for each in result["interfaces"]) == row["cuts"]
        if row["cuts"]:
            first, second = (each["head_mismatch"] for each in result["iterations"])
            assert second / first == pytest.approx(float(row["observed_ratio"]), abs=1e-4)


def test_a_variant_that_is_refused_or_fails_is_a_row(write, tmp_path, monkeypatch):
    def run(job, *others, real=inline.run_inline):
        if job.settings.scheme == "jacobi":
            raise MemoryError("none left")
        return real(job, *others)

    monkeypatch.setattr(inline, "run_inline", run)
    path = write("t.inp", town(HILL))
    printed, rows = studied(tmp_path / "study", path, "--partition", "bc", "--executor", "inline")
    assert rows["jacobi"]["error"] == "Failed: MemoryError: none left"
    assert rows["cut at bc"]["error"].startswith("Refused: --cut bc separates nothing")
    assert rows["as given"]["feasible"] == "true"
    assert "none left" in printed


@pytest.mark.slow
def test_an_uncut_network_is_studied_on_a_cut_of_it(write, tmp_path):
    text = town({"TANKS": "=w 60 2 0.5 5 6 0", "PIPES": "ew e =w 100 100 120"}).replace(
        "de d", "=de d"
    )
    _, rows = studied(tmp_path, write("t.inp", text), "--executor", "inline")
    assert rows["as given"]["parts"] == "1"
    assert rows["2 parts, jacobi"]["cuts"] == "'=de"


@pytest.mark.parametrize(
    ("seeds", "expected"),
    [
        ([(100, 101, 103), (100.5, 102, 102.5), (110, 111, 112)], [1, 1, 3]),
        ([(100, 100.1, 100.2), (100.3, 100.4, 104), (99, 103, 104)], [1, 1, 1]),  # within the noise
        ([(100, 100, 100), (100.001, 100.001, 100.001)], [1, 1]),  # within the replay's error
        ([(100,), (200,)], [1, 1]),
        ([(3, 4, 4), (math.inf,) * 3], [1, 2]),
    ],
)
def test_differences_within_the_noise_are_ties(seeds, expected):
    assert ranks([Sample(each) for each in seeds]) == expected


def test_a_stopped_study_keeps_its_rows_and_goes_on(write, tmp_path, monkeypatch):
    begun, stop_at = [], [4]

    def run(job, *others, real=inline.run_inline):
        begun.append((job.settings.scheme, job.settings.seed))
        if len(begun) in stop_at:
            raise KeyboardInterrupt
        return real(job, *others)

    monkeypatch.setattr(inline, "run_inline", run)
    words = (write("t.inp", town(HILL)), "--vary", "scheme", "--executor", "inline")
    _, rows = studied(tmp_path / "a", *words, seeds=3, status=130)
    assert [row["seeds"] for row in rows.values()] == ["2", "1"]
    _, resumed = studied(tmp_path / "a", *words, seeds=3)
    assert begun[4:] == [("jacobi", 1), ("gauss-seidel", 2), ("jacobi", 2)]
    _, whole = studied(tmp_path / "b", *words, seeds=3)
    for name, row in whole.items():
        assert row | {"seconds": ""} == resumed[name] | {"seconds": ""}
        assert float(row["cost_min"]) <= float(row["cost"]) <= float(row["cost_max"])
    del begun[:], stop_at[:]
    studied(tmp_path / "a", *words, "--resume", tmp_path / "a", "--max-starts", 2, seeds=1)
    assert len(begun) == 2  # another problem reuses nothing


def test_two_lists_of_variants_are_crossed_and_each_figure_is_a_drawing_with_its_data(
    write, tmp_path
):
    rule = write("$<rule>$.py", "def update(history, weight):\n    return history[-1].predicted")
    lists = ("--vary", f"update rule=relaxation,{rule}", "--vary", "part solver=grid,aggregated")
    words, out = (write("t.inp", town(HILL)), *lists, "--executor", "inline"), tmp_path / "out"
    _, rows = studied(out, *words, "--cross")
    frozen = f"update rule {rule}, part solver grid"
    assert list(rows) == [
        "as given (update rule relaxation, part solver grid)",
        "update rule relaxation, part solver aggregated",
        frozen,
        f"update rule {rule}, part solver aggregated",
    ]
    assert f"--update-rule '{rule}'" in rows[frozen]["command"]
    with (out / "figure-assembled-cost-by-iteration.csv").open(newline="") as file:
        *_, last = (row for row in csv.DictReader(file) if row["series"] == frozen)
    assert last["iteration"] == "2"
    assert float(last["assembled cost"]) == pytest.approx(
        float(rows[frozen]["assembled_cost"]), 1e-4
    )
    drawings = sorted(out.glob("figure-*.svg"))
    assert len(drawings) > 10
    assert all(each.with_suffix(".csv").is_file() for each in drawings)
    assert frozen in ElementTree.parse(out / "figure-cost.svg").getroot().itertext()

    _, rows = studied(out, *words)
    assert len(rows) == 3
    (earlier,) = out.glob("earlier-*")
    assert [each.name for each in sorted(earlier.glob("*.svg"))] == [x.name for x in drawings]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": "update rule"}, "list the variants to compare"),
        ({"vary": "update rule=andersen"}, "nearest are: anderson"),
        ({"vary": "update rule=anderson", "cross": True}, "--cross needs two choices"),
        ({"vary": {"partitioner": [lambda system, parts, most_tanks: 1 / 0]}}, "ZeroDivisionError"),
    ],
)
def test_a_list_of_variants_that_cannot_be_run_is_refused(options, words, write):
    with pytest.raises(consigne.InputError, match=words):
        consigne.study(write("t.inp", town(HILL)), hours=6, executor="inline", **options)

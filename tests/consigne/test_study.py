import csv
import json
import shlex

import pytest
from typer.testing import CliRunner

from consigne.cli import app
from coordinator.execution import inline

from networks import HILL, town

QUICK = ["--hours", "6", "--iterations", "2", "--effort", "0.01"]


def studied(out, *arguments):
    done = CliRunner().invoke(app, ["study", *map(str, arguments), *QUICK, "--out", str(out)])
    assert done.exit_code == 0, done.output
    with (out / "study.csv").open(newline="") as file:
        return done.stdout, {row["variant"]: row for row in csv.DictReader(file)}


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
    best = min(float(row["cost"]) for row in rows.values() if row["feasible"] == "true")
    assert any(row["command"] in printed for row in rows.values() if float(row["cost"]) == best)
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


def test_an_uncut_network_is_studied_on_a_cut_of_it(write, tmp_path):
    text = town({"TANKS": "=w 60 2 0.5 5 6 0", "PIPES": "ew e =w 100 100 120"}).replace(
        "de d", "=de d"
    )
    _, rows = studied(tmp_path, write("t.inp", text), "--executor", "inline")
    assert rows["as given"]["parts"] == "1"
    assert rows["2 parts, jacobi"]["cuts"] == "'=de"

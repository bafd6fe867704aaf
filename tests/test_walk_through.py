"""The walk-through of `docs/contributing.md`, carried out on a copy of the tree."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/contributing.md").read_text()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Run a module of a copy that has one more line and one more file."""
    folder = tmp_path_factory.mktemp("copy")
    shutil.copytree(ROOT / "consigne", folder / "consigne")  # the rest stays the installed code
    scenarios = shutil.copytree(ROOT / "scenarios", folder / "consigne/scenarios")
    (line,) = re.findall(r"```diff\n\+(.*\n)```", PAGE)
    before, whole, after = (scenarios / "terms.py").read_text().rpartition("\n\n@dataclass")
    (scenarios / "terms.py").write_text(before + line + whole + after)
    ((name, code),) = re.findall(r"`scenarios/(limits/\w+.py)`:\n\n```py\n(.*?)```", PAGE, re.S)
    (scenarios / name).write_text(code)

    def run(*words):
        environment = os.environ | {"PYTHONPATH": str(folder)}
        command = [sys.executable, "-m", *map(str, words)]
        return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)

    return run


def test_one_line_gives_an_option_its_flag_its_check_and_its_row(run):
    assert "The most energy in a day." in run("consigne", "solve", "--help").stdout
    refused = run("consigne", "inspect", "two-banks", "--max-energy=-1")
    assert (refused.returncode, "--max-energy should be" in refused.stderr) == (2, True)
    assert "| `--max-energy KWH` |" in run("consigne.console.flags").stdout


def test_one_file_gives_a_limit_that_every_method_knows_of(run, tmp_path):
    work = "--hours=4", "--iterations=1", "--executor=inline", "--as-modelled", f"--out={tmp_path}"
    assert run("consigne", "solve", "two-banks", "--max-energy=1e6", *work).returncode == 0
    assert run("consigne", "solve", "two-banks", "--max-energy=1", *work).returncode == 1
    details = json.loads((tmp_path / "result.json").read_text())["violation_details"]
    assert ("energy", "kWh") in [(each["kind"], each["unit"]) for each in details]
    refused = run("consigne", "setpoints", "two-banks", "--max-energy=1e6", work[-1])
    assert "cannot keep a limit on energy" in refused.stderr

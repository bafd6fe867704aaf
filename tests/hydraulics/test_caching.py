import os
import subprocess
import sys

import pytest

PROGRAM = """
from consigne.hydraulics.compiled.caching import compiled_once

@compiled_once()
def double(x):
    return 2 * x

print(double(2), "loaded" if double.stats.cache_hits else "compiled")
"""


@pytest.fixture
def run(write, tmp_path):
    write("__pycache__", "")  # a file, so that not even root can write under it
    environment = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    command = [sys.executable, write("program.py", PROGRAM)]
    return lambda home: subprocess.run(
        command, capture_output=True, text=True, env=environment | {"HOME": str(tmp_path / home)}
    )


def test_code_in_a_read_only_folder_is_compiled_once(run):
    assert [run("home").stdout for _ in range(2)] == ["4 compiled\n", "4 loaded\n"]


def test_with_no_folder_to_write_to_the_error_says_what_to_do(run):
    assert "Set NUMBA_CACHE_DIR" in run("__pycache__").stderr

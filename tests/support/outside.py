"""The judge and the public networks, which lie beside the project where they are present."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"
NETWORKS = SHARED / "networks"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")


def judged(*arguments):
    command = [sys.executable, SHARED / "tools" / "judge.py", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode in (0, 1), done.stderr
    return json.loads(done.stdout)

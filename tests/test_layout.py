"""The shape of the tree: no import circle, and names that a user cannot shadow."""

import ast
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest

ROOT = Path(__file__).parents[1]
# Each may import only itself and those before it.
PACKAGES = ("hydraulics", "scenarios", "partitioning", "subnet_worker", "coordinator", "consigne")
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}


def imports_of(module):
    """Those within functions count too."""
    for node in ast.walk(ast.parse(FILES[module].read_text())):
        if isinstance(node, ast.ImportFrom):
            inner = {f"{node.module}.{name.name}" for name in node.names} & FILES.keys()
            yield from inner or {node.module} & FILES.keys()


GRAPH = nx.DiGraph((module, other) for module in FILES for other in imports_of(module))


def test_no_modules_import_each_other():
    assert len(GRAPH) > 100
    assert [each for each in nx.strongly_connected_components(GRAPH) if len(each) > 1] == []


def test_imports_point_downward():
    ranks = {module: PACKAGES.index(module.partition(".")[0]) for module in FILES}
    assert [(a, b) for a, b in GRAPH.edges if ranks[a] < ranks[b]] == []


def test_the_loop_knows_nothing_of_clocks_ray_or_repair():
    needed = " ".join(nx.descendants(GRAPH, "coordinator.loop"))
    assert not any(word in needed for word in ("budget", "execution", "recovery"))


@pytest.mark.parametrize("name", ["scenarios", "hydraulics"])
@pytest.mark.parametrize(
    "how", [["-m", "consigne", "inspect", "two-banks"], ["-c", "from consigne import solve"]]
)
def test_a_users_own_file_of_one_of_our_names_is_named(name, how, tmp_path):
    (own := tmp_path / f"{name}.py").write_text("print('their code ran')")
    done = subprocess.run([sys.executable, *how], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == (2 if "-m" in how else 1)
    assert f"{own} hides" in done.stderr
    assert "their code ran" not in done.stdout

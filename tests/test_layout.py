"""The shape of the tree: no import circle, and names that a user cannot shadow."""

import ast
import subprocess
import sys
from pathlib import Path

import networkx as nx

ROOT = Path(__file__).parents[1]
# Each may import only itself and those before it.
FOLDERS = (
    "runtime",
    "hydraulics",
    "scenarios",
    "tables",
    "partitioning",
    "subnet_worker",
    "bound",
    "coordinator",
    "consigne",
)


def module_of(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(("consigne", *parts[parts[0] == "consigne" :])).removesuffix(".__init__")


FILES = {module_of(path): path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")}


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
    ranks = {
        module: FOLDERS.index(path.relative_to(ROOT).parts[0]) for module, path in FILES.items()
    }
    assert [(a, b) for a, b in GRAPH.edges if ranks[a] < ranks[b]] == []


def test_the_loop_knows_nothing_of_clocks_ray_or_repair():
    needed = " ".join(nx.descendants(GRAPH, "consigne.coordinator.loop"))
    assert not any(word in needed for word in ("budget", "execution", "recovery"))


def test_a_users_own_files_with_the_names_of_our_folders_hide_nothing(tmp_path):
    for name in FOLDERS[:-1]:
        (tmp_path / f"{name}.py").write_text("raise SystemExit('their code ran')")
    program = (
        "import consigne; consigne.solve('two-banks', hours=2, iterations=1, executor='inline')"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")

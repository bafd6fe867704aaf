"""The manual's examples, run as they are written, but on little work and in this process."""

import functools
import pkgutil
import re
import shlex
import shutil
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import consigne
from consigne.cli import app

ROOT = Path(__file__).resolve().parents[2]
PAGES = {p.name: p for p in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
TEXTS = {name: path.read_text() for name, path in PAGES.items()}
# A file to save, a Python program, or a command. One with a word in capitals is only a synopsis.
EXAMPLE = re.compile(
    r"`(?P<name>[\w.-]+)`:\n\n```\w+\n(?P<content>.*?)```"
    r"|```python\n(?P<program>.*?)```"
    r"|^    consigne (?![^\n]*(?:INPUT|NAME|--address))(?P<command>[^\n#]*)",
    re.DOTALL | re.MULTILINE,
)
BRIEFLY = {
    "solve": ("--iterations=2", "--executor=inline"),
    "study": ("--iterations=1", "--executor=inline"),
    "simulate": ("--iterations=1",),
}


def save_files(text):
    for example in EXAMPLE.finditer(text):
        if example["name"]:
            Path(example["name"]).write_text(example["content"])


def run(*words):
    done = CliRunner().invoke(app, [*words, *BRIEFLY.get(words[0], ())])
    assert done.exit_code == 0, f"{shlex.join(words)}\n{done.output}"


@pytest.mark.parametrize("page", [name for name, text in TEXTS.items() if EXAMPLE.search(text)])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    brief = functools.partial(consigne.solve, iterations=2, executor="inline")
    monkeypatch.setattr(consigne, "solve", brief)
    if page != "first-network.md":  # the others go on from it
        run("scenarios", "two-banks")
        shutil.copy("two-banks.inp", "town.inp")
        save_files(TEXTS["first-network.md"])
    save_files(TEXTS[page])
    for example in EXAMPLE.finditer(TEXTS[page]):
        if example["command"]:
            run(*shlex.split(example["command"]))
        elif example["program"]:
            exec(example["program"], names := {})
            assert names["result"].feasible


def test_every_option_is_in_the_manual_and_no_other():
    commands = typer.main.get_command(app).commands.values()
    offered = {f for c in commands for p in c.params for f in (*p.opts, *p.secondary_opts)}
    offered = {flag for flag in offered if flag.startswith("--")} | {"--help"}
    text = "".join(v for k, v in TEXTS.items() if k not in ("clusters.md", "benchmarks.md"))
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text)) | {"--help"} == offered


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", TEXTS[page]):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_thesis_symbols_lead_to_code():
    table = TEXTS["method.md"].partition("## From the thesis to the code")[2]
    places = re.findall(r"`(\w+(?:\.\w+)+)`", table)
    assert len(places) > 15
    for place in places:
        owner, _, name = place.rpartition(".")
        found = pkgutil.resolve_name(owner)
        assert hasattr(found, name) or name in getattr(found, "__annotations__", ()), place

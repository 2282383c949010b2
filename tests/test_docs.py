"""The Python blocks of each page run, in order, in an empty folder. So does each example."""

import functools
import logging
import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer.main
from typer.testing import CliRunner

import fermiscope as fs
from fermiscope._cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def kept_logging():
    """The geometry optimizer turns on the logs of every library, for the rest of the process."""
    level, handlers = logging.root.level, logging.root.handlers[:]
    yield
    logging.root.setLevel(level)
    logging.root.handlers[:] = handlers


@pytest.mark.parametrize("page", list(filter(python_blocks, PAGES)), ids=name_of)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "docs"}
    for block in python_blocks(page):
        exec(compile(block, page.name, "exec"), names)


def commands_in(text):
    lines = re.findall(
        r"(?:^ *|`|&& )fermiscope ((?:[a-z]+ [^`\n]*)?--[^`\n]*)", text, re.MULTILINE
    )
    return [shlex.split(line, comments=True) for line in lines]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_commands_of_a_page_have_their_options(page):
    known = typer.main.get_command(app).commands
    for name, *words in commands_in(page.read_text("utf-8")):
        if name != "--help":
            flags = {flag for option in known[name].params for flag in option.opts}
            assert {word for word in words if word.startswith("--")} <= flags


def test_counts_go_to_another_stack_and_back_as_the_page_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fs.write_fcidump(fs.hubbard(2, interaction=4.0), "h2.fcidump")
    gates = [("x", 0), ("x", 2), ("xx+yy", 0, 1, 0.5, 1.0), ("cp", 0, 2, 0.4)]
    Path("ansatz.qasm").write_text(fs.Circuit.from_gates(gates, n_qubits=4).to_qasm())
    text = (ROOT / "docs" / "how-to" / "use-another-stack.md").read_text("utf-8")
    for language, block in re.findall(r"^```(sh|py)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "py":
            exec(block, {})
            continue
        for line in block.splitlines():
            outcome = CliRunner().invoke(app, shlex.split(line)[1:])
            assert outcome.exit_code == 0, outcome.output
    assert "Mitigated energy" in outcome.output


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_runs(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+\.[a-z]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_page_names_only_what_exists(page):
    for name in re.findall(r"`fs\.([\w.]*\w)", page.read_text("utf-8")):
        functools.reduce(getattr, name.split("."), fs)

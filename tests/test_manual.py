"""Everything that the README, docs, examples and notebooks show must run."""

import re
import runpy
import shlex
from pathlib import Path

import jax
import nbclient
import nbformat
import pytest

import jaxpi
from jaxpi.cli.main import main
from tests.support import lab_table, save_workbook

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


@each([page for page in PAGES if "```python\n" in page.read_text("utf-8")])
def test_python_blocks(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", path.read_text("utf-8"), re.S):
        exec(compile(block, path.name, "exec"), names)
    assert "jaxpi" in names


def test_command_lines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = lab_table()
    X.join(y).to_csv("measured.csv", index=False)
    lab_table(seed=1)[0].to_csv("candidates.csv", index=False)
    save_workbook("lab.xlsx", X.join(y[:60]))
    text = "\n".join(page.read_text("utf-8") for page in PAGES)
    commands = re.findall(r"^jaxpi ((?:suggest|fit|predict|check) .*)$", text, re.M)
    assert len(commands) >= 4
    assert [main(shlex.split(command)) for command in commands] == [0] * len(commands)


@each(PAGES)
def test_links_lead_somewhere(path):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", path.read_text("utf-8"))
    assert [target for target in targets if not (path.parent / target).exists()] == []


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    modules = [jaxpi, jaxpi.acquisition, jaxpi.exceptions, jaxpi.metrics, jaxpi.plot, jaxpi.studies]
    names = [name for module in modules for name in module.__all__ if getattr(module, name)]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", page)] == []


@each(sorted(ROOT.glob("examples/*.py")))
def test_examples(path, capsys):
    with jax.numpy_rank_promotion("allow"):
        runpy.run_path(str(path))
    assert capsys.readouterr().out


@each(sorted(ROOT.glob("notebooks/*.ipynb")))
def test_notebooks(path, request, monkeypatch):
    notebook = nbformat.read(path, 4)
    if "load_table" in path.read_text("utf-8"):
        request.getfixturevalue("data_dir")
    monkeypatch.setenv("JAXPI_QUICK", "1")
    nbclient.execute(notebook, timeout=300)
    assert any(
        "image/png" in out.get("data", {})
        for cell in notebook.cells
        for out in cell.get("outputs", [])
    )

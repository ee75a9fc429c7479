"""Everything that the README, docs, examples and notebooks show must run."""

import inspect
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
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


@each([page for page in PAGES if "```python\n" in page.read_text("utf-8") and page != TUTORIAL])
@pytest.mark.slow
def test_python_blocks(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", path.read_text("utf-8"), re.S):
        exec(compile(block, path.name, "exec"), names)
    assert "jaxpi" in names


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch):
    def wording(text):
        """The rows, scales and numbers may differ with the libraries' versions."""
        return set(re.findall(r"[a-z_]{4,}", text)) - {"epoxy", "acrylic", "urethane"}

    monkeypatch.chdir(tmp_path)
    shown = TUTORIAL.read_text("utf-8")
    printed = runpy.run_path(str(ROOT / "docs" / "refresh.py"))["rerun"](shown)
    assert len(wording(shown) - wording(printed)) <= 3
    assert printed.count("No problem found") == shown.count("No problem found") == 2
    assert len(jaxpi.load("coatings.jaxpi").best) >= 1
    assert main(["example"]) == 1


@pytest.mark.usefixtures("quick_default")
@pytest.mark.slow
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


def public_callables():
    modules = [jaxpi, jaxpi.acquisition, jaxpi.metrics, jaxpi.plot, jaxpi.studies]
    found = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    return {name: item for name, item in found.items() if callable(item)}


def test_the_reference_gives_arguments_results_and_examples():
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    found = public_callables()
    assert [name for name in found if f"::: {name}\n" not in pages] == []
    for owner in (jaxpi.ForestRegressor, jaxpi.Campaign, jaxpi.Prediction):
        own = [name for name in vars(owner) if not name.startswith(("_", "set_", "get_"))]
        found |= {n: getattr(owner, n) for n in own if inspect.isfunction(getattr(owner, n))}
    for name, item in found.items():
        signature, text = inspect.signature(item), inspect.getdoc(item)
        assert "Examples:" in text, name
        if inspect.isfunction(item) and signature.return_annotation not in (None, "None"):
            assert "Returns:" in text, name
        for argument in signature.parameters.keys() - {"self"}:
            assert f"    {argument}: " in text, (name, argument)


@each(sorted(ROOT.glob("examples/*.py")))
@pytest.mark.slow
def test_examples(path, capsys):
    if (library := path.stem.partition("_")[0]) in ("evosax", "numpyro"):
        pytest.importorskip(library)
    with jax.numpy_rank_promotion("allow"):
        runpy.run_path(str(path))
    assert capsys.readouterr().out


@each(sorted(ROOT.glob("notebooks/*.ipynb")))
@pytest.mark.slow
def test_notebooks(path, request, monkeypatch):
    notebook = nbformat.read(path, 4)
    if "load_table" in path.read_text("utf-8"):
        request.getfixturevalue("data_dir")
    monkeypatch.setenv("JAXPI_QUICK", "1")
    kept = pictures(notebook)
    assert pictures(nbclient.execute(notebook, timeout=300)) == kept > 0


def pictures(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)

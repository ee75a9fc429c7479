"""Rerun the tutorial, the gallery and the notebooks, and keep what they show.

Run `python docs/refresh.py`, or name some of tutorial, gallery and notebooks.
"""

import contextlib
import io
import os
import re
import shlex
import sys
import tempfile
from pathlib import Path
from unittest import mock

import nbclient
import nbformat
import pandas as pd

from jaxpi.cli.main import main

DOCS = Path(__file__).resolve().parent
STEP = re.compile(
    r"```console\n\$ (?P<command>[^\n]*)\n.*?```"
    r"|```python\n(?P<code>.*?)```(?P<printed>\n\n```text\n.*?```)?"
    r"|<!-- the reader records the results -->",
    re.S,
)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def rerun(text):
    """A page with each step's output as it is now. The steps run in the working folder."""
    names, shown = {}, [""]

    def step(match):
        if not (match["command"] or match["code"]):
            record_results(re.findall(r"\bC\d{3}\b", shown[-1]))
            return match[0]
        with (
            mock.patch.dict(os.environ, COLUMNS="78"),
            contextlib.redirect_stdout(Terminal()) as terminal,
            contextlib.redirect_stderr(terminal if match["command"] else sys.stderr),
        ):
            if match["code"]:
                exec(compile(match["code"], "<page>", "exec"), names)
            elif main(shlex.split(match["command"])[1:]):
                raise RuntimeError(terminal.getvalue())
        # A progress bar draws over itself, and then rubs itself out.
        shown.append(re.sub(r"[^\n]*\r| +(?=\n)", "", terminal.getvalue()))
        if match["command"]:
            return f"```console\n$ {match['command']}\n{shown[-1]}```"
        return f"```python\n{match['code']}```" + f"\n\n```text\n{shown[-1]}```" * bool(shown[-1])

    return STEP.sub(step, text)


def record_results(ids):
    sheet, results = (pd.read_csv(f"coatings{end}.csv", index_col="id") for end in ("", "-results"))
    sheet.fillna(results.loc[ids]).to_csv("coatings.csv")


def page(name):
    path = DOCS / f"{name}.md"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        path.write_text(rerun(path.read_text("utf-8")), "utf-8")
        for picture in Path(folder).glob("*.png"):
            (DOCS / "pictures" / picture.name).write_bytes(picture.read_bytes())


def notebooks():
    for path in sorted(DOCS.parent.glob("notebooks/*.ipynb")):
        notebook = nbclient.execute(nbformat.read(path, 4), record_timing=False)
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        nbformat.write(notebook, path)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("tutorial", "gallery", "notebooks"):
        notebooks() if part == "notebooks" else page(part)

"""Give each docstring's example the names that docs/reference/index.md sets up."""

import re
from pathlib import Path

import pytest

_SETUP = Path(__file__).with_name("docs") / "reference" / "index.md"


@pytest.fixture(autouse=True)
def _examples(request, monkeypatch):
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
        (block,) = re.findall(r"```python\n(.*?)```", _SETUP.read_text("utf-8"), re.S)
        exec(block, request.getfixturevalue("doctest_namespace"))

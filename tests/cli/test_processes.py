"""What only a real process shows: signals, descriptors and pipes."""

import functools
import io
import os
import signal
import stat
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest

from jaxpi.base.destinations import replacing
from jaxpi.cli import compile_cache
from tests.support import reactions

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and named pipes")

SUGGEST = ["suggest", "lab.csv", "--maximize", "yield"]

# The signal arrives inside a garbage-collection callback, where an exception would be dropped.
INTERRUPTED_WHILE_WRITING = """
import gc, signal, sys
from jaxpi.base.destinations import replacing
from jaxpi.cli import main

def command():
    with replacing("out.csv") as file:
        file.write(b"new")
        gc.callbacks.append(lambda *_: signal.raise_signal({number}))
        gc.collect()
    return 0

signal.signal(signal.SIGINT, signal.default_int_handler)
main.main = command
main.run_and_exit()
"""


@pytest.fixture(autouse=True)
def sheet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.concat(reactions()).to_csv("lab.csv", index=False)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_cannot_be_swallowed(number, tmp_path):
    Path("out.csv").write_text("old")
    done = subprocess.run(
        [sys.executable, "-c", INTERRUPTED_WHILE_WRITING.format(number=int(number))],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (130, "jaxpi: interrupted\n")
    assert Path("out.csv").read_text() == "old" and sorted(os.listdir()) == ["lab.csv", "out.csv"]


@pytest.mark.slow
def test_standard_output_is_written_to_and_not_replaced():
    Path("log").write_text("before\n")
    with open("log", "a") as log:
        command = [sys.executable, "-m", "jaxpi", *SUGGEST, "-o", "/dev/stdout"]
        subprocess.run(command, stdout=log, check=True)
        log.write("after\n")
    first, header, *_, last = Path("log").read_text().splitlines()
    assert (first, header[:8], last) == ("before", "row,temp", "after")


@pytest.mark.parametrize(
    ("name", "reader"),
    [
        ("pipe", pd.read_csv),
        ("pipe.xlsx", functools.partial(pd.read_excel, engine="openpyxl")),
        ("pipe.parquet", pd.read_parquet),
    ],
)
@pytest.mark.usefixtures("quick_default")
def test_a_named_pipe(run, name, reader):
    os.mkfifo(name)
    received = []
    listener = threading.Thread(
        target=lambda: received.append(Path(name).read_bytes()), daemon=True
    )
    listener.start()
    run(*SUGGEST, "-o", name)
    listener.join(30)
    assert len(reader(io.BytesIO(received[0]))) == 8 and Path(name).is_fifo()


def test_a_private_file_is_private_from_its_first_byte():
    Path("out").write_text("old")
    os.chmod("out", 0o600)
    with replacing("out") as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == 0o600
        file.write(b"new")
    assert Path("out").read_text() == "new" and stat.S_IMODE(os.stat("out").st_mode) == 0o600


def test_the_cache_of_compiled_code_is_bounded_mended_and_optional(tmp_path, monkeypatch):
    folder = tmp_path / "cache"
    monkeypatch.setattr(compile_cache, "_folder", lambda: folder)
    monkeypatch.setattr(compile_cache, "MOST_BYTES", 250)
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(compile_cache.traces, "folder", None)
    folder.write_text("a file is in the way")
    compile_cache.keep_compiled_code()
    assert not os.environ

    folder.unlink(), folder.mkdir()
    for age in range(4):
        (folder / str(age)).write_bytes(bytes(100))
        os.utime(folder / str(age), (0, 100 - age))
    compile_cache.keep_compiled_code()
    assert os.environ["JAX_COMPILATION_CACHE_DIR"] == str(folder)
    assert sorted(os.listdir(folder)) == ["0", "1"] and not compile_cache.is_cache_trouble(__file__)
    assert compile_cache.is_cache_trouble("site/jax/_src/compiler.py") and not os.listdir(folder)

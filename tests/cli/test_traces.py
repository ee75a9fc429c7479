"""Traced programs, kept between runs of the command."""

import os
import subprocess
import sys
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import pytest

from jaxpi.base import traces
from tests.support import reactions

X = np.arange(4, dtype=np.float32)
TRACED = []


class Powers(NamedTuple):
    plain: object
    named: dict


def powers(values, then=None, *, power=2):
    TRACED.append(power)
    if power < 0:
        raise ValueError("A negative power")
    raised = {name: value**power for name, value in values.items()}
    return Powers(sum(raised.values()) if then is None else then(raised["a"]), raised)


def in_a_new_run(*arguments, **named):
    """The result, and whether the function had to be traced."""
    TRACED.clear()
    program = jax.jit(traces.kept(powers), static_argnames=("then", "power"))
    return program(*arguments, **named), bool(TRACED)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(traces, "folder", tmp_path)
    return tmp_path


def test_a_second_run_gives_the_same_without_tracing():
    for expected in (True, False):
        result, traced = in_a_new_run({"a": X, "b": X + 1}, power=3)
        assert traced == expected and isinstance(result, Powers)
        np.testing.assert_array_equal(result.plain, X**3 + (X + 1) ** 3)
        np.testing.assert_array_equal(result.named["b"], (X + 1) ** 3)


@pytest.mark.parametrize(
    ("values", "power"), [({"a": X}, 3), ({"b": X}, 2), ({"a": X[:3]}, 2), ({"a": np.int32(X)}, 2)]
)
def test_other_arguments_get_their_own_program(values, power):
    in_a_new_run({"a": X}, power=2)
    result, traced = in_a_new_run(values, power=power)
    [(name, value)] = values.items()
    assert traced
    np.testing.assert_array_equal(result.named[name], value**power, strict=True)


def test_another_precision_source_or_library_is_traced_again(monkeypatch):
    in_a_new_run({"a": X})
    with jax.enable_x64(not jax.config.jax_enable_x64):
        assert in_a_new_run({"a": X})[1]
    monkeypatch.setattr(traces, "_source_digest", lambda: "edited")
    assert in_a_new_run({"a": X})[1]
    monkeypatch.setattr(jax, "__version__", "99")
    assert in_a_new_run({"a": X})[1] and not in_a_new_run({"a": X})[1]


def test_what_a_closure_holds_is_never_taken_from_an_earlier_run(folder):
    for step in (1, 2):
        result, _ = in_a_new_run({"a": X}, then=lambda value, step=step: value + step)
        np.testing.assert_array_equal(result.plain, X**2 + step)
        np.testing.assert_array_equal(jax.jit(traces.kept(lambda x, s=step: x + s))(X), X + step)
    assert not os.listdir(folder)


def test_damage_anywhere_is_mended(folder):
    in_a_new_run({"a": X})
    [path] = folder.iterdir()
    whole = path.read_bytes()
    flipped = [whole[:i] + bytes([whole[i] ^ 4]) + whole[i + 1 :] for i in (0, 300, len(whole) - 1)]
    for damaged in (b"", whole[:-20], *flipped):
        path.write_bytes(damaged)
        result, traced = in_a_new_run({"a": X})
        np.testing.assert_array_equal(result.plain, X**2)
        assert traced and not in_a_new_run({"a": X})[1]


def test_a_missing_folder_and_a_functions_own_error_change_nothing(folder):
    with pytest.raises(ValueError, match="A negative power"):
        in_a_new_run({"a": X}, power=-1)
    folder.rmdir()
    np.testing.assert_array_equal(in_a_new_run({"a": X})[0].plain, X**2)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="moves the cache folder with XDG_CACHE_HOME")
def test_a_repeated_command_keeps_nothing_new_and_prints_the_same(folder):
    def suggest(environment):
        command = [sys.executable, "-m", "jaxpi", "suggest", "lab.csv", "--maximize", "yield"]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
        kept = {path: path.stat().st_mtime_ns for path in folder.glob("jaxpi/compiled/trace-*")}
        return done.stdout, done.stderr, kept

    pd.concat(reactions()).to_csv(folder / "lab.csv", index=False)
    own = dict(os.environ, XDG_CACHE_HOME=str(folder))
    *printed, kept = suggest(own)
    assert not kept
    del own["JAX_COMPILATION_CACHE_DIR"]
    first = suggest(own)
    assert list(first[:2]) == printed and len(first[2]) >= 8
    assert suggest(own) == first

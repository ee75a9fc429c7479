import functools
import gc
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import settings
from sklearn.base import clone

import jaxpi
from tests.support import regression, skewed

matplotlib.use("Agg")
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
# JAX's caches hold millions of objects, and every full collection visits them all.
gc.set_threshold(700, 10, 1000)


def _compile_quickly():
    """Unoptimised code compiles several times as fast. XLA aborts on an unknown flag."""
    flags = (
        "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0 "
        "--xla_cpu_parallel_codegen_split_count=1"
    )
    probe = [sys.executable, "-c", "import jax; jax.devices()"]
    accepted = subprocess.run(probe, env=os.environ | {"XLA_FLAGS": flags}, capture_output=True)
    os.environ["XLA_FLAGS"] = "" if accepted.returncode else flags


if "XLA_FLAGS" not in os.environ:
    _compile_quickly()

# Most of the suite's time is compilation, so its workers and subprocesses share one cache.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _CACHE = tempfile.TemporaryDirectory(prefix="jaxpi-tests-", ignore_cleanup_errors=True)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _CACHE.name
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture(autouse=True, scope="module")
def _room_for_compiled_code():
    """Compiled code takes memory maps, and XLA crashes at Linux's usual limit of 65,530."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 45_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def data_dir():
    if not os.environ.get("JAXPI_DATA_DIR"):
        pytest.skip("JAXPI_DATA_DIR is not set, so the public tables are not available")
    return Path(os.environ["JAXPI_DATA_DIR"]).resolve()


@pytest.fixture(scope="session")
def model():
    return jaxpi.ForestRegressor(random_state=0).fit(*regression())


@pytest.fixture(scope="session")
def student():
    return jaxpi.ForestRegressor(calibration="student", random_state=0).fit(*regression())


@pytest.fixture(params=["model", "student"])
def either(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def blend():
    settings = {"smooth": True, "calibration": "student", "splitter": "random", "random_state": 0}
    return jaxpi.ForestRegressor(**settings).fit(*regression(60))


@pytest.fixture(scope="session")
def warped(blend):
    bounds = {"k": "auto", "yield": (0, 100), "shift": "auto"}
    return clone(blend).set_params(transform="auto", bounds=bounds).fit(*skewed(60))


@pytest.fixture
def quick_default(monkeypatch):
    """A plain forest in place of the recommended model, for tests that are not about the model."""
    plain = functools.partial(jaxpi.ForestRegressor, calibration="student", splitter="random")
    monkeypatch.setattr(jaxpi.Campaign, "default_estimator", staticmethod(plain))

import functools
import os

import jax
import pytest

from jaxpi.base.tiling import ON_ONE_THREAD, WIDE_VECTORS
from jaxpi.runtime import engine

_AS_USUAL = engine.compiled


@functools.cache
def _optimised_if_long(query, strategy):
    program = _AS_USUAL(query, strategy)
    # On a CPU, only a long tile is given the program that allows no NaN.
    if strategy.missing and not strategy.accelerator:
        return program
    options = {} if strategy.accelerator else ON_ONE_THREAD | WIDE_VECTORS
    level = {"xla_backend_optimization_level": 1}
    return jax.jit(program.__wrapped__, compiler_options=options | level)


@pytest.fixture(autouse=True)
def _optimised_kernels(monkeypatch):
    """The suite runs unoptimised code, but these long pools repay the slower compilation."""
    if "--xla_backend_optimization_level=0" in os.environ["XLA_FLAGS"]:
        monkeypatch.setattr(engine, "compiled", _optimised_if_long)

"""A formula that takes no time, in the trees' place. It works on release 0.1.0 too."""

import collections
import contextlib
import importlib
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp

import jaxpi

Moments = collections.namedtuple("Moments", ["mean", "cov"])

FIRST_RELEASE = Path(jaxpi.__file__).with_name("forest").is_dir()


def formula(forest, x, strategy=None):
    outputs = forest.n_outputs
    cov = jnp.eye(outputs, dtype=x.dtype)[None] * (0.1 + x[:, -1, None, None] / 10)
    # Bell-shaped, as a model's means are, so that about as many rows are pruned.
    return Moments(2 * sum(x[:, shift : shift + outputs] - 0.5 for shift in range(3)), cov)


@contextlib.contextmanager
def without_trees(accelerator):
    """With an accelerator's tiles, threads and precision, or with a CPU's."""
    engine = importlib.import_module(f"jaxpi.{'model' if FIRST_RELEASE else 'runtime'}.engine")
    if FIRST_RELEASE:
        trees = mock.patch.multiple(
            "jaxpi.forest.strategy.Strategy",
            leaves=lambda self, forest, x: x,
            moments=staticmethod(formula),
        )
    else:
        trees = mock.patch("jaxpi.members.trees.forest.Forest.moments", formula)
    jax.clear_caches()
    with trees, mock.patch.object(engine, "is_accelerator", return_value=accelerator):
        yield
    jax.clear_caches()

"""Joint, calibrated uncertainty for random forests, at JAX speed."""

import importlib

import lazy_loader

# A fork must be noticed, and an old pickle must load, before anything else of jaxpi is used.
from jaxpi.base import forking as _forking  # noqa: F401
from jaxpi.storage import old_pickles as _old_pickles

_old_pickles.install()

# The stub lists the public names. They load on first use, so `jaxpi --help` does not wait for JAX.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("jaxpi")
    return _load(name)


def _blank(kind: str | type) -> object:
    """An empty instance of a public class or a subclass. Pickles call this, so it never moves."""
    return object.__new__(_load(kind) if isinstance(kind, str) else kind)

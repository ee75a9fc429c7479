"""Refuse to compute in a forked process, where JAX would wait for ever on threads that are gone."""

import os
import sys

_jax_was_running = False
_forked_from_jax = False


def is_forked() -> bool:
    return _forked_from_jax


def refuse_if_forked() -> None:
    if _forked_from_jax:
        raise RuntimeError(
            "jaxpi cannot compute in a process that was forked after JAX started: it would hang. "
            'Start workers with multiprocessing.get_context("spawn"), or use joblib. One process '
            "is often enough, since jaxpi already uses every core."
        )


def _before_fork() -> None:
    global _jax_was_running
    # JAX has no public way to ask this without starting. If that changes, assume that it has.
    bridge = sys.modules.get("jax._src.xla_bridge")
    started = getattr(bridge, "backends_are_initialized", lambda: "jax" in sys.modules)
    _jax_was_running = started()


def _in_child() -> None:
    global _forked_from_jax
    _forked_from_jax = _jax_was_running


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)

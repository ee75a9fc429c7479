"""A fixed number of optimiser steps, for small fits whose parameters are in prior deviations."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float

_Scores = TypeVar("_Scores")

# Far from the least loss the curvature says little, so a steep score is taken to curve more.
_DAMPING, _LONGEST_STEP, _MOMENTUM = 0.5, 1.5, 0.3


class Schedule(NamedTuple):
    """The step size falls from `rate` to `floor` times that. No score may pass ±`bound`."""

    steps: int
    rate: float
    bound: float
    floor: float = 0.1
    momentum: float = 0.6
    memory: float = 0.8


class Slope(NamedTuple):
    """A misfit's gradient, and the R for which Rᵀ R is about its curvature."""

    gradient: Float[Array, " scores"]
    root: Float[Array, "rows scores"]


def descend(gradient: Callable[[_Scores], _Scores], start: _Scores, schedule: Schedule) -> _Scores:
    """Adam."""
    rate = optax.cosine_decay_schedule(schedule.rate, schedule.steps, schedule.floor)
    optimiser = optax.adam(rate, b1=schedule.momentum, b2=schedule.memory)
    return _follow(optimiser, gradient, start, schedule.steps, schedule.bound)


def newton(slope: Callable[[Array], Slope], start: Array, steps: int, bound: float) -> Array:
    """Damped Newton steps on a misfit plus the prior's |scores|² / 2.

    The `bound` only stops a runaway. While a score is held there, the others settle roughly.
    """

    def direction(scores: Array) -> Array:
        gradient, root = slope(scores)
        gradient += scores
        give = 1 / (1 + _DAMPING * jnp.abs(gradient))
        if len(scores) <= len(root):
            step = _solve(jnp.diag(1 / give) + root.T @ root, gradient)
        else:
            # Woodbury's identity keeps the matrix small, however many scores there are.
            inner = jnp.eye(len(root), dtype=root.dtype) + (root * give[None]) @ root.T
            step = give * (gradient - _solve(inner, root @ (give * gradient)) @ root)
        step = jnp.where(jnp.isfinite(step).all(), step, scores / 2)
        return step / jnp.maximum(jnp.abs(step).max() / _LONGEST_STEP, 1)

    return _follow(optax.sgd(1.0, _MOMENTUM), direction, start, steps, bound)


def _solve(matrix: Array, vector: Array) -> Array:
    return cho_solve((lax.linalg.cholesky(matrix, symmetrize_input=False), True), vector)


def _follow(
    optimiser: optax.GradientTransformation,
    gradient: Callable[[_Scores], _Scores],
    start: _Scores,
    steps: int,
    bound: float,
) -> _Scores:
    def step(state: tuple[_Scores, optax.OptState], _: None) -> tuple[tuple, None]:
        scores, memory = state
        updates, memory = optimiser.update(gradient(scores), memory)
        moved = optax.apply_updates(scores, updates)
        return (jax.tree.map(lambda part: jnp.clip(part, -bound, bound), moved), memory), None

    (best, _), _ = lax.scan(step, (start, optimiser.init(start)), length=steps)
    return best

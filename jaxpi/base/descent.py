"""A fixed number of Adam steps, for small fits whose parameters are in prior deviations."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import optax
from jax import lax

_Scores = TypeVar("_Scores")


class Schedule(NamedTuple):
    """The step size falls from `rate` to `floor` times that. No score may pass ±`bound`."""

    steps: int
    rate: float
    bound: float
    floor: float = 0.1
    momentum: float = 0.6
    memory: float = 0.8


def descend(gradient: Callable[[_Scores], _Scores], start: _Scores, schedule: Schedule) -> _Scores:
    rate = optax.cosine_decay_schedule(schedule.rate, schedule.steps, schedule.floor)
    optimiser, bound = optax.adam(rate, b1=schedule.momentum, b2=schedule.memory), schedule.bound

    def step(state: tuple[_Scores, optax.OptState], _: None) -> tuple[tuple, None]:
        scores, memory = state
        updates, memory = optimiser.update(gradient(scores), memory)
        moved = optax.apply_updates(scores, updates)
        return (jax.tree.map(lambda part: jnp.clip(part, -bound, bound), moved), memory), None

    (best, _), _ = lax.scan(step, (start, optimiser.init(start)), length=schedule.steps)
    return best

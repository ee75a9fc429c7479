"""Climb an acquisition by its gradient, which a smooth model has and a forest alone has not."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxpi
from jaxpi.acquisition import log_expected_improvement


def experiment(x):
    return -np.sum((x - 0.6) ** 2, axis=1)


@jax.jit
def climb(surrogate, starts, best):
    def loss(x):
        return -log_expected_improvement(jaxpi.predict(surrogate, x), best).sum()

    optimiser = optax.adam(optax.cosine_decay_schedule(0.05, 60))

    def step(state, _):
        x, memory = state
        updates, memory = optimiser.update(jax.grad(loss)(x), memory)
        return (jnp.clip(optax.apply_updates(x, updates), 0, 1), memory), None

    (ends, _), _ = jax.lax.scan(step, (starts, optimiser.init(starts)), length=60)
    return ends[jnp.argmax(log_expected_improvement(jaxpi.predict(surrogate, ends), best))]


rng = np.random.default_rng(0)
X = rng.random((40, 4))
y = experiment(X)
model = jaxpi.ForestRegressor(smooth=True, splitter="random", random_state=0).fit(X, y)
found = np.asarray(climb(model.surrogate_, rng.random((8, 4), np.float32), y.max()))
print(f"The best of 40 rows gives {y.max():.3f}, and the climb {experiment(found[None])[0]:.3f}.")
assert experiment(found[None])[0] > y.max()

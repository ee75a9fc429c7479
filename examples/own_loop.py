"""A search loop of your own, with the surrogate inside `jit` and `scan`.

The surrogate is an argument of the compiled function, so a refitted one does not recompile it.
"""

import jax
import jax.numpy as jnp
import numpy as np

import jaxpi
from jaxpi.acquisition import log_expected_improvement

traces = 0


def experiment(x):
    """An output to maximise, and a cost to keep under 1."""
    return np.column_stack([-np.sum((x - 0.6) ** 2, axis=1), x[:, 0] + x[:, 1]])


@jax.jit
def propose(surrogate, best, key):
    global traces
    traces += 1

    def climb(point, key):
        steps = 0.1 * jax.random.normal(key, (255, 3))
        neighbours = jnp.clip(jnp.vstack([point, point[None] + steps]), 0, 1)
        prediction = jaxpi.predict(surrogate, neighbours)
        score = log_expected_improvement(prediction, best, output=0, goals={1: (None, 1.0)})
        return neighbours[jnp.argmax(score)], None

    start, steps = jax.random.split(key)
    return jax.lax.scan(climb, jax.random.uniform(start, 3), jax.random.split(steps, 8))[0]


X = np.random.default_rng(0).random((12, 3))
for round_number in range(20):
    y = experiment(X)
    best = y[y[:, 1] <= 1, 0].max()
    model = jaxpi.ForestRegressor(splitter="random", random_state=round_number).fit(X, y)
    X = np.vstack([X, propose(model.surrogate_, best, jax.random.key(round_number))])

print(f"Best after 20 refits: {best:.3f} (the optimum is -0.020). Traces: {traces}.")
assert traces == 1

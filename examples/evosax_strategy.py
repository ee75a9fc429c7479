"""Maximise a jaxpi acquisition with an evosax evolution strategy."""

import jax
import jax.numpy as jnp
from evosax.algorithms import CMA_ES

import jaxpi
from jaxpi.acquisition import log_probability

X, y = jaxpi.studies.friedman_grosse(128, noise=1, outputs=2, random_state=0)
surrogate = jaxpi.ForestRegressor(random_state=0).fit(X, y).surrogate_
goals = {"y_0": (21, None), "y_1": (20, None)}

strategy = CMA_ES(population_size=64, solution=jnp.zeros(8))
parameters = strategy.default_params


@jax.jit
def maximise(surrogate, key):
    def generation(state, key):
        ask_key, tell_key = jax.random.split(key)
        population, state = strategy.ask(ask_key, state, parameters)
        # The sigmoid keeps the inputs in the unit cube. evosax minimises.
        prediction = jaxpi.predict(surrogate, jax.nn.sigmoid(population))
        fitness = -log_probability(prediction, goals)
        return strategy.tell(tell_key, population, fitness, state, parameters)[0], fitness.min()

    start, steps = jax.random.split(key)
    state = strategy.init(start, jnp.zeros(8), parameters)
    state, history = jax.lax.scan(generation, state, jax.random.split(steps, 30))
    return jax.nn.sigmoid(state.best_solution), jnp.exp(-history)


best, chances = maximise(surrogate, jax.random.key(0))
print(f"The best chance rose from {chances[0]:.2f} to {chances.max():.2f}, at {best.round(2)}.")
assert chances.max() > chances[0]

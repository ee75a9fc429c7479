"""Random seeds."""

import numpy as np
from sklearn.utils import check_random_state

from jaxpi.base.types import Seed


def generator(random_state: Seed) -> np.random.Generator:
    """A NumPy generator from anything that scikit-learn takes as a `random_state`."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    if isinstance(random_state, int | np.integer):
        if int(random_state) < 0:
            raise ValueError(f"random_state must not be negative; got {random_state}.")
        return np.random.default_rng(int(random_state))
    return np.random.default_rng(check_random_state(random_state).randint(2**31, size=4))

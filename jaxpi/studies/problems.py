"""The paper's synthetic problems (its appendix A). Each returns inputs and outputs as tables."""

import numpy as np
import pandas as pd

from jaxpi.base.checks import check_count
from jaxpi.base.types import Seed
from jaxpi.runtime.seeds import generator

Tables = tuple[pd.DataFrame, pd.DataFrame]

_LINEAR_CORRELATION = 0.9
_QUADRATIC_FUZZ = 0.5
_PHASE_CORRELATION = 0.98
_LARGEST_FRIEDMAN_GROSSE = 30


def tophat(rows: int, *, noise: float = 0.0, random_state: Seed = None) -> Tables:
    """A double step on [-1, 1]: 1 where |x| < 0.33, 0.5 where |x| < 0.67, and 0 beyond.

    Args:
        rows: How many rows to make.
        noise: The standard deviation of the noise in each output.
        random_state: A seed.

    Returns:
        The inputs and the outputs, as two DataFrames.

    Examples:
        >>> inputs, outputs = jaxpi.studies.tophat(20, random_state=0)
        >>> inputs.shape, outputs.shape
        ((20, 1), (20, 1))
    """
    rng = generator(random_state)
    x = rng.uniform(-1, 1, (rows, 1))
    return _tables(x, tophat_function(x[:, 0]), 1, noise, rng)


def cubic(rows: int, *, noise: float = 0.0, random_state: Seed = None) -> Tables:
    """x³ on [-1, 1].

    Args:
        rows: How many rows to make.
        noise: The standard deviation of the noise in each output.
        random_state: A seed.

    Returns:
        The inputs and the outputs, as two DataFrames.

    Examples:
        >>> inputs, outputs = jaxpi.studies.cubic(20, random_state=0)
        >>> inputs.shape, outputs.shape
        ((20, 1), (20, 1))
    """
    rng = generator(random_state)
    x = rng.uniform(-1, 1, (rows, 1))
    return _tables(x, x[:, 0] ** 3, 1, noise, rng)


def friedman_grosse(
    rows: int, *, noise: float = 0.0, outputs: int = 1, random_state: Seed = None
) -> Tables:
    """10 sin(π x₀ x₁) + 20 (x₂ - 0.5)² + 10 x₃ + 5 x₄, on 8 inputs in [0, 1].

    A second output has correlation 0.9 with it, and a third is quadratic in it. Normal `noise` is
    then added to each output independently.

    Args:
        rows: How many rows to make.
        noise: The standard deviation of the noise in each output.
        outputs: How many outputs, from 1 to 3.
        random_state: A seed.

    Returns:
        The inputs and the outputs, as two DataFrames.

    Examples:
        >>> inputs, outputs = jaxpi.studies.friedman_grosse(20, random_state=0)
        >>> inputs.shape, outputs.shape
        ((20, 8), (20, 1))
    """
    rng = generator(random_state)
    x = rng.random((rows, 8))
    return _tables(x, _friedman_grosse(x), outputs, noise, rng)


def friedman_silverman(
    rows: int, *, noise: float = 0.0, outputs: int = 1, random_state: Seed = None
) -> Tables:
    """0.1 exp(4 x₀) + 4 / (1 + exp(-20 (x₁ - 0.5))) + 3 x₂ + 2 x₃ + x₄, on 12 inputs in [0, 1].

    Further outputs and noise are as for `friedman_grosse`.

    Args:
        rows: How many rows to make.
        noise: The standard deviation of the noise in each output.
        outputs: How many outputs, from 1 to 3.
        random_state: A seed.

    Returns:
        The inputs and the outputs, as two DataFrames.

    Examples:
        >>> inputs, outputs = jaxpi.studies.friedman_silverman(20, random_state=0)
        >>> inputs.shape, outputs.shape
        ((20, 12), (20, 1))
    """
    rng = generator(random_state)
    x = rng.random((rows, 12))
    y = 0.1 * np.exp(4 * x[:, 0]) + 4 / (1 + np.exp(-20 * (x[:, 1] - 0.5))) + x[:, 2:5] @ [3, 2, 1]
    return _tables(x, y, outputs, noise, rng)


def two_phase(rows: int = 128, *, random_state: Seed = None) -> Tables:
    """The sequential-learning problem: z rises with y in phase A, and falls with it in phase B.

    y is the Friedman-Grosse function of 12 inputs. `load_table("two-phase")` is the paper's draw.

    Args:
        rows: How many rows to make.
        random_state: A seed.

    Returns:
        The inputs and the outputs, as two DataFrames.

    Examples:
        >>> inputs, outputs = jaxpi.studies.two_phase(20, random_state=0)
        >>> inputs.shape, outputs.shape
        ((20, 13), (20, 2))
    """
    rng = generator(random_state)
    X = two_phase_inputs(rows, rng)
    y = _friedman_grosse(X.iloc[:, :5].to_numpy())
    z = np.sqrt(_LARGEST_FRIEDMAN_GROSSE**2 - y**2)
    rising = (X["phase"] == "A").to_numpy()
    z[rising] = _correlated(y[rising], _PHASE_CORRELATION, rng)
    return X, pd.DataFrame({"y": y, "z": z})


def two_phase_inputs(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    X = _inputs(rng.random((rows, 12)))
    X["phase"] = pd.Categorical.from_codes(rng.integers(2, size=rows), ["A", "B"])
    return X


def tophat_function(x: np.ndarray) -> np.ndarray:
    return 0.5 * (np.abs(x) < 0.33) + 0.5 * (np.abs(x) < 0.67)


def _friedman_grosse(x: np.ndarray) -> np.ndarray:
    return 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + x[:, 3:5] @ [10, 5]


def _correlated(y: np.ndarray, correlation: float, rng: np.random.Generator) -> np.ndarray:
    """A signal whose sample correlation with `y` is exactly `correlation`."""
    if len(y) < 3:
        return y
    noise, centred = rng.standard_normal(len(y)), y - y.mean()
    unrelated = noise - noise.mean() - centred * (noise @ centred) / (centred @ centred)
    return correlation * unrelated.std() * y + np.sqrt(1 - correlation**2) * y.std() * unrelated


def _tables(
    x: np.ndarray, y: np.ndarray, outputs: int, noise: float, rng: np.random.Generator
) -> Tables:
    check_count("rows", len(x))
    if outputs not in (1, 2, 3):
        raise ValueError(f"outputs must be 1, 2 or 3; got {outputs!r}.")
    linear = _correlated(y, _LINEAR_CORRELATION, rng)
    quadratic = (y - y.mean()) ** 2 + _QUADRATIC_FUZZ * rng.standard_normal(len(y))
    values = np.column_stack([y, linear, quadratic][:outputs])
    values += noise * rng.standard_normal(values.shape)
    return _inputs(x), pd.DataFrame(values, columns=[f"y_{j}" for j in range(outputs)])


def _inputs(x: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(x, columns=[f"x_{j}" for j in range(x.shape[1])], copy=False)

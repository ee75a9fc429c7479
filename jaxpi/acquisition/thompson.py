"""Draws of the outputs that are coherent across candidates."""

from dataclasses import dataclass
from numbers import Integral

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxpi.acquisition.improvement import Objective, objective_weights
from jaxpi.base.tiling import Strategy
from jaxpi.calibration.calibration import Calibration, as_prediction, recalibrate
from jaxpi.calibration.spread import as_spread
from jaxpi.calibration.surrogate import Surrogate, over_inputs, over_tiles
from jaxpi.distribution.covariance import split_covariance
from jaxpi.distribution.densities import outcomes
from jaxpi.distribution.elimination import diagonal, eliminate, identity_like
from jaxpi.distribution.prediction import Prediction
from jaxpi.members.ensemble import Ensemble

_RIDGE = 1e-4


def joint_samples(
    surrogate: Surrogate, x: Float[ArrayLike, "*rows features"], key: PRNGKeyArray, n: int = 1
) -> Float[Array, "n *rows outputs"]:
    """`n` draws of the whole function. Each row's draws follow its prediction distribution.

    A draw weights every member's deviation from the mean by one normal number, shared by all rows.
    Rows therefore covary as their members do, and a key gives the same function on any batch.

    Args:
        surrogate: A fitted model's `surrogate_`.
        x: Numeric inputs, as `model.encode` gives them.
        key: A JAX random key.
        n: How many draws.

    Returns:
        An array of (n, rows, outputs).

    Examples:
        >>> x = model.encode(X[:5])
        >>> acquisition.joint_samples(model.surrogate_, x, jax.random.key(0), 3).shape
        (3, 5, 2)
    """
    if not isinstance(n, Integral) or n < 1:
        raise ValueError(f"n must be a number of draws; got {n!r}.")
    noise = draw_noise(surrogate.ensemble, surrogate.calibration, key, int(n))
    return jnp.moveaxis(over_inputs(_samples, surrogate, x, noise), -1, 0)


@dataclass(frozen=True, eq=False)
class Thompson:
    """Thompson sampling: score candidates by one coherent draw of the objective.

    Give it to `screen` as the acquisition, or call it with a surrogate and numeric inputs.

    Args:
        key: A JAX random key.
        output: The objective: an output, or `{output: weight}`. None is the only output.
        maximize: Whether higher is better.

    Examples:
        >>> draw = acquisition.Thompson(jax.random.key(0), "z")
        >>> len(jaxpi.screen(model, X, acquisition=draw, top=3).index)
        3
    """

    key: PRNGKeyArray
    output: Objective = None
    maximize: bool = True

    def __call__(
        self, surrogate: Surrogate, x: Float[ArrayLike, "*rows features"]
    ) -> Float[Array, "*rows"]:
        draw = joint_samples(surrogate, x, self.key)[0]
        weights = thompson_weights(self, surrogate.calibration)
        return jnp.matmul(draw, jnp.asarray(weights, draw.dtype), precision="highest")


def thompson_weights(thompson: Thompson, calibration: Calibration) -> Array:
    count = len(calibration.unit)
    return objective_weights(thompson.output, calibration.output_names, count, thompson.maximize)


@jax.jit(static_argnames="n")
def draw_noise(
    ensemble: Ensemble, calibration: Calibration, key: PRNGKeyArray, n: int
) -> Float[Array, "sources n"]:
    """A number for each member and each output, in float32 so that x64 does not change the draw."""
    normal_key, scale_key = jax.random.split(key)
    noise = jax.random.normal(normal_key, (ensemble.n_members + ensemble.n_outputs, n), jnp.float32)
    if calibration.tails is None:
        return noise
    df = calibration.tails.df.astype(jnp.float32)
    return noise * jnp.sqrt(df / jax.random.chisquare(scale_key, df, (1, n), jnp.float32))


def draw_words(ensemble: Ensemble, n: int) -> int:
    """The working memory of a row's `n` draws."""
    return 4 * (n + ensemble.n_members) * (ensemble.n_outputs + 1)


def sample_tile(
    ensemble: Ensemble, calibration: Calibration, noise: Array, x: Array, strategy: Strategy
) -> tuple[Prediction, Float[Array, "rows outputs n"]]:
    """The prediction for a tile, and each draw's deviation from its mean in units of its scale."""
    moments, members = ensemble.deviations(x, strategy)
    spread = as_spread(moments, members, calibration.jackknife_matrix)
    prediction = as_prediction(calibration, recalibrate(calibration, spread))

    # Whiten the members' own draw, then give it the calibrated correlation. Where they span
    # too few directions, the outputs' own noise fills in.
    norm = split_covariance(spread.cov).std * (ensemble.n_members - 1) ** 0.5
    loadings = (members / norm[:, None]).swapaxes(1, 2)
    gram = jnp.matmul(loadings, loadings.swapaxes(1, 2), precision="highest")
    filler = identity_like(gram) * (_RIDGE + jnp.maximum(1 - diagonal(gram), 0))[:, None]
    # Whitening is linear, so it takes the draws or their sources, whichever are fewer.
    few = noise.shape[1] < len(noise)
    if few:
        of_members, of_outputs = jnp.split(noise, [ensemble.n_members])
        filled = jnp.sqrt(diagonal(filler))[:, :, None] * of_outputs[None]
        loadings = jnp.matmul(loadings, of_members, precision="highest") + filled
    else:
        loadings = jnp.concatenate([loadings, jnp.sqrt(filler)], axis=2)
    # LAPACK's batched solver waits on XLA's threads, and hangs if each of them is running one.
    white = jax.vmap(lambda source: eliminate(gram + filler, source).white, 2, 2)(loadings)
    factor = eliminate(prediction.latent.corr).factor.astype(jnp.float32)
    coloured = jnp.matmul(factor, white, precision="highest")
    deviations = coloured if few else jnp.matmul(coloured, noise, precision="highest")
    return prediction, deviations.astype(prediction.latent.mean.dtype)


def drawn_outputs(prediction: Prediction, deviations: Array) -> Float[Array, "rows outputs n"]:
    return outcomes(prediction, deviations.swapaxes(1, 2)).swapaxes(1, 2)


@jax.jit
def _samples(ensemble: Ensemble, calibration: Calibration, x: Array, noise: Array) -> Array:
    return over_tiles(
        lambda tile, how: drawn_outputs(*sample_tile(ensemble, calibration, noise, tile, how)),
        ensemble,
        x,
        draw_words(ensemble, noise.shape[1]),
    )

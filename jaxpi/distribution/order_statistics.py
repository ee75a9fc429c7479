"""Quantiles of samples that are padded with NaN."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def order_statistic(sample: Float[Array, " rows"], position: Float[Array, ""]) -> Array:
    """The value at a fractional position, from 0, of the sorted entries that are not NaN."""
    ordered = jnp.sort(sample)
    last = jnp.maximum(count_known(sample) - 1, 0)
    position = jnp.clip(position, 0, last)
    below = jnp.floor(position)
    low, high = ordered[below.astype(jnp.int32)], ordered[jnp.ceil(position).astype(jnp.int32)]
    return jnp.where(low == high, low, low + (position - below) * (high - low))


def quantile(sample: Float[Array, " rows"], level: Float[Array, ""]) -> Array:
    """NumPy's `nanquantile`, except that infinite entries give infinity and not NaN."""
    return order_statistic(sample, level * (count_known(sample) - 1))


def count_known(sample: Float[Array, " rows"]) -> Float[Array, ""]:
    return jnp.sum(~jnp.isnan(sample), dtype=sample.dtype)

"""The prediction distribution."""

import dataclasses
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from numbers import Integral

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jaxpi.base.checks import checked_joint, checked_level
from jaxpi.base.foreign import as_pandas, by_name
from jaxpi.base.precision import as_floats, float64_now, is_traced, namespace_of
from jaxpi.base.types import Data
from jaxpi.base.warning import warn
from jaxpi.base.wording import counted
from jaxpi.distribution import conditioning, densities
from jaxpi.distribution.boxes import joint_interval
from jaxpi.distribution.elimination import outer
from jaxpi.distribution.outputs import OutputNames, output_indices
from jaxpi.distribution.rowwise import over_rows
from jaxpi.distribution.tails import Tails
from jaxpi.distribution.warp import Warp
from jaxpi.exceptions import CalibrationWarning

# In standard deviations.
_FAR_VALUE = 20


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Prediction:
    """A joint distribution of the outputs for each row: normal, or Student t.

    From a model with `bounds` or a `transform`, it is that after a warp. All that it gives is in
    the outputs' own units even so.

    It is a pytree. From an estimator it holds, and its methods return, float64 NumPy arrays; from
    `jaxpi.predict`, JAX arrays. A NaN in `y` is a blank, and is marginalised over.

    Attributes:
        mean: The predicted values.
        std: Their standard deviations.
        corr: The correlation between their errors.
        tails: Private to jaxpi; None for a normal prediction.
        output_names: The outputs' names, if they have any.

    Examples:
        >>> one = jaxpi.Prediction(np.array([[1.0, 2]]), np.array([[0.5, 2]]), np.eye(2)[None])
        >>> one.mahalanobis([[2.5, 10.0]])
        array([5.])
    """

    mean: Float[Array, "*rows outputs"]
    std: Float[Array, "*rows outputs"]
    corr: Float[Array, "*rows outputs outputs"]
    tails: Tails | None = field(default=None, repr=False)
    output_names: OutputNames = field(default=None, metadata={"static": True})

    @property
    def cov(self) -> Float[Array, "*rows outputs outputs"]:
        """The covariance. A Student t's scale matrix is `cov * (df - 2) / df`."""
        return self.corr * outer(self.std)

    @property
    def df(self) -> Float[Array, ""] | None:
        """The degrees of freedom of a Student t; None for a normal."""
        return None if self.tails is None else self.tails.df

    @property
    def latent(self) -> "Prediction":
        """Private to jaxpi: the prediction on the scale on which it is normal or Student."""
        return self

    @property
    def warp(self) -> Warp | None:
        """Private to jaxpi: the map from that scale to the outputs."""
        return None

    def __getitem__(self, rows: int | slice | npt.ArrayLike) -> "Prediction":
        """The prediction for some of the rows."""
        if self.mean.ndim == 1:
            raise IndexError("This prediction has no rows axis. Choose outputs with marginal().")
        if _chooses_outputs(rows, self.mean.ndim):
            raise IndexError("An index chooses rows. Choose outputs with marginal().")
        tails = self.tails
        if tails is not None and np.ndim(tails.df):
            tails = jax.tree.map(lambda array: array[rows], tails)
        return Prediction(
            self.mean[rows], self.std[rows], self.corr[rows], tails, self.output_names
        )

    def __iter__(self) -> Iterator["Prediction"]:
        # JAX clamps an index past the end, so iteration by __getitem__ would never stop.
        return (self[row] for row in range(len(self.latent.mean)))

    def interval(
        self, level: ArrayLike, joint: bool = False
    ) -> tuple[Float[Array, "*rows outputs"], Float[Array, "*rows outputs"]]:
        """The central interval (low, high) that holds each output with probability `level`.

        With `joint`, they are widened into a box that holds all the outputs at once that often.
        An interval that reaches an output's bound is one-sided, so that it still holds `level`.

        Args:
            level: The share of outcomes to hold, such as 0.95.
            joint: Give the box.

        Returns:
            `low` and `high`, each (rows, outputs).

        Examples:
            >>> low, high = p.interval(0.95)
            >>> high[0].round(2)
            array([1.96, 1.96])
        """
        function = joint_interval if checked_joint(joint) else densities.interval
        return over_rows(function, self, shared=[checked_level(level)])

    def contains(self, y: Data, level: ArrayLike) -> Bool[Array, "*rows"]:
        """Whether `y` is inside the ellipsoid that holds all outputs with probability `level`.

        Args:
            y: The measured outputs, (rows, outputs), with NaN for a blank. A table is matched by
                name.
            level: The share of outcomes to hold, such as 0.95.

        Returns:
            True or False for each row.

        Examples:
            >>> p.contains([1.5, 1.5], 0.95)
            array([ True, False])
        """
        return over_rows(densities.contains, self, [observed(self, y)], [checked_level(level)])

    def log_prob(self, y: Data) -> Float[Array, "*rows"]:
        """The log density of `y`.

        Args:
            y: The measured outputs, (rows, outputs), with NaN for a blank. A table is matched by
                name.

        Returns:
            A logarithm for each row.

        Examples:
            >>> p.log_prob([1, 1]).round(2)
            array([-2.36, -3.69])
        """
        return over_rows(densities.log_prob, self, [observed(self, y)])

    def mahalanobis(self, y: Data) -> Float[Array, "*rows"]:
        """The distance sqrt(rᵀ cov⁻¹ r) of the residual r; NaN where nothing is measured.

        Args:
            y: The measured outputs, (rows, outputs), with NaN for a blank. A table is matched by
                name.

        Returns:
            A distance for each row.

        Examples:
            >>> p.mahalanobis([1, 1]).round(2)
            array([1.15, 2.  ])
        """
        return over_rows(densities.mahalanobis, self, [observed(self, y)])

    def _log_volume(self, level: ArrayLike) -> Float[Array, "*rows"]:
        return over_rows(densities.log_volume, self, shared=[checked_level(level)])

    def _with_latent(self, latent: "Prediction") -> "Prediction":
        return latent

    def sample(self, key: PRNGKeyArray, n: int) -> Float[Array, "n *rows outputs"]:
        """`n` draws, independent between rows. `acquisition.joint_samples` draws rows together.

        Args:
            key: A JAX random key.
            n: How many draws.

        Returns:
            An array of (n, rows, outputs).

        Examples:
            >>> p.sample(jax.random.key(0), 50).shape
            (50, 2, 2)
        """
        if not isinstance(n, Integral) or n < 0:
            raise ValueError(f"n must be a number of draws; got {n!r}.")
        numbers = densities.row_numbers(self.latent.mean.shape[:-1])
        draws = over_rows(densities.sample, self, [numbers], [key], n=int(n))
        return namespace_of(draws).moveaxis(draws, -2, 0)

    def marginal(self, outputs: Sequence[Hashable] | Hashable) -> "Prediction":
        """The distribution of some outputs, by name or position, in the order given.

        Args:
            outputs: One output, or several.

        Returns:
            A `Prediction` of those alone.

        Examples:
            >>> p.marginal("b").output_names
            ('b',)
        """
        wanted = [outputs] if np.ndim(outputs) == 0 else list(outputs)  # type: ignore[arg-type]
        return self._select(output_indices(wanted, self.output_names, self.latent.mean.shape[-1]))

    def condition(self, values: Data) -> "Prediction":
        """The distribution of the other outputs, once those in `values` are measured.

        Each value is one number, or one for each row. An estimator's prediction warns of a value
        that it all but rules out, as after a slip in the units. A value on one of the model's
        `bounds`, such as a yield of 0, says only that the bound was reached.

        Args:
            values: `{output: value}`.

        Returns:
            A `Prediction` of the other outputs.

        Examples:
            >>> p.condition({"a": 2.0}).mean.round(2)
            array([[ 1.],
                   [-1.]])
        """
        return self._condition(dict(as_pandas(values).items()))

    def _condition(self, given: dict[Hashable, Data], sides: Sequence[Array] = ()) -> "Prediction":
        """Any `sides` are -1 where a value is on a lower bound, and +1 on an upper one."""
        count = self.mean.shape[-1]
        known = output_indices(list(given), self.output_names, count)
        rest = tuple(index for index in range(count) if index not in known)
        if not rest:
            raise ValueError("Every output is given, so none is left to predict.")
        columns = [as_floats(as_pandas(value)) for value in given.values()]
        for name, column in zip(given, columns, strict=True):
            if not is_traced(column) and not np.isfinite(column).all():
                raise ValueError(f"The value of {name!r} is blank or infinite in some row.")
            if column.size > 1 and self.mean.ndim > 1 and column.shape != self.mean.shape[:-1]:
                raise ValueError(
                    f"{name!r} has shape {column.shape}; give one value, or one for each of the "
                    f"{self.mean.shape[:-1]} rows."
                )
        xp = jnp if is_traced(columns) else np
        ordered = self._select(known + rest)
        told = [xp.stack(xp.broadcast_arrays(*each), axis=-1) for each in (columns, sides) if each]
        if isinstance(self.mean, np.ndarray) and not is_traced((told, ordered)):
            _warn_of_far_values(list(given), ordered, *told)
        function = conditioning.condition_with_bounds if sides else conditioning.condition
        mean, std, corr = over_rows(function, ordered, told)
        names = ordered.output_names and ordered.output_names[len(known) :]
        return Prediction(mean, std, corr, _condition_tails(ordered, len(known)), names)

    def _select(self, outputs: tuple[int, ...]) -> "Prediction":
        index, names = np.asarray(outputs), self.output_names
        return dataclasses.replace(
            self,
            mean=self.mean[..., index],
            std=self.std[..., index],
            corr=self.corr[..., index[:, None], index],
            tails=self.tails and self.tails.select(outputs),
            output_names=names and tuple(names[output] for output in outputs),
        )


def observed(prediction: Prediction, y: Data) -> Float[Array, "*rows outputs"]:
    """`y` as an array that lines up with the prediction. A table's columns are matched by name."""
    names, shape = prediction.output_names, prediction.latent.mean.shape
    table = as_pandas(y) if names is None else by_name(y, names, "y")
    values = as_floats(_plain(table))
    given = values.shape
    if shape[-1] == 1 and (not given or given == shape[:-1] or given[-1] != 1):
        values = values[..., None]
    pairs = zip(values.shape[::-1], shape[::-1], strict=False)
    aligned = all(a == b or 1 in (a, b) for a, b in pairs)
    if values.ndim == 0 or values.shape[-1] != shape[-1] or not aligned:
        raise ValueError(f"y has shape {given}, but the prediction is (rows, outputs) = {shape}.")
    if not is_traced(values) and np.isinf(values).any():
        raise ValueError("y holds an infinite value. Use NaN for an output that was not measured.")
    return values


def _plain(values: object) -> object:
    """pandas has blanks of its own, which NumPy cannot convert."""
    return values.astype(float) if hasattr(values, "iloc") and hasattr(values, "astype") else values


def _warn_of_far_values(
    names: list[Hashable], ordered: Prediction, values: Array, sides: Array | int = 0
) -> None:
    mean, std = ordered.mean[..., : len(names)], ordered.std[..., : len(names)]
    errors = (values - mean) / std
    distances = np.where(sides, sides * errors, np.abs(errors)).reshape(-1, len(names))
    for name, distance in zip(names, distances.T, strict=True):
        if len(far := np.flatnonzero(distance > _FAR_VALUE)):
            warn(
                f"The value of {name!r} is over {_FAR_VALUE} standard deviations from its "
                f"prediction in {counted(len(far), 'row')}, first at position {far[0]}. What it "
                "implies for the other outputs there is not to be trusted. Check its units, and if "
                "it is right, refit with that result.",
                CalibrationWarning,
            )


def _condition_tails(prediction: Prediction, known: int) -> Tails | None:
    tails = prediction.tails
    if tails is None:
        return None
    if isinstance(prediction.mean, np.ndarray):
        with float64_now():
            return jax.device_get(conditioning.condition_tails(tails, known))

    def update(one: Tails) -> Tails:
        if np.ndim(one.df):
            return jax.vmap(update)(one)
        return conditioning.condition_tails(one, known)

    return update(tails)


def _chooses_outputs(index: object, axes: int) -> bool:
    """As `p[:, 0]` would, which leaves the rows posing as outputs."""
    if not isinstance(index, tuple):
        return isinstance(index, str)
    *others, last = [part for part in index if part is not None] or [...]
    whole = last is ... or (isinstance(last, slice) and last == slice(None))
    return not whole and (len(others) + 1 >= axes or any(part is ... for part in others))

"""The scikit-learn estimator."""

import dataclasses
import inspect
from collections.abc import Hashable, Iterable
from typing import Literal, Self, get_args, overload

import jax
import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Array
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.utils import Tags

from jaxpi.acquisition.feasibility import sampled_probability
from jaxpi.acquisition.goals import Goals
from jaxpi.base.checks import check_choice
from jaxpi.base.foreign import by_name, from_records
from jaxpi.base.types import Data, Seed
from jaxpi.base.warning import warn
from jaxpi.calibration.calibration import Method
from jaxpi.calibration.correlations import Correlation
from jaxpi.calibration.jackknife import JackknifeMethod
from jaxpi.calibration.surrogate import Surrogate
from jaxpi.distribution.elimination import outer
from jaxpi.distribution.outputs import OutputNames
from jaxpi.distribution.prediction import Prediction
from jaxpi.exceptions import TableWarning
from jaxpi.members.blend import Blend
from jaxpi.model import diagnostics, queries
from jaxpi.model.cautions import warn_of_repeats
from jaxpi.model.evidence import bag_matrix
from jaxpi.model.held_out import out_of_bag_mean
from jaxpi.model.report import Report, self_check
from jaxpi.model.settings import Bounds, MaxFeatures, Settings, Splitter, Transforms
from jaxpi.model.state import Fitted
from jaxpi.model.training import train
from jaxpi.runtime.predictor import Predictor
from jaxpi.runtime.seeds import generator
from jaxpi.tables.alignment import aligned
from jaxpi.tables.column import Unseen, warn_unseen
from jaxpi.tables.descriptors import Descriptors
from jaxpi.tables.encoding import Encoding
from jaxpi.tables.intake import as_table
from jaxpi.tables.targets import read_targets, read_weights


class ForestRegressor(RegressorMixin, BaseEstimator):
    """A random forest with a joint, calibrated prediction distribution.

    The trees' covariance is rescaled by their out-of-bag residuals: the recalibrated bootstrap of
    Folie and Hutchinson, arXiv:2205.02260. The defaults are that paper's.

    Args:
        n_estimators: The number of trees.
        calibration: "quantile" (the paper's), "student" (heavy tails, for regions such as 95%),
            "likelihood", "constant" or "none".
        level: The coverage that "quantile" and "constant" match.
        correlation: "bootstrap", "independent", "training" or "jackknife"; "raw" predicts as
            "bootstrap" does, but a search ranks by the trees' correlation without tempering it.
        splitter: "best" or "random": how a tree places each split.
        max_features: How many inputs, or what share of them, a split may choose among.
        min_samples_leaf: The fewest rows in a leaf, or their share.
        max_depth: The most splits from a root to a leaf.
        n_jobs: Threads for training and prediction. None is every core.
        random_state: A seed. It gives the same model for any `n_jobs`.
        smooth: Blend the trees with a Gaussian process for each output.
        transform: Model an output on another scale: "log", or "auto" to choose by held-out error.
            One for all the outputs, or `{output: ...}`. With either, goals allow for the rounding
            of an output in whole numbers.
        bounds: What the outputs can be, as `{output: (low, high)}`. With "auto", an output whose
            measurements all have one sign keeps it, and a pass or fail stays from 0 to 1.
        descriptors: Numbers to stand for a text input. `{input: "formula"}` reads chemical
            formulas. `{input: table}` takes a row of your own numbers for each choice.

    Examples:
        >>> forest = jaxpi.ForestRegressor(random_state=0).fit(X, y)
        >>> mean, cov = forest.predict(X[:5], return_cov=True)
        >>> mean.shape, cov.shape
        ((5, 2), (5, 2, 2))
    """

    _state: Fitted
    _names_hidden = False

    def __init__(
        self,
        n_estimators: int = 64,
        *,
        calibration: Method = "quantile",
        level: float = 0.683,
        correlation: Correlation = "bootstrap",
        splitter: Splitter = "best",
        max_features: MaxFeatures = 1.0,
        min_samples_leaf: float = 1,
        max_depth: int | None = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        smooth: bool = False,
        transform: Transforms = None,
        bounds: Bounds = None,
        descriptors: Descriptors = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.calibration = calibration
        self.level = level
        self.correlation = correlation
        self.splitter = splitter
        self.max_features = max_features
        self.min_samples_leaf = min_samples_leaf
        self.max_depth = max_depth
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.smooth = smooth
        self.transform = transform
        self.bounds = bounds
        self.descriptors = descriptors

    @property
    def transform(self) -> Transforms:
        # scikit-learn takes whatever has this attribute for a transformer.
        if self._transform is None:
            raise AttributeError("transform is None. get_params() always has it.")
        return self._transform

    @transform.setter
    def transform(self, value: Transforms) -> None:
        self._transform = value

    def get_params(self, deep: bool = True) -> dict[str, object]:
        """The constructor's arguments."""
        names = sorted(inspect.signature(type(self)).parameters)
        return {
            name: getattr(self, "_transform" if name == "transform" else name) for name in names
        }

    def fit(
        self, X: Data, y: Data, sample_weight: Data | None = None, groups: Data | None = None
    ) -> Self:
        """Train and calibrate.

        Args:
            X: An array, or a DataFrame that may hold text, categories, booleans and blanks.
            y: One output or many, with NaN where one was not measured.
            sample_weight: Weights for growing the trees. A row of weight 0 takes no part; all
                others count equally in the calibration.
            groups: A label for each row. Bags take whole groups, so the intervals are for a group
                that the model has not seen.

        Returns:
            The model itself.

        Examples:
            >>> jaxpi.ForestRegressor().fit(X, y, groups=X.index // 2).output_names_
            ('y', 'z')
        """
        self._state = train(Settings.of(self), X, y, sample_weight, groups)
        if groups is None and self.calibration != "none":
            warn_of_repeats(self._state.repeats)
        self._names_hidden = False
        return self

    @overload
    def predict(
        self, X: Data, return_std: Literal[False] = False, return_cov: Literal[False] = False
    ) -> np.ndarray: ...

    @overload
    def predict(
        self, X: Data, return_std: Literal[True], return_cov: Literal[False] = False
    ) -> tuple[np.ndarray, np.ndarray]: ...

    @overload
    def predict(
        self, X: Data, return_std: Literal[False] = False, *, return_cov: Literal[True]
    ) -> tuple[np.ndarray, np.ndarray]: ...

    @overload
    def predict(
        self, X: Data, return_std: bool = False, return_cov: bool = False
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]: ...

    def predict(
        self, X: Data, return_std: bool = False, return_cov: bool = False
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """The predicted outputs.

        Args:
            X: The inputs: a table with the columns that the model was fitted on, or an array.
            return_std: Also return the standard deviations.
            return_cov: Also return the covariances.

        Returns:
            The mean, shaped like `y`; or that and `std`; or that and `cov`, (rows, outputs,
            outputs).

        Examples:
            >>> mean, std = model.predict(X[:5], return_std=True)
            >>> std.shape
            (5, 2)
        """
        if return_std and return_cov:
            raise ValueError("Ask for return_std or return_cov, or use predict_distribution.")
        if return_cov:
            mean, cov = queries.moments(predictor_of(self), X, ("mean", "cov"))
            return self._like_y(mean), np.asarray(cov)
        if return_std:
            mean, std = queries.moments(predictor_of(self), X, ("mean", "std"))
            return self._like_y(mean), self._like_y(std)
        return self._like_y(*queries.moments(predictor_of(self), X, ("mean",)))

    def predict_distribution(self, X: Data) -> Prediction:
        """The joint distribution of the outputs for each row.

        Args:
            X: The inputs: a table with the columns that the model was fitted on, or an array.

        Returns:
            A `Prediction` that holds float64 NumPy arrays.

        Examples:
            >>> low, high = model.predict_distribution(X[:5]).interval(0.95)
        """
        return predictor_of(self).predict(X)

    def predict_trees(self, X: Data) -> np.ndarray:
        """Each tree's prediction.

        Args:
            X: The inputs: a table with the columns that the model was fitted on, or an array.

        Returns:
            An array of (rows, trees, outputs).

        Examples:
            >>> model.predict_trees(X[:5]).shape
            (5, 64, 2)
        """
        values, warp = state_of(self).tree_values(X, self.n_jobs), self.surrogate_.calibration.warp
        return values if warp is None else warp.outputs(values)

    def predict_probability(
        self,
        X: Data,
        goals: Goals,
        *,
        log: bool = False,
        method: Literal["genz", "sampling"] = "genz",
        random_state: Seed = None,
    ) -> np.ndarray:
        """The probability that each row meets all the goals.

        Args:
            X: The inputs: a table with the columns that the model was fitted on, or an array.
            goals: `{name or position: (low, high)}`, where None is an open side.
            log: Return logarithms, which still rank candidates whose probability rounds to 0.
            method: "genz", or "sampling" for the paper's estimate from 10,000 draws.
            random_state: The seed of those draws.

        Returns:
            A probability, or its logarithm, for each row.

        Examples:
            >>> model.predict_probability(X[:5], {"y": (22, None), "z": (22, None)}).shape
            (5,)
        """
        check_choice("method", method, ("genz", "sampling"))
        box = predictor_of(self).box(goals)
        if method == "genz":
            logs = predictor_of(self).log_probability(X, box)
            return logs if log else np.exp(logs)
        prediction = self.predict_distribution(X)
        key = jax.random.key(generator(random_state).integers(2**31))
        goals = predictor_of(self).as_scored(goals)
        shares = np.asarray(sampled_probability(prediction, goals, key))
        with np.errstate(divide="ignore"):
            return np.log(shares) if log else shares

    def jackknife_covariance(self, X: Data, method: JackknifeMethod = "average") -> np.ndarray:
        """How the *mean* would vary with another training set.

        This is not a prediction interval: it leaves out noise and bias. It is corrected for the
        number of trees, so with few of them a variance can be negative.

        Args:
            X: The inputs: a table with the columns that the model was fitted on, or an array.
            method: "infinitesimal", "after_bootstrap" or their "average".

        Returns:
            An array of (rows, outputs, outputs).

        Examples:
            >>> model.jackknife_covariance(X[:5]).shape
            (5, 2, 2)
        """
        check_choice("method", method, get_args(JackknifeMethod))
        if isinstance(self.surrogate_.ensemble, Blend):
            raise ValueError(
                "The jackknife needs a mean that is bagged, and a smooth model's is only in part. "
                "Fit with smooth=False."
            )
        evidence = state_of(self).evidence
        matrix = bag_matrix(evidence.inbag, evidence.group, method)
        cov, warp = predictor_of(self).run(queries.jackknife, matrix, X), evidence.warp
        cov = cov * np.outer(evidence.unit, evidence.unit)
        if warp is not None:
            cov = cov * outer(warp.slope(self.predict_distribution(X).latent.mean))
        return np.asarray(cov)

    def encode(self, X: Data) -> np.ndarray:
        """A table as the numeric array that `jaxpi.predict` takes.

        Args:
            X: The inputs: a table with the columns that the model was fitted on, or an array.

        Returns:
            A float64 array, with a column for each category.

        Examples:
            >>> X.shape, model.encode(X).shape
            ((64, 13), (64, 14))
        """
        unseen: Unseen = {}
        encoding = state_of(self).encoding
        table = as_table(encoding.by_label(X))
        encoded = np.array(encoding.encode(table, unseen), float, order="C")
        encoding.reject_infinite(encoded, table)
        warn_unseen(unseen)
        return encoded

    def recalibration_factor(self, level: npt.ArrayLike) -> np.ndarray:
        """The paper's factor α at each level. For normal errors it is the same at all of them.

        Args:
            level: One level, or an array of them.

        Returns:
            An array of (levels, outputs).

        Examples:
            >>> model.recalibration_factor([0.5, 0.9]).shape
            (2, 2)
        """
        return diagnostics.factor_curve(state_of(self).evidence, level)

    def report(self) -> Report:
        """Out-of-bag error and coverage, and in words any reason to distrust the intervals.

        Returns:
            A `Report`. Print it, or read its fields.

        Examples:
            >>> model.report().table.index.tolist()
            ['y', 'z', '(joint)']
        """
        return self_check(state_of(self), self.surrogate_.calibration.method, self.level)

    def score(self, X: Data, y: Data, sample_weight: Data | None = None) -> float:
        """R² over each output's measured values, averaged over the outputs.

        Args:
            X: The inputs: a table with the columns that the model was fitted on, or an array.
            y: The measured outputs, (rows, outputs), with NaN for a blank. A table is matched by
                name.
            sample_weight: A weight for each row.

        Returns:
            1 for perfect predictions, and 0 for ones no better than the average.

        Examples:
            >>> model.score(X, y) > 0.5
            True
        """
        table, names = as_table(state_of(self).encoding.by_label(X)), self.output_names_
        (mean,) = queries.moments(predictor_of(self), table, ("mean",))
        given = aligned(from_records(y, names or ()), table, "y")
        if isinstance(given, pd.DataFrame) and names and given.columns.isin(names).any():
            given = (
                np.asarray(by_name(given, names, "y"))
                if set(names) - set(given)
                else given[list(names)]
            )
        elif isinstance(given, pd.DataFrame) and names and given.columns.inferred_type == "string":
            warn(f"y has none of the outputs {list(names)}; it is taken in order.", TableWarning)
        values = read_targets(given, len(mean)).values
        weights = read_weights(aligned(sample_weight, table, "sample_weight"), len(mean))
        if values.shape != mean.shape:
            raise ValueError(f"y has {values.shape[1]} outputs; the model has {mean.shape[1]}.")
        scores = [
            r2_score(truth[known], guess[known], sample_weight=weights[known])
            for truth, guess, known in zip(values.T, mean.T, ~np.isnan(values.T), strict=True)
            if known.any()
        ]
        return float(np.mean(scores))

    @property
    def surrogate_(self) -> Surrogate:
        """The model as a pytree, for `jaxpi.predict`."""
        return state_of(self).surrogate

    @property
    def alpha_(self) -> np.ndarray:
        """Each output's recalibration factor; under "constant", its standard deviation."""
        calibration = self.surrogate_.calibration
        return np.array(
            calibration.factor * (calibration.unit if calibration.method == "constant" else 1)
        )

    @property
    def inbag_(self) -> np.ndarray:
        """How often each tree's bag holds each training row, (trees, rows)."""
        return state_of(self).evidence.inbag

    @property
    def oob_prediction_(self) -> np.ndarray:
        """The out-of-bag mean, shaped like `y`; NaN where under two trees left the row out."""
        return self._like_y(out_of_bag_mean(state_of(self)))

    @property
    def oob_residuals_(self) -> np.ndarray:
        """(y - out-of-bag mean) / out-of-bag spread, (rows, outputs); NaN where there is none."""
        return diagnostics.oob_residuals(state_of(self).evidence)

    @property
    def feature_importances_(self) -> pd.Series | np.ndarray:
        """Each input's share of the decrease in impurity; by name if fitted on a DataFrame."""
        fitted = state_of(self)
        if not fitted.encoding.named:
            return fitted.importances.copy()
        return pd.Series(fitted.importances, [c.name for c in fitted.encoding.columns], copy=True)

    @property
    def n_features_in_(self) -> int:
        return len(state_of(self).encoding.columns)

    @property
    def feature_names_in_(self) -> np.ndarray | None:
        """The inputs' names. Setting it renames them; None, as shap sets, only hides them."""
        names = [column.name for column in state_of(self).encoding.columns]
        if not all(isinstance(name, str) for name in names):
            raise AttributeError("This model was not fitted on named columns.")
        return None if self._names_hidden else np.array(names, object)

    @feature_names_in_.setter
    def feature_names_in_(self, names: Iterable[Hashable] | None) -> None:
        fitted = state_of(self)
        if names is not None:
            old, new = fitted.encoding.columns, [str(name) for name in names]
            if not len(new) == len(set(new)) == len(old):
                raise ValueError(f"feature_names_in_ needs {len(old)} distinct names; got {new}.")
            columns = (dataclasses.replace(c, name=n) for c, n in zip(old, new, strict=True))
            self._state = dataclasses.replace(fitted, encoding=Encoding(tuple(columns), True))
        self._names_hidden = names is None

    @property
    def n_outputs_(self) -> int:
        return self.surrogate_.ensemble.n_outputs

    @property
    def output_names_(self) -> OutputNames:
        return self.surrogate_.calibration.output_names

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_state")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        tags.target_tags.multi_output = True
        return tags

    def __reduce__(self) -> tuple[object, ...]:
        # Saving is a layer above, so it is imported only here.
        from jaxpi.storage.pickles import reduce_estimator

        return reduce_estimator(self)

    def __setstate__(self, state: dict[str, object]) -> None:
        from jaxpi.storage.pickles import estimator_attributes

        self.__dict__.update(estimator_attributes(state))

    def _like_y(self, values: Array | np.ndarray) -> np.ndarray:
        return np.asarray(values[:, 0] if self._state.evidence.targets.flat else values)


def state_of(model: ForestRegressor) -> Fitted:
    """All of a fitted model. Outside this package, only storage needs that much."""
    if not isinstance(model, ForestRegressor):
        raise TypeError(
            f"Expected a jaxpi.ForestRegressor; got a {type(model).__name__}. "
            "jaxpi.from_sklearn converts a scikit-learn forest."
        )
    if not hasattr(model, "_state"):
        raise NotFittedError("This ForestRegressor is not fitted yet. Call fit first.")
    return model._state


def predictor_of(model: ForestRegressor) -> Predictor:
    return state_of(model).predictor(model.n_jobs)


def as_estimator(settings: Settings, fitted: Fitted) -> ForestRegressor:
    model = ForestRegressor(**vars(settings))
    model._state = fitted
    return model

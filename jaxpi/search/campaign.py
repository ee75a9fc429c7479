"""Ask for experiments, and tell their results."""

import functools
import warnings
from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from jaxpi.acquisition.goals import Goals, parse_goals
from jaxpi.model.encoding import as_table, learn_encoding
from jaxpi.model.estimator import ForestRegressor
from jaxpi.model.fitting import check_count, check_settings, generator
from jaxpi.model.scaling import learn_input_scaling
from jaxpi.search.identity import RowKeys
from jaxpi.search.results import add_results, read_results, read_rows
from jaxpi.search.selection import Aim, choose, fit_if_ready
from jaxpi.search.space import Space

_FAILURES_AVOIDED = 64


class Campaign:
    """A search for candidates that meet goals, or that maximise or minimise outputs.

    Args:
        candidates: A pool, as a DataFrame or array; or a space, as `{name: Real | Integer |
            Categorical}`.
        goals: `{output: (low, high)}`. With objectives too, these are constraints.
        maximize, minimize: An output, or several.
        outputs: The outputs in the order that an array given to `tell` has them. By default, those
            named in the goals, then in `maximize`, then in `minimize`.
        estimator: The model's settings, by default `Campaign.default_estimator()`.
        n_initial: Proposals are random until this many experiments have results.
        random_state: A seed. The same seed and the same calls give the same proposals.

    >>> from jaxpi import Real
    >>> campaign = Campaign({"x": Real(0, 1)}, maximize="y", random_state=0)
    >>> for _ in range(4):
    ...     batch = campaign.ask(4)
    ...     campaign.tell(batch, {"y": -((batch["x"] - 0.3) ** 2)})
    >>> bool(abs(campaign.best["x"].item() - 0.3) < 0.1)
    True
    """

    def __init__(
        self,
        candidates: Any,
        goals: Goals | None = None,
        *,
        maximize: Hashable | Sequence[Hashable] = (),
        minimize: Hashable | Sequence[Hashable] = (),
        outputs: Sequence[Hashable] | None = None,
        estimator: ForestRegressor | None = None,
        n_initial: int = 8,
        random_state: Any = None,
    ) -> None:
        self._aim = Aim(dict(goals) if goals else None, _names(maximize), _names(minimize))
        names = self._aim.outputs if outputs is None else _names(outputs)
        if not set(self._aim.outputs) <= set(names):
            raise ValueError(f"outputs must include all of {list(self._aim.outputs)}.")
        if goals:
            parse_goals(goals, names, len(names))
        self._aim.objectives(names, len(names))
        check_count("n_initial", n_initial)
        if not isinstance(estimator, ForestRegressor | None):
            raise TypeError(f"estimator must be a jaxpi.ForestRegressor; got {estimator!r}.")
        self._settings = (estimator or self.default_estimator()).get_params() | {
            "random_state": None
        }
        check_settings(self._settings)
        self._n_initial = int(n_initial)
        self._seed = int(generator(random_state).integers(2**63))
        self._asks = 0

        self._space = Space(candidates) if isinstance(candidates, Mapping) else None
        if self._space is not None:
            self._pool = self._space.table(self._space.sample(np.random.default_rng(0))[:256])
            self._encoding = self._space.encoding
        else:
            pool = pd.DataFrame(as_table(candidates))
            if pool.empty:
                raise ValueError("The pool has no candidates.")
            # A pool may come with its output columns; they are not inputs.
            self._pool = pool.drop(columns=[n for n in names if isinstance(n, str) and n in pool])
            self._encoding = learn_encoding(self._pool)
        self._keys.of_inputs(self._pool[:1])  # A bad cell fails here, not at the first ask.
        self._told = self._pending = self._pool[:0]
        self._results = pd.DataFrame(columns=list(names), dtype=float)
        self._model: ForestRegressor | None = None

    @staticmethod
    def default_estimator() -> ForestRegressor:
        """The settings that found targets soonest, as an unfitted estimator."""
        return ForestRegressor(
            calibration="student", correlation="raw", splitter="random", max_features=2
        )

    def ask(self, n: int = 1) -> pd.DataFrame:
        """The next `n` experiments, chosen together; fewer if no more remain. They become pending.

        Rows of a pool keep their index and all their columns.
        """
        check_count("n", n)
        rng = np.random.default_rng([self._seed, 0, self._asks])
        model = self.model if self._results.notna().any(axis=1).sum() >= self._n_initial else None
        options = self._untried(self._pool if self._space is None else self._explore(model, n, rng))
        if options.empty:
            raise ValueError("Every candidate is already measured or pending.")
        if model is None:
            picks = rng.permutation(len(options))[:n]
        else:
            # A failure teaches the model nothing, so keep away from it as from a pending row.
            failed = self._told[self._results.isna().all(axis=1).to_numpy()][-_FAILURES_AVOIDED:]
            busy = pd.concat([self._pending, failed])
            seed = int(rng.integers(2**31))
            picks = choose(model, options, self._aim, n, pending=busy, seed=seed).index
        proposed = options.iloc[picks]
        if self._space is not None:
            labels = [*self._told.index, *self._pending.index]
            first = 1 + max((int(at) for at in labels if isinstance(at, Integral)), default=-1)
            proposed = proposed.set_axis(pd.RangeIndex(first, first + len(proposed)))
        self._asks += 1
        self._pending = _append(self._pending, proposed)
        return proposed.copy()

    def tell(self, X: Any, y: Any = None) -> None:
        """Record results, whether or not these rows were asked for.

        `y` is a table, `{output: values}` or an array; without it, the outputs are columns of `X`.
        NaN is an output that was not measured, and all NaN a failed experiment. A later `tell` of
        the same row fills its blanks. If the call fails, nothing is recorded.
        """
        given = read_rows(X, self._pool.columns)
        keys = self._keys.with_ids(given)
        results = read_results(given if y is None else y, given, self._results.columns, y is None)
        rows = given.reindex(columns=self._pool.columns)
        merged, new = add_results(self._results, self._keys.with_ids(self._told), results, keys)
        self._pending = self._pending[~self._matches(self._pending, given)]
        self._told, self._results, self._model = _append(self._told, rows[new]), merged, None

    def cancel(self, X: Any) -> None:
        """Withdraw pending rows that will not be run. They may be proposed again."""
        rows = read_rows(X, self._pool.columns)
        self._pending = self._pending[~self._matches(self._pending, rows)]

    @property
    def pending(self) -> pd.DataFrame:
        """The rows asked for and not yet told."""
        return self._pending.copy()

    @property
    def history(self) -> pd.DataFrame:
        """Every experiment told, with its outputs, in order."""
        return pd.concat([self._told, self._results.set_axis(self._told.index)], axis=1)

    @property
    def best(self) -> pd.DataFrame:
        """The experiments that meet the goals, less any that another beats in the objectives."""
        results = self._results
        return self.history.iloc[self._aim.best_rows(results.to_numpy(), tuple(results.columns))]

    @property
    def model(self) -> ForestRegressor | None:
        """The model of the results so far; None until each needed output has a few values."""
        if self._model is None and len(self._told):
            seed = int(np.random.default_rng([self._seed, 1, len(self._told)]).integers(2**31))
            repeats = self._keys.of_inputs(self._told)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "For most rows the out-of-bag trees")
                self._model = fit_if_ready(
                    self._settings | {"random_state": seed},
                    self._told,
                    self._results,
                    self._aim,
                    pd.factorize(repeats)[0],
                    self._encoding,
                )
        return self._model

    @functools.cached_property
    def _keys(self) -> RowKeys:
        encoded = np.asarray(self._encoding.encode(self._pool, {}), float)
        self._encoding.reject_infinite(encoded, self._pool)
        return RowKeys(self._encoding, learn_input_scaling(encoded))

    def _matches(self, table: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
        """Which of `table` are among `rows`: by identifier if the pool has it, else by inputs."""
        keys = self._keys.with_ids(rows)
        if not any(column.ignored for column in self._encoding.columns):
            return np.isin(self._keys.with_ids(table), keys)
        unknown = rows[~np.isin(keys, self._pool_keys)]
        by_inputs = np.isin(self._keys.of_inputs(table), self._keys.of_inputs(unknown))
        return by_inputs | np.isin(self._keys.with_ids(table), keys)

    @functools.cached_property
    def _pool_keys(self) -> np.ndarray:
        return self._keys.with_ids(self._pool)

    def _untried(self, table: pd.DataFrame) -> pd.DataFrame:
        keys = self._pool_keys if table is self._pool else self._keys.with_ids(table)
        taken = self._matches(table, _append(self._told, self._pending))
        return table[~taken & ~pd.Index(keys).duplicated()]

    def _explore(
        self, model: ForestRegressor | None, n: int, rng: np.random.Generator
    ) -> pd.DataFrame:
        assert self._space is not None
        points = self._space.sample(rng, n + len(self._told) + len(self._pending))
        if model is not None:
            points = self._space.refine(
                points,
                lambda table, top: choose(model, table, self._aim, top, jointly=False).index,
                rng,
            )
        return self._space.table(points)


def _names(outputs: Any) -> tuple[Hashable, ...]:
    return () if outputs is None else (outputs,) if np.ndim(outputs) == 0 else tuple(outputs)


def _append(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    # Joining an empty table would change the other's column types.
    return rows.copy() if table.empty else table if rows.empty else pd.concat([table, rows])

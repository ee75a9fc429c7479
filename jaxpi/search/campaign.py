"""Ask for experiments, and tell their results."""

import functools
import inspect
import warnings
from collections.abc import Collection, Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from jaxpi.acquisition.goals import Goals, checked_bounds, parse_goals
from jaxpi.base.warning import warn
from jaxpi.base.wording import name_rows
from jaxpi.exceptions import CalibrationWarning, CampaignWarning
from jaxpi.model.encoding import as_table, learn_encoding
from jaxpi.model.estimator import ForestRegressor
from jaxpi.model.fitting import check_count, check_settings, generator
from jaxpi.model.targets import FEWEST_VALUES
from jaxpi.search.limits import Limits, within
from jaxpi.search.records import Catalogue, Records, repeats_input
from jaxpi.search.results import read_results, read_rows
from jaxpi.search.selection import Aim, choose, fit_if_ready, lacking_outputs, replicate_means
from jaxpi.search.space import Space
from jaxpi.tables import cells
from jaxpi.tables.alignment import is_unlabelled

_FAILURES_AVOIDED = 64


class Campaign:
    """A search for candidates that meet goals, or that maximise or minimise outputs.

    Args:
        candidates: A pool, as a DataFrame or array; or a space, as `{name: Real | Integer |
            Categorical}`.
        goals: `{output: (low, high)}`. With objectives too, these are constraints. A goal that
            names an input is a limit on it.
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
        objectives = _names(maximize), _names(minimize)
        named = Aim(dict(goals) if goals else None, *objectives).outputs
        given = None if outputs is None else _names(outputs)
        self._space = Space(candidates) if isinstance(candidates, Mapping) else None
        if self._space is None:
            pool = pd.DataFrame(as_table(candidates))
            if pool.empty:
                raise ValueError("The pool has no candidates.")
            inputs = _known_beforehand(pool, named) - set(given or ())
        else:
            pool = self._space.table(self._space.sample(np.random.default_rng(0))[:256])
            inputs = {name for name in pool.columns if isinstance(name, str)}
        inputs -= {*objectives[0], *objectives[1]}
        self._aim, self._limits = split_aim(goals, *objectives, inputs)
        self._positional = named if given is None else given
        names = tuple(name for name in self._positional if name not in self._limits)
        if not set(self._aim.outputs) <= set(names):
            raise ValueError(f"outputs must include all of {list(self._aim.outputs)}.")
        if self._aim.goals:
            parse_goals(self._aim.goals, names, len(names))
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

        if self._space is None:
            # A pool may come with its output columns; they are not inputs.
            pool = pool.drop(columns=[n for n in names if isinstance(n, str) and n in pool])
            if not within(pool, self._limits).any():
                raise ValueError(f"No candidate is within the goals on {list(self._limits)}.")
            catalogue = Catalogue(pool, learn_encoding(pool), is_sample=False)
        else:
            self._space.limited(self._limits)
            catalogue = Catalogue(pool, self._space.encoding, is_sample=True)
        results = pd.DataFrame(columns=list(names), dtype=float)
        self._records = Records(catalogue, pool[:0], results, pool[:0], pool[:0])
        self._model: ForestRegressor | None = None

    def __setattr__(self, name: str, value: object) -> None:
        # A subclass may keep attributes of its own.
        is_setting = name in inspect.signature(Campaign).parameters or hasattr(Campaign, name)
        if not name.startswith("_") and (type(self) is Campaign or is_setting):
            raise AttributeError(
                f"Setting campaign.{name} would change nothing. For other goals or settings, make "
                "a new Campaign, and tell it this one's history."
            )
        super().__setattr__(name, value)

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
        records, rng = self._records, np.random.default_rng([self._seed, 0, self._asks])
        measured = records.results.notna().any(axis=1).to_numpy()
        model = self.model if measured.sum() >= self._n_initial else None
        if model is None:
            self._warn_if_stalled()
        options = records.pool if self._space is None else self._explore(model, n, rng)
        options = options[records.untried(options) & within(options, self._limits)]
        if options.empty:
            raise ValueError("Every candidate is already measured or pending.")
        if model is None:
            picks = rng.permutation(len(options))[:n]
        else:
            # A failure teaches the model nothing, so keep away from it as from a pending row.
            failed = records.told[~measured][-_FAILURES_AVOIDED:]
            busy = records.asking(failed).pending
            seed, to_beat = int(rng.integers(2**31)), self._standings()
            picks = choose(
                model, options, self._aim, n, pending=busy, to_beat=to_beat, seed=seed
            ).index
        proposed = options.iloc[picks]
        if self._space is not None:
            labels = [*records.told.index, *records.pending.index]
            first = 1 + max((int(at) for at in labels if isinstance(at, Integral)), default=-1)
            proposed = proposed.set_axis(pd.RangeIndex(first, first + len(proposed)))
        if isinstance(proposed.index, pd.RangeIndex):
            # Results that are derived from these rows can then be told from merely numbered ones.
            proposed = proposed.set_axis(
                pd.Index(proposed.index.to_numpy(), name=proposed.index.name)
            )
        self._asks += 1
        self._records = records.asking(proposed)
        return proposed.copy()

    def tell(self, X: Any, y: Any = None, *, replace: bool = False) -> None:
        """Record results, whether or not these rows were asked for.

        Results that have row labels go to the rows with those labels. A proposal that was rounded
        for the lab is no longer pending. If the call fails, nothing is recorded.

        Args:
            X: The experiments, as they were run.
            y: A table, `{output: values}` or an array; without it, the outputs are columns of `X`.
                NaN is an output that was not measured, and all NaN a failed experiment. Telling a
                row again fills its blanks, or else adds a replicate.
            replace: Overwrite the results that these rows were told before.
        """
        records = self._records
        given = read_rows(X, records.pool.columns)
        records.keys.of_inputs(given)  # A bad input is reported before any bad result.
        results = read_results(y, given, records, self._positional)
        changed = (records.replacing if replace else records.telling)(given, results)
        if not replace:
            self._warn_of_strangers(given, changed)
        self._records, self._model = changed, None

    def withdraw(self, X: Any) -> None:
        """Forget experiments that were told, given as their rows or as rows of `history`.

        They may be proposed again.
        """
        given = read_rows(X, self._records.pool.columns)
        self._records, self._model = self._records.withdrawing(given), None

    def cancel(self, X: Any) -> None:
        """Give up pending rows that will not be run. They may be proposed again."""
        given = read_rows(X, self._records.pool.columns)
        changed, unmatched = self._records.cancelling(given)
        if unmatched.any():
            warn(
                f"Nothing is cancelled for {name_rows(given.index[unmatched].tolist())}: no "
                "pending row has those inputs. To take back a result, use withdraw.",
                CampaignWarning,
            )
        self._records = changed

    @property
    def pending(self) -> pd.DataFrame:
        """The rows asked for and not yet told."""
        return self._records.pending.copy()

    @property
    def history(self) -> pd.DataFrame:
        """Every experiment told, with its outputs, in order."""
        return _beside(self._records.told, self._records.results)

    @property
    def best(self) -> pd.DataFrame:
        """The experiments that meet the goals, less any that another beats in the objectives.

        Replicates count as one experiment, with the mean of their results.
        """
        means = self._standings()
        best = means.iloc[self._aim.best_rows(means.to_numpy(), tuple(means.columns))]
        return _beside(self._records.told.iloc[best.index], best)

    @property
    def model(self) -> ForestRegressor | None:
        """The model of the results so far; None until each needed output has a few values."""
        told = self._records.told
        if self._model is None and len(told):
            seed = int(np.random.default_rng([self._seed, 1, len(told)]).integers(2**31))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", CalibrationWarning)
                self._model = fit_if_ready(
                    self._settings | {"random_state": seed},
                    told.reset_index(drop=True),
                    self._records.results,
                    self._aim,
                    self._replicates(),
                    self._records.catalogue.encoding.including(told),
                )
        return self._model

    def _replicates(self) -> np.ndarray:
        return pd.factorize(self._records.keys.of_inputs(self._records.told))[0]

    def _standings(self) -> pd.DataFrame:
        """The mean results of each experiment within the limits, by its position in the history."""
        means = replicate_means(self._records.results, self._replicates())
        return means[within(self._records.told.iloc[means.index], self._limits)]

    def _explore(
        self, model: ForestRegressor | None, n: int, rng: np.random.Generator
    ) -> pd.DataFrame:
        assert self._space is not None
        space, to_beat = self._space.limited(self._limits), self._standings()
        points = space.sample(rng, n + len(self._records.told) + len(self._records.pending))
        if model is not None:
            rank = functools.partial(choose, model, aim=self._aim, jointly=False, to_beat=to_beat)
            points = space.refine(points, lambda table, top: rank(table, size=top).index, rng)
        return space.table(points)

    def _warn_if_stalled(self) -> None:
        told = len(self._records.told)
        lacking = lacking_outputs(
            self._records.results[list(self._aim.outputs)], self._replicates()
        )
        if lacking and told >= max(self._n_initial, FEWEST_VALUES):
            counts = " and ".join(f"{name!r} has {count}" for name, count in lacking.items())
            warn(
                f"Proposals are still random after {told} experiments: a model needs each output "
                f"measured in {FEWEST_VALUES} different ones, and {counts}.",
                CampaignWarning,
            )

    def _warn_of_strangers(self, given: pd.DataFrame, changed: Records) -> None:
        """Warn of rows that are kept, but may be mistyped."""
        if self._space is not None:
            outside, whose = self._space.outside(given), "the space"
        else:
            outside, whose = changed.catalogue.encoding.unknown_categories(given), "the pool"
        for name, rows in outside.items():
            value = cells.plain(given[name][rows].iloc[0])
            warn(
                f"In {name_rows(given.index[rows].tolist())}, {name!r} has a value outside "
                f"{whose}, such as {value!r}. It is kept; if it is a slip, withdraw it.",
                CampaignWarning,
            )
        waiting = [label for label in changed.pending.index if label in given.index]
        if waiting and not is_unlabelled(given.index):
            warn(
                f"Still pending: {name_rows(waiting)}, since what was told under that label is not "
                "close to what was proposed. If it was run in its place, cancel the proposal.",
                CampaignWarning,
            )


def split_aim(
    goals: Goals | None,
    maximize: tuple[Hashable, ...],
    minimize: tuple[Hashable, ...],
    inputs: Collection[Hashable],
) -> tuple[Aim, Limits]:
    """What is asked of the outputs, and the goals that are limits on `inputs`."""
    on_outputs = {name: ends for name, ends in (goals or {}).items() if name not in inputs}
    limits = {name: checked_bounds(name, e) for name, e in (goals or {}).items() if name in inputs}
    if not (on_outputs or maximize or minimize):
        raise ValueError(f"The goals name only the inputs {list(limits)}. Name an output too.")
    as_floats = {name: (float(low), float(high)) for name, (low, high) in limits.items()}
    return Aim(on_outputs or None, maximize, minimize), as_floats


def _known_beforehand(pool: pd.DataFrame, named: Sequence[Hashable]) -> set[Hashable]:
    """The named columns that a pool fills. One that fills them all is a back-test, and has none."""
    filled = [n for n in named if isinstance(n, str) and n in pool and pool[n].notna().mean() > 0.5]
    return set(filled) if len(filled) < len(named) else set()


def _names(outputs: Any) -> tuple[Hashable, ...]:
    return () if outputs is None else (outputs,) if np.ndim(outputs) == 0 else tuple(outputs)


def _beside(rows: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    # An input that is also an objective has the same values in both.
    repeated = [
        n for n in results if isinstance(n, str) and n in rows and repeats_input(results, rows, n)
    ]
    return pd.concat([rows, results.drop(columns=repeated).set_axis(rows.index)], axis=1)

"""Ask for experiments, and tell their results."""

import copy
import dataclasses
import inspect
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxpi.acquisition.goals import Goals
from jaxpi.base.checks import check_count
from jaxpi.base.types import Data, Seed
from jaxpi.base.warning import warn
from jaxpi.base.wording import name_rows
from jaxpi.exceptions import CampaignWarning
from jaxpi.model.estimator import ForestRegressor, as_estimator, state_of
from jaxpi.model.settings import Settings
from jaxpi.model.state import Fitted
from jaxpi.model.warping import require_within
from jaxpi.runtime.predictor import Predictor
from jaxpi.runtime.seeds import generator
from jaxpi.search.aim import Aim
from jaxpi.search.campaign_state import CampaignState, opening_state
from jaxpi.search.cautions import (
    warn_if_stalled,
    warn_if_told_again,
    warn_of_extremes,
    warn_of_filled_pool,
    warn_of_labelled_objectives,
    warn_of_strangers,
)
from jaxpi.search.exploring import describe_flat, flat_outputs
from jaxpi.search.failures import Hazards, learn_hazards
from jaxpi.search.far_goals import far_goals
from jaxpi.search.known_objectives import repeats_input, spent_objective
from jaxpi.search.pairing import read_experiments, read_rows
from jaxpi.search.records import Records
from jaxpi.search.selection import best_positions, choose
from jaxpi.search.standings import Standings
from jaxpi.space.limits import matching, within
from jaxpi.space.rules import Rule
from jaxpi.space.sampling import refine, sample
from jaxpi.space.space import Entries, Space
from jaxpi.space.spreading import evenly, in_gaps
from jaxpi.tables.targets import read_targets

_FAILURES_AVOIDED = 64
_OWN_ATTRIBUTES = ("_state", "_fitted", "_model", "_searching")


class Campaign:
    """A search for candidates that meet goals, or that maximise or minimise outputs.

    Args:
        candidates: A pool, as a DataFrame or array; or a space, as a dict. That maps names to
            inputs (`Real`, `Integer`, `Levels`, `Categorical`, `Mixture`) and to rules across them:
            a `Linear`, or a function from a DataFrame to True for each row that is allowed.
        goals: `{output: (low, high)}`. With objectives too, these are constraints. A goal that
            names an input is a limit on it.
        maximize: An output to maximise, or several.
        minimize: An output to minimise, or several.
        outputs: The outputs in the order that an array given to `tell` has them. By default, those
            named in the goals, then in `maximize`, then in `minimize`.
        estimator: The model's settings, by default `Campaign.default_estimator()`.
        n_initial: Until this many experiments have results, proposals are spread evenly over a
            space, or drawn at random from a pool.
        random_state: A seed. The same seed and the same calls give the same proposals.

    Examples:
        >>> search = jaxpi.Campaign({"x": jaxpi.Real(0, 1)}, maximize="y", random_state=0)
        >>> for _ in range(4):
        ...     batch = search.ask(4)
        ...     search.tell(batch, {"y": -((batch["x"] - 0.3) ** 2)})
        >>> bool(abs(search.best["x"].item() - 0.3) < 0.1)
        True
    """

    _state: CampaignState
    _fitted: Fitted | None = None
    _model: ForestRegressor | None = None
    _searching: Predictor | None = None

    def __init__(
        self,
        candidates: Data | Entries,
        goals: Goals | None = None,
        *,
        maximize: Hashable | Sequence[Hashable] = (),
        minimize: Hashable | Sequence[Hashable] = (),
        outputs: Sequence[Hashable] | None = None,
        estimator: ForestRegressor | None = None,
        n_initial: int = 8,
        random_state: Seed = None,
    ) -> None:
        if not isinstance(estimator, ForestRegressor | None):
            raise TypeError(f"estimator must be a jaxpi.ForestRegressor; got {estimator!r}.")
        self._state = opening_state(
            candidates,
            Aim(copy.deepcopy(dict(goals)) if goals else None, _names(maximize), _names(minimize)),
            None if outputs is None else _names(outputs),
            copy.deepcopy(Settings.of(estimator or self.default_estimator()).seeded(None)),
            n_initial,
            int(generator(random_state).integers(2**63)),
        )
        warn_of_labelled_objectives(self._state)
        if self._state.space is None:
            warn_of_filled_pool(self._state.records.catalogue)

    def __reduce__(self) -> tuple[object, ...]:
        # Saving is a layer above, so it is imported only here.
        from jaxpi.storage.pickles import reduce_campaign

        return reduce_campaign(self)

    def __setstate__(self, state: dict[str, object]) -> None:
        from jaxpi.storage.pickles import campaign_attributes

        vars(self).update(campaign_attributes(state))

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        # What never changes is shared. Copying the state would lose the space's functions.
        twin = memo[id(self)] = self.__copy__()
        vars(twin).update(copy.deepcopy(added_attributes(self), memo), _model=None)
        return twin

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
        """The recommended model.

        Returns:
            An unfitted `ForestRegressor`.

        Examples:
            >>> jaxpi.Campaign.default_estimator().smooth
            True
        """
        return ForestRegressor(
            calibration="student",
            splitter="random",
            max_features=3,
            smooth=True,
            transform="auto",
            bounds="auto",
        )

    def ask(self, n: int = 1, *, fixed: Mapping[Any, object] | None = None) -> pd.DataFrame:
        """The next `n` experiments, chosen together; fewer if no more remain. They become pending.

        Args:
            n: How many.
            fixed: Inputs to hold for this batch, as `{input: value}`.

        Returns:
            A row for each experiment. Rows of a pool keep their index and all their columns.

        Examples:
            >>> campaign.ask(2, fixed={"heat": 500})["heat"].tolist()
            [500.0, 500.0]
        """
        check_count("n", n)
        if not isinstance(fixed, Mapping | None):
            raise TypeError(f"fixed must be {{input: value}}; got {fixed!r}.")
        state = self._state
        records, rng = state.records, np.random.default_rng([state.seed, 0, state.asks])
        measured = records.results.notna().any(axis=1).to_numpy()
        standings = state.standings()
        model = self._search_predictor(standings) if measured.sum() >= state.n_initial else None
        flat = {} if model is None else flat_outputs(state.aim, standings)
        if model is None:
            warn_if_stalled(state)
        elif flat:
            warn(describe_flat(flat), CampaignWarning)
            model = None
        else:
            for sentence in far_goals(state.aim, records.results):
                warn(sentence, CampaignWarning)
        options = self._options(model, standings, n, fixed or {}, rng)
        if model is None and state.space is None and not flat:
            picks = rng.permutation(len(options))[:n]
        elif model is None:
            spread = in_gaps if flat else evenly
            picks = spread(records.encoded(options), records.encoded(records.known), n, rng)
        else:
            # Even a lone failure is kept away from, as a pending row is.
            failed = records.told[~measured][-_FAILURES_AVOIDED:]
            busy = records.asking(failed).pending
            seed = int(rng.integers(2**31))
            picks = choose(
                model, options, state.aim, standings, n, pending=busy, seed=seed
            ).position
            for sentence in spent_objective(state.aim, standings, options.iloc[picks]):
                warn(sentence, CampaignWarning)
        proposed = options.iloc[picks]
        if state.space is not None:
            labels = [*records.told.index, *records.pending.index]
            first = 1 + max((int(at) for at in labels if isinstance(at, Integral)), default=-1)
            proposed = proposed.set_axis(pd.RangeIndex(first, first + len(proposed)))
        if isinstance(proposed.index, pd.RangeIndex):
            # Results that are derived from these rows can then be told from merely numbered ones.
            proposed = proposed.set_axis(
                pd.Index(proposed.index.to_numpy(), name=proposed.index.name)
            )
        self._state = dataclasses.replace(
            state, asks=state.asks + 1, records=records.asking(proposed)
        )
        return proposed.copy()

    def tell(self, X: Data, y: Data | None = None, *, replace: bool = False) -> None:
        """Record results, whether or not these rows were asked for.

        Results that have row labels go to the rows with those labels. A proposal that was rounded
        for the lab is no longer pending. If the call fails, nothing is recorded.

        Args:
            X: The experiments, as they were run.
            y: A table, `{output: values}` or an array; without it, the outputs are columns of `X`.
                NaN is an output that was not measured, and all NaN a failed experiment. Telling a
                row again fills its blanks, or else adds a replicate.
            replace: Overwrite the results that these rows were told before.

        Examples:
            >>> campaign.tell(campaign.ask(2), {"ZT": [0.8, 1.1]})
            >>> campaign.best["ZT"].item()
            1.1
        """
        records = self._state.records
        given, results = read_experiments(X, y, records, self._state.positional)
        told, settings = read_targets(results, len(given)), self._state.settings
        require_within(settings.only(results.columns), told, given.index)
        changed = (records.replacing if replace else records.telling)(given, results)
        if not replace:
            warn_of_strangers(self._state, given, changed)
            warn_if_told_again(records, changed)
        warn_of_extremes(results, given.index, changed)
        self._record(changed)

    def withdraw(self, X: Data) -> None:
        """Forget experiments that were told, given as their rows or as rows of `history`.

        They may be proposed again.

        Args:
            X: The experiments.

        Examples:
            >>> campaign.tell(campaign.ask(2), {"ZT": [0.8, 11.0]})
            >>> campaign.withdraw(campaign.best)
            >>> len(campaign.history)
            1
        """
        given = read_rows(X, self._state.records.pool)
        self._record(self._state.records.withdrawing(given))

    def cancel(self, X: Data) -> None:
        """Give up pending rows that will not be run. They may be proposed again.

        Args:
            X: The rows, as `ask` gave them.

        Examples:
            >>> campaign.cancel(campaign.ask(2))
            >>> campaign.pending.empty
            True
        """
        given = read_rows(X, self._state.records.pool)
        changed, unmatched = self._state.records.cancelling(given)
        if unmatched.any():
            warn(
                f"Nothing is cancelled for {name_rows(given.index[unmatched].tolist())}: no "
                "pending row has those inputs. To take back a result, use withdraw.",
                CampaignWarning,
            )
        self._state = dataclasses.replace(self._state, records=changed)

    def restore_rules(self, rules: Mapping[Any, Rule]) -> None:
        """Give a loaded campaign the functions of its space again, since they cannot be saved.

        Args:
            rules: `{name: function}`, under the names that the space had.

        Examples:
            >>> rules = {"cool": lambda rows: rows["x"] < 0.5}
            >>> jaxpi.save(jaxpi.Campaign({"x": jaxpi.Real(0, 1)} | rules, maximize="y"), "c.jaxpi")
            >>> loaded = jaxpi.load("c.jaxpi")
            >>> loaded.restore_rules(rules)
            >>> loaded.ask()["x"].item() < 0.5
            True
        """
        space = self._state.space
        for name, rule in rules.items():
            if space is None or name not in space.rules:
                known = list(space.rules) if space else []
                raise ValueError(f"The campaign has no rule {name!r}. Its rules are {known}.")
            if not callable(rule):
                raise TypeError(f"The rule {name!r} must be a function; got {rule!r}.")
        if space is not None:
            self._state = dataclasses.replace(self._state, space=Space({**space.entries, **rules}))

    @property
    def pending(self) -> pd.DataFrame:
        """The rows asked for and not yet told."""
        return self._state.records.pending.copy()

    @property
    def history(self) -> pd.DataFrame:
        """Every experiment told, with its outputs, in order."""
        return _beside(self._state.records.told, self._state.records.results)

    @property
    def best(self) -> pd.DataFrame:
        """The experiments that meet the goals, less any that another beats in the objectives.

        Replicates count as one experiment, with the mean of their results.
        """
        means = self._state.standings().to_beat
        best = means.iloc[self._state.aim.best_rows(means.to_numpy(), tuple(means.columns))]
        return _beside(self._state.records.told.iloc[best.index], best)

    @property
    def model(self) -> ForestRegressor | None:
        """The model of the results so far; None until each needed output has a few values."""
        self._fitted = self._fitted or self._state.fit()
        if self._fitted is None:
            return None
        # Whoever was given the model may have refitted it, and then it is theirs.
        if self._model is None or state_of(self._model) is not self._fitted:
            self._model = as_estimator(self._state.seeded_settings, self._fitted)
        return self._model

    def _search_predictor(self, standings: Standings) -> Predictor | None:
        state = self._state
        if self._searching is None:
            if standings.known:
                fitted = state.fit(without=standings.known)
            else:
                fitted = self._fitted = self._fitted or state.fit()
            self._searching = None if fitted is None else fitted.search_predictor(state.settings)
        return self._searching

    def _record(self, records: Records) -> None:
        self._state = dataclasses.replace(self._state, records=records)
        self._fitted = self._model = self._searching = None

    def _options(
        self,
        model: Predictor | None,
        standings: Standings,
        n: int,
        fixed: Mapping[Hashable, object],
        rng: np.random.Generator,
    ) -> pd.DataFrame:
        """The rows that may be proposed: of a space, a sample and the neighbours of its best."""
        state, records = self._state, self._state.records
        hazards = Hazards() if model is None else learn_hazards(state, rng)
        if state.space is None:
            options, allowed = records.pool, matching(records.pool, fixed)
        else:
            space = state.space.limited(state.limits).fixed(fixed)
            points = sample(space, rng, n + len(records.known))
            if model is not None:
                rank = best_positions(model, state.aim, standings)
                thinned = model.batching.from_a_sample
                points = refine(space, points, hazards.avoided_by(rank), rng, thinned)
            options, allowed = space.table(points), np.ones(len(points), bool)
        options = options[allowed & records.untried(options) & within(options, state.limits)]
        if options.empty:
            those = f" with {dict(fixed)}" if fixed else ""
            raise ValueError(f"Every candidate{those} is already measured or pending.")
        return options.iloc[hazards.avoided(options, n)]


def added_attributes(campaign: Campaign) -> dict[str, object]:
    """Those of a subclass."""
    return {name: v for name, v in vars(campaign).items() if name not in _OWN_ATTRIBUTES}


def campaign_state(campaign: Campaign) -> CampaignState:
    return campaign._state


def as_campaign(state: CampaignState) -> Campaign:
    campaign = object.__new__(Campaign)
    campaign._state = state
    return campaign


def _names(outputs: Hashable | Iterable[Hashable]) -> tuple[Hashable, ...]:
    if isinstance(outputs, Mapping | bool | np.bool_):
        raise TypeError(
            "maximize, minimize and outputs each take the name of an output, or a list of names, "
            f'as in maximize="yield", minimize="cost"; got {outputs!r}.'
        )
    if isinstance(outputs, Iterable) and not isinstance(outputs, str | bytes):
        return tuple(outputs)
    return () if outputs is None else (outputs,)


def _beside(rows: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    # An input that is also an objective has the same values in both.
    repeated = [name for name in results if repeats_input(results, rows, name)]
    return pd.concat([rows, results.drop(columns=repeated).set_axis(rows.index)], axis=1)

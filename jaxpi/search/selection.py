"""Choose the next experiments. `Campaign`, `simulate` and the command line all come here."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxpi.acquisition import batch, expected_hypervolume_improvement, log_expected_improvement
from jaxpi.acquisition.goals import Goals, parse_goals
from jaxpi.acquisition.pareto import pareto_rows
from jaxpi.acquisition.thompson import draw_noise
from jaxpi.forest.buckets import batch_bucket, pad_rows, power_of_two
from jaxpi.model.encoding import Encoding, Table
from jaxpi.model.estimator import ForestRegressor, state_of, with_state
from jaxpi.model.fitting import fit_forest
from jaxpi.model.targets import FEWEST_VALUES
from jaxpi.search.leaders import Leaders
from jaxpi.search.scorers import GoalScorer, Scorer
from jaxpi.search.screening import Screening, as_screening, find_leaders, make_scorer
from jaxpi.uncertainty.outputs import OutputNames, output_indices
from jaxpi.uncertainty.prediction import Prediction
from jaxpi.uncertainty.rowwise import float64_now

MOST_IN_A_BATCH = 1024
_SHORTLIST = 1024
_REFERENCE_MARGIN = 0.1


@dataclass(frozen=True)
class Aim:
    """What a search is for: goals to meet, outputs to maximise or minimise, or both."""

    goals: Goals | None = None
    maximize: tuple[Hashable, ...] = ()
    minimize: tuple[Hashable, ...] = ()

    def __post_init__(self) -> None:
        if not self.outputs:
            raise ValueError("Give goals, or an output to maximize or minimize.")

    @property
    def outputs(self) -> tuple[Hashable, ...]:
        return tuple(dict.fromkeys([*(self.goals or ()), *self.maximize, *self.minimize]))

    @property
    def signs(self) -> np.ndarray:
        return np.repeat([1.0, -1.0], [len(self.maximize), len(self.minimize)])

    def objectives(self, names: OutputNames, count: int) -> tuple[int, ...]:
        wanted = self.maximize + self.minimize
        return output_indices(wanted, names, count) if wanted else ()

    def best_rows(self, y: np.ndarray, names: OutputNames) -> np.ndarray:
        """The rows that meet the goals and that no other such row beats in the objectives."""
        rows = np.arange(len(y))
        if self.goals:
            rows = rows[np.asarray(parse_goals(self.goals, names, y.shape[1]).holds(y))]  # type: ignore[arg-type]
        objectives = list(self.objectives(names, y.shape[1]))
        return rows[pareto_rows(y[rows][:, objectives] * self.signs)] if objectives else rows


def replicate_means(y: pd.DataFrame, keys: np.ndarray) -> pd.DataFrame:
    """A row of mean results for each distinct key, labelled by the position of its first row."""
    codes = pd.factorize(keys)[0]
    return y.groupby(codes).mean().set_axis(np.unique(codes, return_index=True)[1])


def lacking_outputs(y: pd.DataFrame, groups: np.ndarray | None = None) -> dict[Hashable, int]:
    """The outputs that are measured in too few rows or groups to model, and in how many."""
    group = np.arange(len(y)) if groups is None else groups
    counts = [len(np.unique(group[rows])) for rows in ~np.isnan(y.to_numpy(float)).T]
    return {name: n for name, n in zip(y.columns, counts, strict=True) if n < FEWEST_VALUES}


def fit_if_ready(
    settings: dict[str, Any],
    X: Table,
    y: pd.DataFrame,
    aim: Aim,
    groups: np.ndarray | None = None,
    encoding: Encoding | None = None,
) -> ForestRegressor | None:
    """A model of the outputs that have enough values; None if one that the aim needs has not."""
    lacking = lacking_outputs(y, groups)
    if lacking.keys() & set(aim.outputs):
        return None
    y = y.drop(columns=list(lacking)) if lacking else y
    return with_state(settings, fit_forest(settings, X, y, groups=groups, encoding=encoding))


def choose(
    model: ForestRegressor,
    candidates: Any,
    aim: Aim,
    size: int,
    *,
    jointly: bool = True,
    pending: Table | None = None,
    to_beat: pd.DataFrame | None = None,
    seed: int = 0,
    progress: bool | None = False,
) -> Screening:
    """The next `size` candidates: chosen `jointly` and apart from `pending` rows, or by rank.

    Until some measured row meets the goals, the score is the probability of meeting them. After
    that, with objectives, it is the log of the expected (hypervolume) improvement within them.
    `to_beat` holds the measured rows that count for this; by default, the model's own.
    """
    scorer, front = _scorer(model, aim, to_beat)
    busy = 0 if pending is None else len(pending)
    if not jointly or (size == 1 and not busy):
        leaders = find_leaders(model, candidates, scorer, size, progress)[0]
    elif size > MOST_IN_A_BATCH:
        raise ValueError(f"A batch can hold at most {MOST_IN_A_BATCH} candidates; got {size}.")
    else:
        listed = max(_SHORTLIST, 4 * size)
        shortlist = find_leaders(model, candidates, scorer, listed, progress, distinct=True)[0]
        picks = _diverse(model, shortlist, aim, front, size, pending if busy else None, seed)
        leaders = shortlist.take(picks)
    return as_screening(model, leaders, isinstance(scorer, GoalScorer))


def _scorer(
    model: ForestRegressor, aim: Aim, to_beat: pd.DataFrame | None
) -> tuple[Scorer, tuple | None]:
    """How to score a candidate, and the front that it must escape to count as a success."""
    targets = state_of(model).evidence.targets
    y, signs = targets.values, aim.signs
    objectives = aim.objectives(targets.names, y.shape[1])
    standing = y if to_beat is None else to_beat[list(targets.names or ())].to_numpy(float)
    best = standing[aim.best_rows(standing, targets.names)][:, list(objectives)]
    best = best if objectives else y[:0]
    if aim.goals and not len(best):
        return make_scorer(model, aim.goals, None), None
    if not len(best):
        # No row counts yet, or none has every objective. Anything beats the worst seen.
        best = (np.nanmin(y[:, list(objectives)] * signs, axis=0) * signs)[None]
    # Positions are ambiguous where outputs have integer names, so go back to the names.
    named = [targets.name(output) for output in objectives]
    acquisition: Any
    if len(objectives) == 1:
        acquisition = functools.partial(
            log_expected_improvement,
            best=best[0, 0],
            output=named[0],
            maximize=signs[0] > 0,
            goals=aim.goals or None,
        )
    else:
        signed = y[:, list(objectives)] * signs
        worst, reach = (
            np.nanmin(signed, axis=0),
            np.nanmax(signed, axis=0) - np.nanmin(signed, axis=0),
        )
        reference = (worst - _REFERENCE_MARGIN * np.where(reach > 0, reach, 1)) * signs
        acquisition = functools.partial(_log_hypervolume_gain, best, reference, named, aim)
    front = pad_rows(best * signs, max(4, power_of_two(len(best))), np.nan)
    return make_scorer(model, None, acquisition), (np.array(objectives), signs, front)


def _log_hypervolume_gain(
    front: np.ndarray, reference: np.ndarray, outputs: Sequence, aim: Aim, prediction: Prediction
) -> np.ndarray:
    gain = expected_hypervolume_improvement(
        prediction, front, reference, outputs, maximize=list(aim.signs > 0), goals=aim.goals or None
    )
    with np.errstate(divide="ignore"):
        return np.log(gain)


def _diverse(
    model: ForestRegressor,
    shortlist: Leaders,
    aim: Aim,
    front: tuple | None,
    size: int,
    pending: Table | None,
    seed: int,
) -> np.ndarray:
    """Positions in the shortlist of a batch whose members succeed in different draws."""
    listed = len(shortlist.score)
    if not listed:
        return np.empty(0, int)
    fitted = state_of(model)
    forest, calibration = fitted.surrogate.forest, fitted.surrogate.calibration
    box = parse_goals(aim.goals, model.output_names_, model.n_outputs_) if aim.goals else None
    with float64_now():
        noise = draw_noise(forest, calibration, jax.random.key(seed), batch.DRAWS)
    engine = fitted.engine(batch.margin_tile, (calibration, noise, box, front), model.n_jobs)
    tables = [shortlist.rows] if pending is None else [shortlist.rows, pending]
    margin = np.concatenate([engine.collect(table) for table in tables])

    rows = max(batch_bucket(len(margin), 2 * _SHORTLIST), power_of_two(len(margin)))
    position = np.arange(rows)
    with float64_now():
        picks = batch.greedy_batch(
            pad_rows(shortlist.score, rows),
            pad_rows(margin, rows),
            (position >= listed) & (position < len(margin)),
            position < listed,
            max(8, power_of_two(size)),
        )
    return np.asarray(picks)[: min(size, listed)]

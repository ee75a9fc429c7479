"""Stream candidates through a model, and keep the best."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from jaxpi.acquisition.goals import Goals, parse_goals
from jaxpi.acquisition.thompson import Thompson
from jaxpi.model.encoding import Table
from jaxpi.model.engine import rows_of
from jaxpi.model.estimator import ForestRegressor, state_of
from jaxpi.model.fitting import check_count
from jaxpi.model.threads import map_on_threads
from jaxpi.search.leaders import Leaders, best_first, exchange, merge
from jaxpi.search.scorers import Acquisition, FunctionScorer, GoalScorer, Scorer, ThompsonScorer
from jaxpi.search.sources import chunks, open_candidates
from jaxpi.uncertainty.calibration import as_prediction
from jaxpi.uncertainty.prediction import Prediction


@dataclass(frozen=True, eq=False)
class Screening:
    """The best candidates, best first.

    Attributes:
        index: Their positions among all the candidates, from 0.
        score: The probability of meeting the goals, or the acquisition's value.
        prediction: Their prediction distribution.
        rows: The candidates themselves, with any id or extra columns.
        log_probability: With goals, what they were ranked by; otherwise None.
    """

    index: np.ndarray
    score: np.ndarray
    prediction: Prediction
    rows: Table
    log_probability: np.ndarray | None


def screen(
    model: ForestRegressor,
    candidates: Any,
    goals: Goals | None = None,
    top: int = 10,
    *,
    acquisition: Acquisition | None = None,
    progress: bool | None = None,
    distributed: bool = True,
) -> Screening:
    """The `top` candidates, exactly as if all were scored and sorted. The earlier row wins a tie.

    Args:
        candidates: An array, a memory map, a DataFrame, or an iterator of chunks of any size.
        goals: Rank by the probability of meeting `{output: (low, high)}`.
        acquisition: Or rank by this: a function from a `Prediction` to a score for each row,
            higher being better, or a `Thompson`.
        progress: Show a bar on standard error. By default, only on a terminal.
        distributed: Under `jax.distributed`, every process calls `screen` with its own share, and
            all get the best of all shares. False screens this process's candidates alone.
    """
    check_count("top", top)
    scorer = make_scorer(model, goals, acquisition)
    if distributed and jax.process_count() > 1:
        try:
            own, rows_read = find_leaders(model, candidates, scorer, top, progress)
        except Exception as error:
            exchange(error, 0)
        leaders = merge(exchange(own, rows_read), top, distinct=False)
    else:
        leaders = find_leaders(model, candidates, scorer, top, progress)[0]
    return as_screening(model, leaders, isinstance(scorer, GoalScorer))


def make_scorer(model: ForestRegressor, goals: Any, acquisition: Any) -> Scorer:
    surrogate = state_of(model).surrogate
    if callable(goals) and acquisition is None:
        goals, acquisition = None, goals
    if (goals is None) == (acquisition is None):
        raise ValueError("Give either goals or an acquisition to rank the candidates by.")
    if goals is not None:
        return GoalScorer(surrogate, parse_goals(goals, model.output_names_, model.n_outputs_))
    if isinstance(acquisition, Thompson):
        return ThompsonScorer(surrogate, acquisition)
    if not callable(acquisition):
        raise TypeError(f"acquisition must be a function of a Prediction; got {acquisition!r}.")
    return FunctionScorer(surrogate, acquisition)


def find_leaders(
    model: ForestRegressor,
    candidates: Any,
    scorer: Scorer,
    top: int,
    progress: bool | None,
    distinct: bool = False,
) -> tuple[Leaders, int]:
    """The best candidates, and how many were read. `distinct` puts repeated predictions last."""
    source = open_candidates(candidates)
    engine = state_of(model).engine(scorer.kernel, scorer.constants, model.n_jobs)
    outputs = np.empty((0, model.n_outputs_))
    nothing = rows_of(source, slice(0)) if isinstance(source, Table) else np.empty((0, 0))
    leaders = Leaders(
        np.empty(0, int),
        np.empty(0),
        outputs,
        outputs,
        outputs[:, None] * outputs[..., None],
        nothing,
    )

    def finalists(item: tuple[int, Table]) -> tuple[Leaders, int]:
        first_row, chunk = item
        results = engine.evaluate(chunk, first_row)
        # Chunks are merged in order, so these leaders all come before this chunk.
        rows, scores = scorer.score(results, leaders.score, None if distinct else top)
        if np.isnan(scores).any():
            row = first_row + rows[np.isnan(scores)][0]
            raise ValueError(f"The score of candidate {row} is NaN. Use -inf to rule one out.")
        fingerprint = np.hstack([results[0][rows], results[1][rows]]) if distinct else None
        keep = best_first(scores, rows, top, fingerprint)
        rows = rows[keep]
        mean, std, corr = (array[rows] for array in results[:3])
        return Leaders(first_row + rows, scores[keep], mean, std, corr, rows_of(chunk, rows)), len(
            chunk
        )

    rows_read, numbered = 0, chunks(source, engine.chunk_rows)
    total = len(source) if isinstance(source, Table) else None
    with progress_bar(
        progress, total=total, unit=" rows", unit_scale=True, desc="Screening"
    ) as bar:
        for found, rows in map_on_threads(finalists, numbered, engine.threads):
            if len(found.score):
                leaders = merge([leaders, found], top, distinct)
            rows_read += rows
            bar.update(rows)
    engine.warn_of_inputs()
    return leaders, rows_read


def as_screening(model: ForestRegressor, leaders: Leaders, by_goals: bool) -> Screening:
    return Screening(
        index=leaders.position,
        score=np.exp(leaders.score) if by_goals else leaders.score,
        prediction=as_prediction(model.surrogate_.calibration, *leaders[2:5]),
        rows=leaders.rows,
        log_probability=leaders.score if by_goals else None,
    )


def progress_bar(progress: bool | None, **options: Any) -> tqdm:
    return tqdm(disable=None if progress is None else not progress, leave=False, **options)

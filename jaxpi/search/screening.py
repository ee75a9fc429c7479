"""Stream candidates through a model, and keep the best."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import cast

import jax
import numpy as np
from jaxtyping import Array

from jaxpi.acquisition.goals import Goals
from jaxpi.base.checks import check_count
from jaxpi.base.types import Data
from jaxpi.calibration.calibration import Estimate, as_prediction
from jaxpi.distribution.elimination import outer
from jaxpi.distribution.prediction import Prediction
from jaxpi.model.estimator import ForestRegressor, predictor_of
from jaxpi.runtime.exchange import exchange
from jaxpi.runtime.predictor import Predictor
from jaxpi.runtime.progress import progress_bar
from jaxpi.runtime.threads import map_on_threads
from jaxpi.search.leaders import Leaders, best_first, estimate_of, fingerprint, merge
from jaxpi.search.rankers import Acquisition, GoalRanker, Ranker, make_ranker
from jaxpi.tables.chunks import chunks, open_candidates, rows_of
from jaxpi.tables.intake import Table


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
    candidates: Data | Iterable[Data],
    goals: Goals | Acquisition | None = None,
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
    predictor = predictor_of(model)
    ranker = make_ranker(predictor, goals, acquisition)
    if not distributed or jax.process_count() == 1:
        leaders, _ = find_leaders(ranker, candidates, top, progress)
        return as_screening(predictor, leaders, isinstance(ranker, GoalRanker))
    own: tuple[Leaders, int] | Exception
    try:
        own = find_leaders(ranker, candidates, top, progress)
    except Exception as error:
        own = error
    shares, first_row = [], 0
    # The shares are numbered as if they stood end to end, in process order.
    for leaders, rows_read in exchange(own):
        shares.append(leaders._replace(position=leaders.position + first_row))
        first_row += rows_read
    return as_screening(predictor, merge(shares, top, False), isinstance(ranker, GoalRanker))


def find_leaders(
    ranker: Ranker,
    candidates: Data | Iterable[Data],
    top: int,
    progress: bool | None,
    distinct: bool = False,
) -> tuple[Leaders, int]:
    """The best candidates, and how many were read. `distinct` puts repeated predictions last."""
    source, engine = open_candidates(candidates), ranker.engine()
    outputs = cast(Array, np.empty((0, ranker.predictor.n_outputs)))
    leaders = Leaders(
        position=np.empty(0, int),
        score=np.empty(0),
        estimate=Estimate(outputs, outputs, outer(outputs)),
        rows=rows_of(source, slice(0)) if isinstance(source, Table) else np.empty((0, 0)),
    )

    def finalists(item: tuple[int, Table]) -> tuple[Leaders, int]:
        first_row, chunk = item
        evaluated = engine.evaluate(chunk, first_row)
        # Chunks are merged in order, so these leaders all come before this chunk.
        rows, scores = ranker.score(evaluated, leaders.score, None if distinct else top)
        if np.isnan(scores).any():
            row = first_row + rows[np.isnan(scores)][0]
            raise ValueError(f"The score of candidate {row} is NaN. Use -inf to rule one out.")
        marks = fingerprint(evaluated.estimate)[rows] if distinct else None
        keep = best_first(scores, rows, top, marks)
        rows, estimate = rows[keep], estimate_of(evaluated.estimate, rows[keep])
        return Leaders(first_row + rows, scores[keep], estimate, rows_of(chunk, rows)), len(chunk)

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


def as_screening(predictor: Predictor, leaders: Leaders, by_goals: bool) -> Screening:
    return Screening(
        index=leaders.position,
        score=np.exp(leaders.score) if by_goals else leaders.score,
        prediction=as_prediction(predictor.calibration, leaders.estimate),
        rows=leaders.rows,
        log_probability=leaders.score if by_goals else None,
    )

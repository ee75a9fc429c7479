"""`screen`: the best of many candidates."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import jax
import numpy as np

from jaxpi.acquisition.goals import Goals
from jaxpi.base.checks import check_count
from jaxpi.base.types import Data
from jaxpi.calibration.calibration import as_prediction
from jaxpi.distribution.prediction import Prediction
from jaxpi.model.estimator import ForestRegressor, predictor_of
from jaxpi.runtime.predictor import Predictor
from jaxpi.runtime.progress import progress_bar
from jaxpi.search.leaders import Leaders
from jaxpi.search.processes import best_of_all_processes
from jaxpi.search.racing import race
from jaxpi.search.rankers import Acquisition, Ranker, make_ranker
from jaxpi.search.scan import scan
from jaxpi.tables.chunks import Candidates, open_candidates
from jaxpi.tables.intake import Table
from jaxpi.tables.lazy_rows import Rows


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
    exact: bool = True,
) -> Screening:
    """The `top` candidates, exactly as if all were scored and sorted. The earlier row wins a tie.

    Args:
        candidates: A NumPy or JAX array, a memory map, a DataFrame, or an iterator of chunks.
        goals: Rank by the probability of meeting `{output: (low, high)}`.
        acquisition: Or rank by this: a function from a `Prediction` to a score for each row,
            higher being better, or a `Thompson`.
        progress: Show a bar on standard error. By default, only on a terminal.
        distributed: Under `jax.distributed`, every process calls `screen` with its own share, and
            all get the best of all shares. False screens this process's candidates alone.
        exact: False races the candidates: a few trees rank them all, and the whole model scores
            only the front of the field. The scores are still exact, but one of the best is
            sometimes missed.
    """

    def of_this_process() -> tuple[Leaders, int]:
        check_count("top", top)
        ranker = make_ranker(predictor_of(model), goals, acquisition)
        return find_leaders(ranker, candidates, top, progress, exact=exact)

    if distributed and jax.process_count() > 1:
        leaders = best_of_all_processes(of_this_process, top)
    else:
        leaders, _ = of_this_process()
    return as_screening(predictor_of(model), leaders, isinstance(goals, Mapping))


def find_leaders(
    ranker: Ranker,
    candidates: Candidates,
    top: int,
    progress: bool | None,
    distinct: bool = False,
    exact: bool = True,
) -> tuple[Leaders, int]:
    """The best candidates, and how many were read. `distinct` puts repeated predictions last."""
    source = open_candidates(candidates)
    total = len(source) if isinstance(source, Rows) else None
    with progress_bar(
        progress, total=total, unit=" rows", unit_scale=True, desc="Screening"
    ) as bar:
        found = (scan if exact else race)(ranker, source, top, distinct, bar.update)
    ranker.engine.feed.warn_of_inputs()
    return found


def as_screening(predictor: Predictor, leaders: Leaders, by_goals: bool) -> Screening:
    return Screening(
        index=leaders.position,
        score=np.exp(leaders.score) if by_goals else leaders.score,
        prediction=as_prediction(predictor.calibration, leaders.estimate),
        rows=leaders.rows,
        log_probability=leaders.score if by_goals else None,
    )

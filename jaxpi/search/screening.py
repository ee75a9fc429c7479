"""`screen`: the best of many candidates."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import cast

import jax
import numpy as np
import pandas as pd

from jaxpi.acquisition.goals import Goals
from jaxpi.base.checks import check_count
from jaxpi.base.types import Data
from jaxpi.base.warning import warn
from jaxpi.calibration.calibration import as_prediction
from jaxpi.distribution.prediction import Prediction
from jaxpi.exceptions import JaxpiWarning, TableWarning
from jaxpi.model.estimator import ForestRegressor, predictor_of
from jaxpi.runtime.predictor import Predictor
from jaxpi.runtime.progress import progress_bar
from jaxpi.search.leaders import Leaders, fingerprint
from jaxpi.search.processes import best_of_all_processes
from jaxpi.search.racing import race
from jaxpi.search.rankers import Acquisition, Ranker, make_ranker
from jaxpi.search.scan import scan
from jaxpi.space.dimensions import Dimension
from jaxpi.space.listing import listing_of
from jaxpi.space.mixture import Mixture
from jaxpi.space.sampling import sample
from jaxpi.space.space import Entries, Space
from jaxpi.tables.chunks import Candidates, open_candidates
from jaxpi.tables.fill_values import LEAVE_BLANK
from jaxpi.tables.frame_rows import FrameRows, by_columns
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
    candidates: Data | Iterable[Data] | Entries,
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
        model: A fitted model.
        candidates: A NumPy or JAX array, a memory map, a DataFrame, or an iterator of chunks; or a
            discrete space, as `Campaign` takes it, which is listed a chunk at a time.
        goals: Rank by the probability of meeting `{output: (low, high)}`.
        top: How many to keep.
        acquisition: Or rank by this: a function from a `Prediction` to a score for each row, higher
            being better, or a `Thompson`. It sees a chunk at a time, so a row's score must not
            depend on the other rows.
        progress: Show a bar on standard error. By default, only on a terminal.
        distributed: Under `jax.distributed`, every process calls `screen` with its own share, and
            all get the best of all shares. False screens this process's candidates alone.
        exact: False races the candidates: a few trees rank them all, and the whole model scores
            only the front of the field. The scores are still exact, but one of the best is
            sometimes missed.

    Returns:
        A `Screening` of the best candidates, best first.

    Examples:
        >>> best = jaxpi.screen(model, X, {"y": (22, None), "z": (22, None)}, top=3)
        >>> best.rows.shape, best.score.shape
        ((3, 13), (3,))
    """

    shared = distributed and jax.process_count() > 1

    def of_this_process() -> tuple[Leaders, int]:
        check_count("top", top)
        ranker, own = (
            make_ranker(predictor_of(model), goals, acquisition),
            cast(Candidates, candidates),
        )
        if _is_space(candidates):
            place = (jax.process_index(), jax.process_count()) if shared else (0, 1)
            own = listing_of(cast(Entries, candidates), *place)
        leaders, count = find_leaders(ranker, own, top, progress, exact=exact)
        if not _is_space(candidates):
            _warn_of_odd_inputs(ranker, leaders)
        return leaders, count

    leaders = best_of_all_processes(of_this_process, top) if shared else of_this_process()[0]
    if _is_space(candidates):
        if not len(leaders.position):
            # This raises the error that names the rule at fault.
            sample(Space(cast(Entries, candidates)), np.random.default_rng(0))
        leaders = leaders._replace(rows=pd.DataFrame(leaders.rows).set_axis(leaders.position))
    if not isinstance(goals, Mapping):
        _warn_if_all_tied(leaders)
    return as_screening(predictor_of(model), leaders, isinstance(goals, Mapping))


def _warn_of_odd_inputs(ranker: Ranker, leaders: Leaders) -> None:
    """A model doubts a row with a -999 or a slip the most, and so tends to put it first."""
    encoding, seen, rows = ranker.predictor.encoding, ranker.predictor.seen_inputs, leaders.rows
    if seen is None or not len(rows):
        return
    labels = rows.index if isinstance(rows, pd.DataFrame) else pd.Index(leaders.position)
    encoded = encoding.encode(rows, {})
    for found in seen.new_fills(encoding, encoded, labels):
        warn(f"{found} That may be why it is among the best. {LEAVE_BLANK}", TableWarning)
    ranker.engine.feed.warn_if_far(encoded, labels)


def _warn_if_all_tied(leaders: Leaders) -> None:
    score, marks = leaders.score, fingerprint(leaders.estimate)
    are_first = len(score) > 1 and np.array_equal(leaders.position, np.arange(len(score)))
    if are_first and (score == score[0]).all() and (marks != marks[0]).any():
        warn(
            f"The acquisition gives {score[0]:g} to the first {len(score)} candidates, and no more "
            "to any other, so their order means nothing. Check any best value, reference or goals "
            "that it was given.",
            JaxpiWarning,
        )


def _is_space(candidates: object) -> bool:
    entries = candidates.values() if isinstance(candidates, Mapping) else ()
    return any(isinstance(entry, Dimension | Mixture) for entry in entries)


def find_leaders(
    ranker: Ranker,
    candidates: Candidates,
    top: int,
    progress: bool | None,
    distinct: bool = False,
    exact: bool = True,
) -> tuple[Leaders, int]:
    """The best candidates, and how many were read. `distinct` puts repeated predictions last."""
    encoding = ranker.predictor.encoding
    source = by_columns(open_candidates(encoding.by_label(candidates)), encoding)
    total = len(source) if isinstance(source, Rows) else None
    bar = progress_bar(progress, total=total, unit=" rows", unit_scale=True, desc="Screening")
    with ranker.compiling_ahead(), bar as advance:
        leaders, count = (scan if exact else race)(ranker, source, top, distinct, advance)
    ranker.engine.feed.warn_of_inputs()
    if isinstance(source, FrameRows):
        leaders = leaders._replace(rows=source[leaders.position].fetch())
    return leaders, count


def as_screening(predictor: Predictor, leaders: Leaders, by_goals: bool) -> Screening:
    return Screening(
        index=leaders.position,
        score=np.exp(leaders.score) if by_goals else leaders.score,
        prediction=as_prediction(predictor.calibration, leaders.estimate),
        rows=leaders.rows,
        log_probability=leaders.score if by_goals else None,
    )

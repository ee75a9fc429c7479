"""Choose the next experiments. `Campaign`, `simulate` and the command line all come here."""

import functools
from collections.abc import Callable, Hashable, Iterable

import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxpi.acquisition import log_expected_improvement
from jaxpi.acquisition.pareto import log_hypervolume_gain
from jaxpi.distribution.prediction import Prediction
from jaxpi.model.settings import Settings
from jaxpi.model.state import Fitted
from jaxpi.model.training import train
from jaxpi.runtime.predictor import Predictor
from jaxpi.search.aim import Aim
from jaxpi.search.batches import Front, diverse
from jaxpi.search.known_objectives import Readings
from jaxpi.search.leaders import Leaders
from jaxpi.search.rankers import FunctionRanker, GoalRanker, Ranker, make_ranker
from jaxpi.search.reference import reference_point
from jaxpi.search.scan import scan
from jaxpi.search.screening import Screening, as_screening, find_leaders
from jaxpi.search.shortlist import shortlist_for
from jaxpi.search.standings import Standings
from jaxpi.tables.encoding import Encoding
from jaxpi.tables.intake import Table
from jaxpi.tables.targets import FEWEST_VALUES

MOST_IN_A_BATCH = 1024


def lacking_outputs(y: pd.DataFrame, groups: np.ndarray | None = None) -> dict[Hashable, int]:
    """The outputs that are measured in too few rows or groups to model, and in how many."""
    group = np.arange(len(y)) if groups is None else groups
    counts = [len(np.unique(group[rows])) for rows in ~np.isnan(y.to_numpy(float)).T]
    return {name: n for name, n in zip(y.columns, counts, strict=True) if n < FEWEST_VALUES}


def fit_if_ready(
    settings: Settings,
    X: Table,
    y: pd.DataFrame,
    aim: Aim,
    groups: np.ndarray | None = None,
    encoding: Encoding | None = None,
) -> Fitted | None:
    """A model of the outputs that have enough values; None if one that the aim needs has not."""
    lacking = lacking_outputs(y, groups)
    if lacking.keys() & set(aim.outputs):
        return None
    y = y.drop(columns=list(lacking)) if lacking else y
    settings = aim.freeing_bounds(settings.only(y.columns), y)
    return train(settings, X, y, groups=groups, encoding=encoding, vetted=True)


def choose(
    predictor: Predictor,
    candidates: Table | Iterable[Table],
    aim: Aim,
    standings: Standings,
    size: int,
    *,
    jointly: bool = True,
    pending: Table | None = None,
    seed: int = 0,
    progress: bool | None = False,
    exact: bool = True,
) -> Leaders:
    """The next `size` candidates: chosen `jointly` and apart from `pending` rows, or by rank.

    Until some measured row meets the goals, the score is the probability of meeting them. After
    that, with objectives, it is the log of the expected (hypervolume) improvement within them.
    The scores and estimates are those of the ranking; `assess` gives the ones to show.
    """
    predictor = predictor.for_ranking()
    ranker, front = _ranker(predictor, aim, standings)
    busy = 0 if pending is None else len(pending)
    if not jointly or (size == 1 and not busy):
        leaders, _ = find_leaders(ranker, candidates, size, progress, exact=exact)
    elif size > MOST_IN_A_BATCH:
        raise ValueError(f"A batch can hold at most {MOST_IN_A_BATCH} candidates; got {size}.")
    else:
        shortlist = shortlist_for(size, ranker, candidates, seed, progress, exact)
        picks = diverse(predictor, shortlist, aim, front, size, pending if busy else None, seed)
        leaders = shortlist.take(picks)
    return leaders


def best_positions(
    predictor: Predictor, aim: Aim, standings: Standings
) -> Callable[[Table, int], np.ndarray]:
    """A function that gives the positions of so many of a table's best rows."""
    return lambda table, top: choose(predictor, table, aim, standings, top, jointly=False).position


def assess(predictor: Predictor, rows: Table, aim: Aim, standings: Standings) -> Screening:
    """The calibrated predictions and scores of the rows that were chosen, the best first."""
    ranker, _ = _ranker(predictor, aim, standings)
    # Whatever is doubtful was said of all the candidates, and the few chosen are no fair sample.
    leaders, _ = scan(ranker, rows, len(rows), False, lambda _: None)
    return as_screening(predictor, leaders, isinstance(ranker, GoalRanker))


def _ranker(predictor: Predictor, aim: Aim, standings: Standings) -> tuple[Ranker, Front | None]:
    """How to score a candidate, and the front that it must improve on to count as a success."""
    measured, leading, known = standings.measured, standings.to_beat, standings.known
    readings = Readings(predictor, aim, measured[list(known)]) if known else None
    if readings is not None:
        leading = readings.as_read(leading)
    names, signs = (*(predictor.output_names or ()), *known), aim.signs
    objectives = list(aim.objectives(names, len(names)))
    y, to_beat = (table[list(names)].to_numpy(float) for table in (measured, leading))
    best = to_beat[aim.best_rows(to_beat, names)][:, objectives]
    if aim.goals and not (objectives and len(best)):
        return make_ranker(predictor, aim.goals, None), None
    goals = predictor.as_scored(aim.goals) if aim.goals else None
    signed = y[:, objectives] * signs
    if not len(best):
        # No row counts yet, or none has every objective. Anything beats the worst seen.
        best = (np.nanmin(signed, axis=0) * signs)[None]
    # Positions are ambiguous where outputs have integer names, so go back to the names.
    named = [names[output] for output in objectives]
    acquisition: Callable[[Prediction], Array]
    if len(objectives) == 1:
        acquisition = functools.partial(
            log_expected_improvement,
            best=best[0, 0],
            output=named[0],
            maximize=signs[0] > 0,
            goals=goals,
        )
        front = Front(named, signs, best * signs, readings)
        warp, top = None if known else predictor.calibration.warp, best[0, 0]
        if warp is not None and top == (warp.high if signs[0] > 0 else warp.low)[objectives[0]]:
            # Nothing can beat a result that is on its bound, so look for more like it.
            as_good = {named[0]: (top, None) if signs[0] > 0 else (None, top)}
            return make_ranker(predictor, {**(aim.goals or {}), **as_good}, None), None
    else:
        reference = reference_point(best * signs, signed, aim.least_wanted(names))
        front = Front(named, signs, best * signs, readings, reference)
        acquisition = log_hypervolume_gain(front.points, reference, named, signs, goals)
    if readings is not None:
        return readings.ranker(acquisition), front
    return FunctionRanker(predictor, acquisition, True), front

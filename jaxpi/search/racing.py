"""Rank every candidate by a draft of the model, and give only the front of the field to all of it.

The race checks itself: it goes further down the draft's order until the best few distinct
predictions all came from well above the place that it has reached.
"""

from collections.abc import Iterable

import numpy as np

from jaxpi.base.types import Data
from jaxpi.search.leaders import Leaders, merge
from jaxpi.search.rankers import Ranker
from jaxpi.search.scan import Advance, none_yet, scan
from jaxpi.tables.chunks import chunks, rows_of
from jaxpi.tables.lazy_rows import LazyRows, Rows

_MOST_ROWS_IN_A_HEAT = 1 << 21
_HEAT_BYTES = 64 << 20
_LEAST_SHARE, _FEWEST_SCORED = 0.01, 4096
_FEWEST_WATCHED = 24
_MARGIN = 3


def race(
    ranker: Ranker, source: Rows | Iterable[Data], top: int, distinct: bool, advance: Advance
) -> tuple[Leaders, int]:
    """As `scan`, but a few of the best may be missed."""
    short = isinstance(source, Rows) and len(source) <= 2 * _FEWEST_SCORED
    rough_scores = None if short else ranker.rough()
    if rough_scores is None:
        return scan(ranker, source, top, distinct, advance)
    leaders = watched = none_yet(ranker, source)
    count, to_watch = 0, max(top, _FEWEST_WATCHED)
    for _, listed in chunks(source, _heat_rows(ranker, source)):
        heat = listed.settled() if isinstance(listed, LazyRows) else listed
        # A NaN goes first, to be reported.
        rough = np.fmin(rough_scores(heat, count), np.inf)
        ordered, depth = np.sort(rough), max(_FEWEST_SCORED, _MARGIN * to_watch)
        scored, deepest = np.zeros(len(heat), bool), 0
        while not scored.all():
            entrants = _front(rough, ordered, depth) & ~scored
            found = _scored(ranker, heat, entrants, to_watch, True, watched).after(count)
            watched, scored = merge([watched, found], to_watch, True), scored | entrants
            lowest = rough[watched.position[watched.position >= count] - count].min(initial=np.inf)
            deepest = len(ordered) - int(np.searchsorted(ordered, lowest))
            needed = max(_MARGIN * deepest, int(_LEAST_SHARE * len(heat)))
            if needed <= scored.sum():
                break
            depth = max(needed, depth + _FEWEST_SCORED)
        if deepest:
            # This brings back the repeats of the watched rows.
            finalists = _front(rough, ordered, max(deepest, _FEWEST_SCORED))
            found = _scored(ranker, heat, finalists, top, distinct, watched).after(count)
            leaders = merge([leaders, found], top, distinct)
        count += len(heat)
        advance(len(listed))
    return leaders, count


def _front(rough: np.ndarray, ordered: np.ndarray, depth: int) -> np.ndarray:
    return rough >= ordered[-min(depth, len(ordered))]


def _scored(
    ranker: Ranker, heat: Rows, chosen: np.ndarray, top: int, distinct: bool, known: Leaders
) -> Leaders:
    rows = np.flatnonzero(chosen)
    least = np.sort(known.score)[-top] if len(known.score) >= top else np.nan
    found, _ = scan(ranker, rows_of(heat, rows), top, distinct, lambda done: None, least)
    return found._replace(position=rows[found.position])


def _heat_rows(ranker: Ranker, source: Rows | Iterable[Data]) -> int:
    """A heat of a stream has to be held in memory."""
    if isinstance(source, Rows):
        return _MOST_ROWS_IN_A_HEAT
    chunk = ranker.engine.chunk_rows
    fitting = min(_MOST_ROWS_IN_A_HEAT, _HEAT_BYTES // (8 * ranker.predictor.encoding.width))
    return chunk * max(1, fitting // chunk)

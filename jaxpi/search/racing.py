"""Rank every candidate by a draft of the model, and give only the front of the field to all of it.

The race checks itself: it goes further down the draft's order until the best few distinct
predictions all came from well above the place that it has reached.
"""

from collections.abc import Iterable

import numpy as np

from jaxpi.base.types import Data
from jaxpi.search.leaders import Leaders, fingerprint, merge
from jaxpi.search.rankers import Ranker
from jaxpi.search.scan import Advance, none_yet, scan
from jaxpi.tables.chunks import chunks, rows_of
from jaxpi.tables.lazy_rows import LazyRows, Rows

_MOST_ROWS_IN_A_HEAT = 1 << 21
_HEAT_BYTES = 64 << 20
_LEAST_SHARE, _FEWEST_SCORED = 0.01, 4096
_FEWEST_WATCHED = 24
_MARGIN = 3
_SAMPLE_STEP = 61


def race(
    ranker: Ranker, source: Rows | Iterable[Data], top: int, distinct: bool, advance: Advance
) -> tuple[Leaders, int]:
    """As `scan`, but a few of the best may be missed."""
    short = isinstance(source, Rows) and len(source) <= 2 * _FEWEST_SCORED
    rough_scores = None if short else ranker.rough()
    if rough_scores is None:
        return scan(ranker, source, top, distinct, advance)
    leaders = watched = none_yet(ranker, source)
    count, to_watch, repeats = 0, max(top, _FEWEST_WATCHED), distinct
    for _, listed in chunks(source, _heat_rows(ranker, source)):
        rows = listed.settled() if isinstance(listed, LazyRows) else listed
        heat = _Heat(ranker, rows, count, rough_scores(rows, count))
        # Few pools repeat a prediction among their best, and the others are spared a second pass.
        settled = heat.settle(watched, to_watch, repeats)
        if not repeats and _has_repeats(settled):
            repeats, settled = True, heat.settle(watched, to_watch, True)
        watched = settled
        if distinct or not repeats:
            leaders = watched.take(np.arange(min(top, len(watched.score))))
        elif deepest := heat.deepest(watched):
            finalists = heat.front(max(deepest, _FEWEST_SCORED))
            leaders = merge([leaders, heat.score(finalists, top, False, watched)], top, False)
        count += len(rows)
        advance(len(listed))
    return leaders, count


class _Heat:
    """Some rows in the draft's order. `first_row` is the position of the first among all."""

    def __init__(self, ranker: Ranker, rows: Rows, first_row: int, rough: np.ndarray) -> None:
        self._ranker, self._rows, self._first_row = ranker, rows, first_row
        # A NaN goes first, to be reported.
        rough[np.isnan(rough)] = np.inf
        self._rough, self._sample = rough, np.sort(rough[::_SAMPLE_STEP])

    def front(self, depth: int) -> np.ndarray:
        """The first `depth` rows in the draft's order, and any that tie with them."""
        rough, depth = self._rough, min(depth, len(self._rough))
        # Ordering every row would take a third as long as the draft itself.
        ahead = rough[rough >= self._sample[-(2 * depth // _SAMPLE_STEP + 1) :][0]]
        last = np.partition(ahead if len(ahead) >= depth else rough, -depth)[-depth]
        return np.flatnonzero(rough >= last)

    def deepest(self, watched: Leaders) -> int:
        """The lowest place that the draft gave to any of these."""
        own = watched.position[watched.position >= self._first_row] - self._first_row
        return int(np.count_nonzero(self._rough >= self._rough[own].min(initial=np.inf)))

    def settle(self, watched: Leaders, top: int, distinct: bool) -> Leaders:
        """The best of `watched` and these rows. Without `distinct`, a repeat ends it early."""
        depth = max(_FEWEST_SCORED, _MARGIN * top, int(_LEAST_SHARE * len(self._rough)))
        scored = np.empty(0, int)
        while len(scored) < min(depth, len(self._rough)):
            front = self.front(max(depth, len(scored) + _FEWEST_SCORED))
            entrants = np.setdiff1d(front, scored, assume_unique=True)
            found = self.score(entrants, top, distinct, watched)
            watched, scored = merge([watched, found], top, distinct), front
            if not distinct and _has_repeats(watched):
                break
            depth = _MARGIN * self.deepest(watched)
        return watched

    def score(self, chosen: np.ndarray, top: int, distinct: bool, known: Leaders) -> Leaders:
        """The best of the chosen rows. Any that `top` of those `known` beat may be left out."""
        least = np.sort(known.score)[-top] if len(known.score) >= top else np.nan
        rows = rows_of(self._rows, chosen)
        found, _ = scan(self._ranker, rows, top, distinct, lambda done: None, least)
        return found._replace(position=self._first_row + chosen[found.position])


def _has_repeats(leaders: Leaders) -> bool:
    marks = fingerprint(leaders.estimate)
    return len(np.unique(marks, axis=0)) < len(marks)


def _heat_rows(ranker: Ranker, source: Rows | Iterable[Data]) -> int:
    """A heat of a stream has to be held in memory."""
    if isinstance(source, Rows):
        return _MOST_ROWS_IN_A_HEAT
    chunk = ranker.engine.chunk_rows
    fitting = min(_MOST_ROWS_IN_A_HEAT, _HEAT_BYTES // (8 * ranker.predictor.encoding.width))
    return chunk * max(1, fitting // chunk)

"""Rank every candidate by a draft of the model, and give only the front of the field to all of it.

The race checks itself. It also scores scouts from all the way down the draft's order, since a draft
can underrate a whole region. It then goes further down until the best few distinct predictions all
came from well above the place that it has reached. A long source is raced in heats, and the best of
the earlier ones still say how far down to go.
"""

from collections.abc import Iterable

import numpy as np

from jaxpi.base.types import Data
from jaxpi.runtime.progress import Advance
from jaxpi.search.leaders import Leaders, fingerprint, merge
from jaxpi.search.rankers import Ranker
from jaxpi.search.scan import none_yet, scan
from jaxpi.search.sifting import Bar
from jaxpi.tables.chunks import chosen_from, chunks, rows_of
from jaxpi.tables.frame_rows import FrameRows
from jaxpi.tables.intake import Table
from jaxpi.tables.lazy_rows import LazyRows, Rows, fetched

_MOST_ROWS_IN_A_HEAT = 1 << 21
_HEAT_BYTES = 64 << 20
_LEAST_SHARE, _FEWEST_SCORED = 0.01, 4096
_RUNNERS_UP, _MARGIN = 48, 1.5
# Of the rows just behind the least share. It halves each time that the place doubles.
_SHARE_SCOUTED = 0.2
_SAMPLE_STEP = 61
# A sample has this share of distinct rows where the whole table has about ten thousand.
_ROWS_TO_COMPARE, _LEAST_DISTINCT = 2048, 0.9


def race(
    ranker: Ranker, source: Rows | Iterable[Data], top: int, distinct: bool, advance: Advance
) -> tuple[Leaders, int]:
    """As `scan`, but a few of the best may be missed."""
    short = isinstance(source, Rows) and len(source) <= 2 * _FEWEST_SCORED
    rough_scores = None if short or _mostly_repeats(ranker, source) else ranker.rough()
    if rough_scores is None:
        return scan(ranker, source, top, distinct, advance)
    leaders = watched = none_yet(ranker, source)
    count, to_watch, repeats, earlier = 0, top + _RUNNERS_UP, distinct, dict[int, float]()
    for _, listed in chunks(source, _heat_rows(ranker, source)):
        rows = listed.settled() if isinstance(listed, LazyRows) else listed
        heat = _Heat(ranker, rows, count, rough_scores(rows, count), earlier)
        # Few pools have many repeats among their best, and the others are spared a second pass.
        settled = heat.settle(watched, to_watch, repeats)
        if not repeats and _has_repeats(settled):
            repeats, settled = True, heat.settle(watched, to_watch, True)
        watched = settled
        best = watched.take(np.arange(min(top, len(watched.score))))
        if repeats and not distinct:
            finalists = heat.front(max(heat.deepest(best), heat.least_depth))
            best = merge([leaders, heat.score(finalists, top, False, watched)], top, False)
        leaders, earlier = best, heat.rough_scores_of(watched)
        count += len(rows)
        advance(len(listed))
    return leaders, count


class _Heat:
    """Some rows in the draft's order. `first_row` is the position of the first among all.

    `earlier` has the draft's scores for the best of the heats before, by position.
    """

    def __init__(
        self,
        ranker: Ranker,
        rows: Rows,
        first_row: int,
        rough: np.ndarray,
        earlier: dict[int, float],
    ) -> None:
        self._ranker, self._rows, self._first_row, self._earlier = ranker, rows, first_row, earlier
        # A NaN goes first, to be reported.
        rough[np.isnan(rough)] = np.inf
        self._rough, self._sample = rough, np.sort(rough[::_SAMPLE_STEP])
        self.least_depth = max(_FEWEST_SCORED, int(_LEAST_SHARE * len(rough)))
        self._scouts = self._draw_scouts()

    def front(self, depth: int) -> np.ndarray:
        """The first `depth` rows in the draft's order, and any that tie with them."""
        rough = self._rough
        if depth >= len(rough):
            return np.arange(len(rough))
        # Ordering every row would take a third as long as the draft itself.
        ahead = np.flatnonzero(rough >= self._score_near(2 * depth))
        ahead = ahead if len(ahead) >= depth else np.arange(len(rough))
        return ahead[rough[ahead] >= np.partition(rough[ahead], -depth)[-depth]]

    def deepest(self, watched: Leaders) -> int:
        """The lowest place that the draft would give to any of these in this heat."""
        least = min(self.rough_scores_of(watched).values(), default=np.inf)
        return int(np.count_nonzero(self._rough >= least))

    def rough_scores_of(self, watched: Leaders) -> dict[int, float]:
        first = self._first_row
        return {
            row: self._earlier[row] if row < first else float(self._rough[row - first])
            for row in watched.position.tolist()
        }

    def settle(self, watched: Leaders, top: int, distinct: bool) -> Leaders:
        """The best of `watched` and these rows. Without `distinct`, many repeats end it early."""
        depth, reached = max(self.least_depth, int(_MARGIN * top)), 0
        entered = np.zeros(len(self._rough), bool)

        def with_best_of(rows: np.ndarray, known: Leaders) -> Leaders:
            before = entered.copy()
            entered[rows] = True
            new = np.flatnonzero(entered & ~before)
            return merge([known, self.score(new, top, distinct, known)], top, distinct)

        # A short first round sets a bar, so that the long one is pruned and runs on every thread.
        if len(watched.score) < top and depth >= 2 * _FEWEST_SCORED:
            watched = with_best_of(self.front(_FEWEST_SCORED), watched)
        while reached < min(depth, len(self._rough)) and (distinct or not _has_repeats(watched)):
            front = self.front(max(depth, reached + _FEWEST_SCORED))
            watched = with_best_of(np.concatenate([front, self._scouts]), watched)
            depth, reached = self._safely_past(self.deepest(watched)), len(front)
        return watched

    def score(self, chosen: np.ndarray, top: int, distinct: bool, known: Leaders) -> Leaders:
        """The best of the chosen rows. Any that `top` of those `known` beat may be left out."""
        least = Bar(known.score, top, distinct, np.nan).height
        rows = chosen_from(self._rows, chosen)
        found, _ = scan(self._ranker, rows, top, distinct, lambda done: None, least)
        return found._replace(position=self._first_row + chosen[found.position])

    def _safely_past(self, place: int) -> int:
        """How far down to go, when the best so far came from no lower than `place`."""
        if place <= self.least_depth:
            return int(_MARGIN * place)
        # The draft has misplaced some, so there may be strays well behind them. Going a third of
        # the way to the end, on a log scale, is generous where that costs little.
        return int(place * max(_MARGIN, np.cbrt(len(self._rough) / place)))

    def _draw_scouts(self) -> np.ndarray:
        """Rows at random, since a stride could keep step with a grid."""
        count = len(self._rough)
        drawn = np.random.default_rng(self._first_row).integers(
            count, size=int(_SHARE_SCOUTED * count)
        )
        rough, scouts, depth = self._rough[drawn], [drawn[:0]], _LEAST_SHARE * count
        while depth < count and len(rough):
            depth *= 2
            least = self._score_near(int(depth)) if depth < count else -np.inf
            scouts.append(drawn[np.flatnonzero(rough >= least)])
            rough = rough[: len(rough) // 2]
        return np.concatenate(scouts)

    def _score_near(self, place: int) -> float:
        return float(self._sample[-(place // _SAMPLE_STEP + 1) :][0])


def _mostly_repeats(ranker: Ranker, source: Rows | Iterable[Data]) -> bool:
    """Whether a table has so few distinct rows that a race would have to score most of it."""
    if not isinstance(source, Table | FrameRows):
        return False
    size = min(_ROWS_TO_COMPARE, ranker.engine.tile_rows)
    sample = rows_of(source, np.random.default_rng(0).choice(len(source), size, replace=False))
    try:
        encoded = np.ascontiguousarray(ranker.predictor.encoding.encode(fetched(sample), {}))
    except ValueError:
        # The race itself reports the first bad row.
        return False
    return len({row.tobytes() for row in encoded}) < _LEAST_DISTINCT * size


def _has_repeats(leaders: Leaders) -> bool:
    """Whether they crowd out so many runners-up that the race could not check itself."""
    marks = fingerprint(leaders.estimate)
    return len(marks) - len(np.unique(marks, axis=0)) > _RUNNERS_UP // 4


def _heat_rows(ranker: Ranker, source: Rows | Iterable[Data]) -> int:
    """A heat of a stream has to be held in memory."""
    if isinstance(source, Rows):
        return _MOST_ROWS_IN_A_HEAT
    chunk = ranker.engine.chunk_rows
    fitting = min(_MOST_ROWS_IN_A_HEAT, _HEAT_BYTES // (8 * ranker.predictor.encoding.width))
    return chunk * max(1, fitting // chunk)

"""Rank every candidate by a draft of the model, and give only the front of the field to all of it.

The race checks itself. It also scores scouts from all the way down the draft's order, since a draft
can underrate a whole region. It then goes further down until the best few distinct predictions all
came from well above the place that it has reached. A long source is raced in heats. The best of the
earlier ones still say how far down to go, and so do the first rounds of the next few: a draft can
hardly order one heat of a sorted pool, but there is no need if a later heat beats it.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxpi.base.types import Data
from jaxpi.runtime.progress import Advance
from jaxpi.search.leaders import Leaders, fingerprint, merge
from jaxpi.search.rankers import Ranker, RoughScores
from jaxpi.search.scan import none_yet, scan
from jaxpi.search.sifting import Bar
from jaxpi.tables.chunks import chosen_from, chunks, rows_of
from jaxpi.tables.frame_rows import FrameRows
from jaxpi.tables.intake import Table
from jaxpi.tables.lazy_rows import LazyRows, Rows, fetched

_MOST_ROWS_IN_A_HEAT = 1 << 21
_HEAT_BYTES = 64 << 20
# A table's heat is held as its draft's scores, and a stream's with its rows too.
_TABLE_HEATS_AHEAD, _STREAM_HEATS_AHEAD = 7, 2
_LEAST_SHARE, _FEWEST_SCORED = 0.01, 4096
_RUNNERS_UP, _MARGIN = 48, 1.5
# Of the rows just behind the front. It halves each time that the place doubles.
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
    heats = _Heats(ranker, source, rough_scores)
    to_watch, repeats, earlier = top + _RUNNERS_UP, distinct, dict[int, float]()
    for heat in heats:
        heat.rough_elsewhere = earlier
        # Few pools have many repeats among their best, and the others are spared a second pass.
        settled, in_sight = heat.settle(watched, heats.ahead(), to_watch, repeats)
        if not repeats and _has_repeats(settled):
            repeats, (settled, in_sight) = True, heat.settle(watched, heats.ahead(), to_watch, True)
        watched, best = settled, settled.first(top)
        if repeats and not distinct:
            finalists = heat.front(max(heat.deepest(in_sight.first(top)), heat.least_depth))
            best = merge([leaders, heat.score(finalists, top, False, watched)], top, False)
        leaders, earlier = best, heat.rough_scores_of(watched)
        advance(heat.listed)
    return leaders, heats.count


class _Heats(Iterator["_Heat"]):
    """A source's heats in order. Each is drafted once, in its turn or when it is looked at."""

    def __init__(
        self, ranker: Ranker, source: Rows | Iterable[Data], rough_scores: RoughScores
    ) -> None:
        self._ranker, self._rough_scores, self.count = ranker, rough_scores, 0
        self._chunks, self._waiting = chunks(source, _heat_rows(ranker, source)), deque[_Heat]()
        self._most_ahead = _TABLE_HEATS_AHEAD if isinstance(source, Rows) else _STREAM_HEATS_AHEAD

    def __next__(self) -> "_Heat":
        if self._waiting or self._draft_another():
            return self._waiting.popleft()
        raise StopIteration

    def ahead(self) -> Iterator["_Heat"]:
        for place in range(self._most_ahead):
            if place < len(self._waiting) or self._draft_another():
                yield self._waiting[place]

    def _draft_another(self) -> bool:
        for _, listed in self._chunks:
            rows = listed.settled() if isinstance(listed, LazyRows) else listed
            rough = self._rough_scores(rows, self.count)
            self._waiting.append(_Heat(self._ranker, rows, self.count, rough, len(listed)))
            self.count += len(rows)
            return True
        return False


class _Round(NamedTuple):
    """The best rows of a heat's first round, and how many of its front were in that."""

    best: Leaders
    reached: int
    entered: np.ndarray


class _Heat:
    """Some rows in the draft's order. `first_row` is the position of the first among all.

    `listed` also counts the points of a space that break a rule. `rough_elsewhere` has the draft's
    scores for the best of other heats, by position.
    """

    def __init__(
        self, ranker: Ranker, rows: Rows, first_row: int, rough: np.ndarray, listed: int
    ) -> None:
        self._ranker, self._rows, self._first_row = ranker, rows, first_row
        self.listed = listed
        self.rough_elsewhere: dict[int, float] = {}
        # A NaN goes first, to be reported.
        rough[np.isnan(rough)] = np.inf
        self._rough, self._sample = rough, np.sort(rough[::_SAMPLE_STEP])
        self.least_depth = max(_FEWEST_SCORED, int(_LEAST_SHARE * len(rough)))
        self._scouts = self._draw_scouts()
        self._first_rounds: dict[bool, _Round] = {}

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
            row: float(self._rough[row - first])
            if 0 <= row - first < len(self._rough)
            else self.rough_elsewhere[row]
            for row in watched.position.tolist()
        }

    def settle(
        self, watched: Leaders, later: Iterator["_Heat"], top: int, distinct: bool
    ) -> tuple[Leaders, Leaders]:
        """The best of `watched` and these rows; and the best of all that it took to be sure.

        Before it goes further down, it tries the first rounds of the `later` heats. Without
        `distinct`, many repeats end it early.
        """
        found, reached, entered = self._first_round(watched, top, distinct)
        in_sight = watched = merge([watched, found], top, distinct)
        while distinct or not _has_repeats(watched):
            depth = self._safely_past(self.deepest(in_sight))
            if reached >= min(depth, len(self._rough)):
                break
            if (heat := next(later, None)) is not None:
                found = heat._first_round(watched, top, distinct).best
                self.rough_elsewhere |= heat.rough_scores_of(found)
            else:
                front = self.front(max(depth, reached + _FEWEST_SCORED))
                found = self.score(_newly(entered, front), top, distinct, watched)
                watched, reached = merge([watched, found], top, distinct), len(front)
            in_sight = merge([in_sight, found], top, True)
        return watched, in_sight

    def _first_round(self, known: Leaders, top: int, distinct: bool) -> _Round:
        """The front and the scouts are scored once, though several heats ask for them."""
        if distinct in self._first_rounds:
            return self._first_rounds[distinct]
        depth, entered = max(self.least_depth, int(_MARGIN * top)), np.zeros(len(self._rough), bool)
        front, best = self.front(depth), known.first(0)
        # A short round sets a bar, so that the long one is pruned and runs on every thread.
        if len(known.score) < top and depth >= 2 * _FEWEST_SCORED:
            best = self.score(_newly(entered, self.front(_FEWEST_SCORED)), top, distinct, known)
            known = merge([known, best], top, distinct)
        found = self.score(_newly(entered, np.r_[front, self._scouts]), top, distinct, known)
        first = _Round(merge([best, found], top, distinct), len(front), entered)
        return self._first_rounds.setdefault(distinct, first)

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
            # A short heat's front is well past its least share, and would swallow the first scouts.
            place = max(int(depth), 2 * self.least_depth)
            least = self._score_near(place) if place < count else -np.inf
            scouts.append(drawn[np.flatnonzero(rough >= least)])
            rough = rough[: len(rough) // 2]
        return np.concatenate(scouts)

    def _score_near(self, place: int) -> float:
        return float(self._sample[-(place // _SAMPLE_STEP + 1) :][0])


def _newly(entered: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Mark these rows as entered, and give those that were not, in order."""
    before = entered.copy()
    entered[rows] = True
    return np.flatnonzero(entered & ~before)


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

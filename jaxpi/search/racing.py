"""Rank every candidate by a draft of the model, and give only the front of the field to all of it.

The race checks itself: it goes further down the draft's order until the best candidates all came
from well above the place that it has reached.
"""

from collections.abc import Iterable

import numpy as np

from jaxpi.base.types import Data
from jaxpi.search.leaders import Leaders, merge
from jaxpi.search.rankers import Ranker
from jaxpi.search.scan import Advance, none_yet, scan
from jaxpi.tables.chunks import chunks, rows_of
from jaxpi.tables.intake import Table
from jaxpi.tables.lazy_rows import DeviceRows, Rows

_MOST_ROWS_IN_A_HEAT = 1 << 21
_HEAT_BYTES = 64 << 20
_FIRST_SHARE, _FEWEST_SCORED = 0.01, 4096
_FEWEST_WATCHED = 10
_MARGIN = 3


def race(
    ranker: Ranker, source: Rows | Iterable[Data], top: int, distinct: bool, advance: Advance
) -> tuple[Leaders, int]:
    """As `scan`, but a few of the best may be missed."""
    short = isinstance(source, Rows) and len(source) <= 2 * _FEWEST_SCORED
    rough_scores = None if short else ranker.rough()
    if rough_scores is None:
        return scan(ranker, source, top, distinct, advance)
    watched, leaders, count = max(top, _FEWEST_WATCHED), none_yet(ranker, source), 0
    for _, listed in chunks(source, _heat_rows(ranker, source)):
        heat = ranker.engine.feed.prepared(listed)
        rough = np.fmin(rough_scores(heat, count), np.inf)  # A NaN goes first, to be reported.
        depth = max(_FEWEST_SCORED, _MARGIN * watched, int(_FIRST_SHARE * len(heat)))
        scored = np.zeros(len(heat), bool)
        while not scored.all():
            cut = np.partition(rough, -depth)[-depth] if depth < len(heat) else -np.inf
            entrants = np.flatnonzero((rough >= cut) & ~scored)
            found, _ = scan(ranker, rows_of(heat, entrants), watched, distinct, lambda rows: None)
            found = found._replace(position=count + entrants[found.position])
            leaders, scored[entrants] = merge([leaders, found], watched, distinct), True
            lowest = rough[leaders.position[leaders.position >= count] - count].min(initial=np.inf)
            needed = _MARGIN * int(np.count_nonzero(rough >= lowest))
            if needed <= scored.sum() and len(leaders.score) == watched:
                break
            depth = max(needed, depth + _FEWEST_SCORED)
        count += len(heat)
        advance(len(listed))
    return leaders.take(np.arange(min(top, len(leaders.score)))), count


def _heat_rows(ranker: Ranker, source: Rows | Iterable[Data]) -> int:
    """A heat of a stream has to be held in memory."""
    if isinstance(source, Table | DeviceRows):
        return _MOST_ROWS_IN_A_HEAT
    chunk = ranker.engine.chunk_rows
    fitting = min(_MOST_ROWS_IN_A_HEAT, _HEAT_BYTES // (8 * ranker.predictor.encoding.width))
    return chunk * max(1, fitting // chunk)

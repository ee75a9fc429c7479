"""Stream candidates through a ranker, and keep the best."""

from collections.abc import Iterable

import jax
import numpy as np

from jaxpi.base.types import Data
from jaxpi.runtime.progress import Advance
from jaxpi.runtime.threads import map_on_threads
from jaxpi.search.leaders import Leaders, best_first, estimate_of, fingerprint, merge, no_leaders
from jaxpi.search.rankers import Ranker
from jaxpi.search.sifting import Bar, Survivors
from jaxpi.tables.chunks import rows_of
from jaxpi.tables.frame_rows import FrameRows
from jaxpi.tables.intake import Table
from jaxpi.tables.lazy_rows import Rows, fetched


def scan(
    ranker: Ranker,
    source: Rows | Iterable[Data],
    top: int,
    distinct: bool,
    advance: Advance,
    least: float = np.nan,
) -> tuple[Leaders, int]:
    """The best candidates, and how many there were. `distinct` puts repeated predictions last.

    Those that score under `least` may be left out.
    """
    engine, leaders = ranker.engine, none_yet(ranker, source)

    def finalists(item: tuple[int, Rows]) -> tuple[Leaders | None, int, int]:
        first_row, listed = item
        chunk = engine.feed.prepared(listed)
        if not len(chunk):
            return None, 0, len(listed)
        # Chunks are merged in order, so these leaders all come before this chunk.
        bar, found = Bar(leaders.score, top, distinct, least), list[Survivors]()
        with engine.tiles_of(chunk, first_row) as tiles:
            for some in ranker.survivors(list(tiles), len(chunk), bar, not first_row):
                found.append(some)
                if np.isnan(some.scores).any():
                    row = first_row + some.rows[np.isnan(some.scores)].min()
                    raise ValueError(
                        f"The score of candidate {row} is NaN. Use -inf to rule one out."
                    )
        return _best_of(found, chunk, top, distinct) if found else None, len(chunk), len(listed)

    # Without a bar, the first chunk goes alone to set one.
    count, together = 0, not np.isnan(least)
    numbered = engine.chunks_of(source, 1 if together or engine.accelerator else None)
    for found, rows, listed in map_on_threads(finalists, numbered, engine.threads, together):
        if found is not None and len(found.score):
            found = found.after(count)
            leaders = merge([leaders, found], top, distinct) if len(leaders.score) else found
        count += rows
        advance(listed)
    return leaders, count


def none_yet(ranker: Ranker, source: Rows | Iterable[Data]) -> Leaders:
    rows = _to_keep(rows_of(source, slice(0))) if isinstance(source, Rows) else np.empty((0, 0))
    return no_leaders(ranker.predictor.n_outputs, rows)


def _to_keep(rows: Rows) -> Table:
    """A frame's are slow to take and join, so its leaders are looked up once, at the end."""
    return np.empty((len(rows), 0)) if isinstance(rows, FrameRows) else fetched(rows)


def _best_of(found: list[Survivors], chunk: Rows, top: int, distinct: bool) -> Leaders:
    rows, scores, estimate = (
        found[0] if len(found) == 1 else jax.tree.map(lambda *parts: np.concatenate(parts), *found)
    )
    keep = best_first(scores, rows, top, fingerprint(estimate) if distinct else None)
    table = _to_keep(rows_of(chunk, rows[keep]))
    return Leaders(rows[keep], scores[keep], estimate_of(estimate, keep), table)

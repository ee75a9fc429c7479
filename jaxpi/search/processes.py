"""The best candidates of several processes, each of which has screened its own share."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxpi.base.contents import Contents, Manifest
from jaxpi.calibration.calibration import Estimate
from jaxpi.runtime.exchange import share
from jaxpi.search.leaders import Leaders, merge
from jaxpi.tables.plain_frames import describe_frame, restore_frame


def best_of_all_processes(find: Callable[[], tuple[Leaders, int]], top: int) -> Leaders:
    """The shares are numbered as if they stood end to end, in process order."""
    parts, first_row = [], 0
    for contents in share(lambda: describe_share(*find())):
        parts.append(restore_share(contents).after(first_row))
        first_row += contents.manifest["candidates"]
    return merge(parts, top, distinct=False)


def describe_share(leaders: Leaders, candidates: int) -> Contents:
    arrays = {"position": leaders.position, "score": leaders.score} | leaders.estimate._asdict()
    rows = leaders.rows
    manifest: Manifest = {"candidates": candidates, "is_frame": isinstance(rows, pd.DataFrame)}
    if isinstance(rows, np.ndarray) and not rows.dtype.hasobject:
        arrays["rows"] = rows
    else:
        manifest["rows"] = describe_frame(_sendable(pd.DataFrame(rows)), "rows", arrays)
    return Contents(manifest, arrays)


def restore_share(contents: Contents) -> Leaders:
    manifest, arrays = contents.manifest, contents.arrays
    if "rows" in manifest:
        frame = restore_frame(manifest["rows"], "rows", contents)
        rows = frame if manifest["is_frame"] else frame.to_numpy(object)
    else:
        rows = arrays["rows"]
    estimate = Estimate._make(arrays[name] for name in Estimate._fields)
    return Leaders(arrays["position"], arrays["score"], estimate, rows)


def _sendable(rows: pd.DataFrame) -> pd.DataFrame:
    """A cell that holds a container, or any other object, is sent as its text."""
    rows = rows.copy()
    for position in np.flatnonzero([pd.api.types.is_object_dtype(d) for d in rows.dtypes]).tolist():
        cells = [c if pd.api.types.is_scalar(c) else str(c) for c in rows.iloc[:, position]]
        rows.isetitem(position, pd.Series(cells, rows.index, object))
    return rows

"""A DataFrame as plain arrays and JSON."""

import datetime
import decimal
import uuid
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pandas as pd

from jaxpi.base.contents import Contents, Manifest, name_from_json, require
from jaxpi.tables import cells

# Each type, and how its text is read. A subclass comes before its parent.
_KEPT_AS_TEXT: dict[str, tuple[type, Callable[[str], object]]] = {
    "datetime": (datetime.datetime, pd.Timestamp),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "Timedelta": (pd.Timedelta, pd.Timedelta),
    "timedelta": (datetime.timedelta, lambda text: pd.Timedelta(text).to_pytimedelta()),
    "decimal": (decimal.Decimal, decimal.Decimal),
    "uuid": (uuid.UUID, uuid.UUID),
}


def describe_frame(frame: pd.DataFrame, key: str, arrays: dict[str, np.ndarray]) -> Manifest:
    """The frame's description. Its arrays are added to `arrays`, under names that start `key`."""
    levels = frame.index.set_names([None] * frame.index.nlevels).to_frame()
    parts = {"index": levels, "columns": frame}
    described: Manifest = {
        part: [
            {"name": name} | _describe_column(column, f"{key}/{part}/{number}", arrays)
            for number, (name, column) in enumerate(table.items())
        ]
        for part, table in parts.items()
    }
    return described | {"rows": len(frame), "index_names": list(frame.index.names)}


def restore_frame(described: Manifest, key: str, contents: Contents) -> pd.DataFrame:
    index, columns = (
        [
            _restore_column(column, f"{key}/{part}/{number}", int(described["rows"]), contents)
            for number, column in enumerate(described[part])
        ]
        for part in ("index", "columns")
    )
    names = [name_from_json(name) for name in described["index_names"]]
    frame = pd.concat(columns, axis=1)
    frame.columns = [name_from_json(column["name"]) for column in described["columns"]]
    if len(index) > 1:
        return frame.set_axis(pd.MultiIndex.from_arrays(index, names=names))
    return frame.set_axis(pd.Index(index[0]).rename(names[0]))


def _describe_column(column: pd.Series, key: str, arrays: dict[str, np.ndarray]) -> Manifest:
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
        arrays[key] = column.to_numpy()
        return {"type": "array"}
    if isinstance(dtype, pd.DatetimeTZDtype):
        arrays[key] = column.dt.tz_convert(None).to_numpy()
        return {"type": "zoned", "zone": str(dtype.tz)}
    if isinstance(dtype, pd.CategoricalDtype):
        codes, values = column.cat.codes, dtype.categories
    else:
        codes, values = cells.factorize(column)
    arrays[key] = np.asarray(codes, np.int64)
    return {
        "type": str(dtype),
        "values": [describe_value(value) for value in values.tolist()],
        "ordered": bool(getattr(dtype, "ordered", False)),
    }


def _restore_column(described: Manifest, key: str, rows: int, contents: Contents) -> pd.Series:
    kind = described["type"]
    if kind in ("array", "zoned"):
        column = pd.Series(contents.array(key, None, rows))
        return (
            column.dt.tz_localize("UTC").dt.tz_convert(described["zone"])
            if kind == "zoned"
            else column
        )
    codes, values = (
        contents.array(key, np.int64, rows),
        [restore_value(v) for v in described["values"]],
    )
    require(((codes >= -1) & (codes < len(values))).all(), f"{key} has a code out of range")
    if kind == "category":
        return pd.Series(pd.Categorical.from_codes(codes, values, bool(described["ordered"])))
    column = pd.Series([*values, np.nan], dtype=object).iloc[codes].reset_index(drop=True)
    # Before pandas 3, "str" would turn a blank into the text "nan".
    return column.infer_objects() if kind == "str" else column.astype(kind)


def describe_value(value: object) -> object:
    """A cell as JSON can hold it."""
    if isinstance(value, pd.Interval):
        return {"interval": [*map(describe_value, (value.left, value.right)), value.closed]}
    if isinstance(value, pd.Period):
        return {"period": [str(value), value.freqstr]}
    for tag, (kind, _) in _KEPT_AS_TEXT.items():
        if isinstance(value, kind):
            return {tag: value.isoformat() if isinstance(value, datetime.date) else str(value)}
    return value


def restore_value(value: object) -> object:
    if not isinstance(value, dict):
        return name_from_json(value)
    ((tag, parts),) = value.items()
    if tag == "interval":
        return pd.Interval(*cast(list[Any], [restore_value(part) for part in parts]))
    return pd.Period(*parts) if tag == "period" else _KEPT_AS_TEXT[tag][1](parts)

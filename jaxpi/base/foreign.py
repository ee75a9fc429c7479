"""The one way in for whatever has named columns: polars, Arrow, record arrays and mappings."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxpi.base.wording import nearest_hint


def as_pandas(data: Any) -> Any:
    """Any library's table or column as pandas can work with it. Anything else is left as it is."""
    if type(data).__module__.startswith("polars"):
        return _from_polars(data.collect() if hasattr(data, "collect") else data)
    if hasattr(data, "to_pandas"):
        return _in_native_order(data.to_pandas())
    if isinstance(data, np.ndarray) and data.dtype.names:
        import pandas as pd

        is_masked = isinstance(data, np.ma.MaskedArray)
        data = pd.DataFrame({n: unmasked(data[n]) for n in data.dtype.names} if is_masked else data)
    return _in_native_order(unmasked(data))


def unmasked(data: Any) -> Any:
    """A masked array with NaN in its masked cells, where NumPy would uncover what they hide."""
    if not isinstance(data, np.ma.MaskedArray):
        return data
    values = np.asarray(data)
    if not np.ma.is_masked(data):
        return values
    values = values if values.dtype.kind in "biuf" else values.astype(object)
    return np.where(np.ma.getmaskarray(data), np.nan, values)


def from_records(data: Any, names: Sequence[Hashable]) -> Any:
    """A list of dicts, Series or named tuples as a frame; or one named tuple as a dict.

    Series and tuples can be read by position too, so they are left unless that would be wrong.
    """
    is_one = hasattr(data, "_fields")
    if not (isinstance(data, list | tuple) and data):
        return data
    rows: Sequence[Any] = [data] if is_one else data
    places = {name: place for place, name in enumerate(names)}

    def is_out_of_order(row: Any) -> bool:
        labels = (
            row.index if hasattr(row, "iloc") and row.ndim == 1 else getattr(row, "_fields", ())
        )
        return any(isinstance(n, str) and places.get(n, at) != at for at, n in enumerate(labels))

    is_labelled = hasattr(rows[0], "iloc") or hasattr(rows[0], "_fields")
    if not (isinstance(rows[0], Mapping) or (is_labelled and any(map(is_out_of_order, rows)))):
        return data
    import pandas as pd

    records = [row._asdict() if hasattr(row, "_fields") else row for row in rows]
    return records[0] if is_one else pd.DataFrame(records)


def by_name(values: object, names: Sequence[Hashable], what: str) -> object:
    """The named values of a table, a mapping or one labelled row, as the last axis of an array.

    Data that has no such names is returned as it is.
    """
    data = as_pandas(from_records(values, names))
    if hasattr(data, "columns"):
        labels = list(data.columns)
    elif isinstance(data, Mapping) or _is_one_row(data, names):
        labels = list(data.keys())
    else:
        return data
    missing = [name for name in names if name not in labels]
    if missing:
        hint = nearest_hint(missing[0], labels, taken=names)
        raise ValueError(f"{what} lacks the outputs {missing}. {hint}")
    for name in names:
        if labels.count(name) > 1:
            raise ValueError(f"{what} has more than one column called {name!r}.")
    columns = [as_pandas(data[name]) for name in names]
    columns = [c.astype(float).to_numpy() if hasattr(c, "iloc") else c for c in columns]
    traced = (c for c in columns if hasattr(c, "aval"))
    xp = next((column.__array_namespace__() for column in traced), np)
    return xp.stack(xp.broadcast_arrays(*(xp.asarray(c, float) for c in columns)), axis=-1)


def _in_native_order(data: Any) -> Any:
    """NetCDF and FITS files give big-endian columns, from which pandas cannot take rows."""
    if not hasattr(data, "iloc"):
        return data
    if data.ndim == 1:
        return data.astype(data.dtype.newbyteorder()) if _is_swapped(data.dtype) else data
    kinds = data.dtypes
    if not any(map(_is_swapped, set(kinds.to_numpy()))):
        return data
    return data.astype({name: k.newbyteorder() for name, k in kinds.items() if _is_swapped(k)})


def _is_swapped(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and not dtype.isnative


def _is_one_row(data: Any, names: Sequence[Hashable]) -> bool:
    """Whether a Series runs across the outputs rather than down the rows."""
    if not hasattr(data, "iloc"):
        return False
    if any(isinstance(name, str) and name in data.index for name in names):
        return True
    if len(names) > 1 and isinstance(data.name, str) and data.name in names:
        raise ValueError(f"Only the output {data.name!r} is given; the outputs are {list(names)}.")
    return False


def _from_polars(data: Any) -> object:
    """A column at a time, since polars' own conversion needs pyarrow."""
    import pandas as pd

    def column(values: Any) -> pd.Series:
        labelled = str(values.dtype).startswith(("Categorical", "Enum"))
        name = values.name or None
        return pd.Series(values.to_numpy(), name=name, dtype="category" if labelled else None)

    if hasattr(data, "columns"):
        return pd.DataFrame({name: column(data[name]) for name in data.columns})
    return column(data)

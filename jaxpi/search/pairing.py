"""Read what `Campaign.tell` is given, and pair each result with its experiment."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral

import numpy as np
import pandas as pd

from jaxpi.base.foreign import as_pandas, from_records
from jaxpi.base.wording import nearest_name
from jaxpi.search.known_objectives import with_readings
from jaxpi.search.records import Records
from jaxpi.tables import cells, dates
from jaxpi.tables.alignment import is_unlabelled, label_order
from jaxpi.tables.targets import read_targets

_REMEDY = (
    "Give the results the index of the rows that they belong to; or, to pair them in the order "
    "given, pass them with .to_numpy()."
)


def read_rows(X: object, like: pd.DataFrame) -> pd.DataFrame:
    """Experiments from a table, an array, or one row as a mapping, Series or vector."""
    rows = _as_rows(X, like.columns)
    for name, model in like.iloc[:0].select_dtypes(["datetime", "datetimetz", "timedelta"]).items():
        if isinstance(own := rows.get(name), pd.Series) and own.dtype != model.dtype:
            rows = rows.copy(deep=False)
            rows[name] = dates.as_times_like(own, model)
    return rows


def _as_rows(X: object, columns: pd.Index) -> pd.DataFrame:
    X = as_pandas(from_records(X, list(columns)))
    if isinstance(X, pd.DataFrame):
        return X
    if isinstance(X, pd.Series):
        is_column = len(columns) == 1 and X.name == columns[0] and columns[0] not in X.index
        return X.to_frame() if is_column else X.to_frame().T.infer_objects()
    if isinstance(X, Mapping):
        columns_given = {name: as_pandas(values) for name, values in X.items()}
        return pd.DataFrame(columns_given if any(map(np.ndim, columns_given.values())) else [X])
    array = np.atleast_2d(X if isinstance(X, np.ndarray) else np.array(X, object))
    if array.ndim != 2 or array.shape[1] != len(columns):
        raise ValueError(f"Expected rows of {len(columns)} inputs; got shape {array.shape}.")
    return pd.DataFrame(array, columns=columns).infer_objects()


def read_experiments(
    X: object, y: object, records: Records, positional: Sequence[Hashable]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows and their results. An input that is an objective may be told in either."""
    columns, both = records.pool.columns, records.known_outputs
    is_without = isinstance(X, np.ndarray) and X.shape[-1:] == (len(columns) - len(both),)
    rows = read_rows(X, records.pool[:0].drop(columns=both if is_without else []))
    absent = [name for name in both if name not in rows]
    padded = rows.assign(**dict.fromkeys(absent, np.nan)) if absent else rows
    records.keys.of_inputs(padded)  # A bad input is reported before any bad result.
    results = read_results(y, padded, records, positional)
    told = {n: results[n].to_numpy() for n in absent if n in results and results[n].notna().any()}
    rows = rows.assign(**told) if told else rows
    return rows, with_readings(results, rows, both)


def read_results(
    y: object, rows: pd.DataFrame, records: Records, positional: Sequence[Hashable]
) -> pd.DataFrame:
    """The outputs of `rows`, in their order. If `y` is None, they are columns of `rows`.

    `positional` names the columns of an array that has as many.
    """
    outputs, inputs = records.results.columns, records.known_outputs
    if y is None:
        table = rows[[name for name in outputs if name in rows.columns and name not in inputs]]
    else:
        table = _as_frame(as_pandas(y), rows, records, positional)
        table = _without_inputs(table, rows, records)
    absent = [name for name in outputs if name not in table.columns]
    others = (name for name in table.columns if name not in outputs)
    for name in others if absent else ():
        # A new name beside an absent one that it resembles is a slip, not another output.
        if (near := nearest_name(name, absent)) is not None:
            raise ValueError(f"There is no output {name!r}. Did you mean {near!r}?")
    if len(absent) == len(outputs):
        raise ValueError(
            f"The results have none of the outputs {list(outputs)}. Use NaN for a failure."
        )
    return pd.DataFrame(read_targets(table, len(rows)).values, columns=table.columns)


def _as_frame(
    y: object, rows: pd.DataFrame, records: Records, positional: Sequence[Hashable]
) -> pd.DataFrame:
    """`y` with named columns, and its rows in the order of `rows`."""
    outputs = records.results.columns
    y = from_records(y, list(outputs))
    if isinstance(y, pd.Series):
        across = len(rows) == 1 and y.index.isin(outputs).any()
        if across and (y.name not in outputs or y.index.isin(outputs).all()):
            return y.to_frame().T
        if y.name in outputs:
            y = y.to_frame()
        else:
            y = _paired(y.to_frame(), rows, records).iloc[:, 0] if len(y) == len(rows) else y
    if isinstance(y, Mapping):
        return _from_mapping(y, rows, records)
    if isinstance(y, pd.DataFrame):
        return _paired(y, rows, records)
    values = np.asarray(y)
    if values.ndim < 2:
        values = values.reshape((1, -1) if len(rows) == 1 else (-1, 1))
    if all(isinstance(name, Integral) for name in outputs) and values.shape[1] > max(outputs):
        return pd.DataFrame(values)
    for names in (outputs, positional):
        if values.ndim == 2 and values.shape[1] == len(names):
            return pd.DataFrame(values, columns=names)
    raise ValueError(f"y has shape {values.shape}, but the outputs are {list(outputs)}.")


def _from_mapping(y: Mapping, rows: pd.DataFrame, records: Records) -> pd.DataFrame:
    columns = {name: as_pandas(values) for name, values in y.items()}
    columns = {name: pd.Series(v) if isinstance(v, Mapping) else v for name, v in columns.items()}
    if not any(map(np.ndim, columns.values())):
        return pd.DataFrame([columns])
    indexes = [values.index for values in columns.values() if isinstance(values, pd.Series)]
    if len(indexes) in (0, len(columns)) and all(index.equals(indexes[0]) for index in indexes):
        return _paired(pd.DataFrame(columns), rows, records, labelled=bool(indexes))
    return pd.DataFrame(
        {
            name: _paired(values.to_frame(0), rows, records)[0].to_numpy()
            if isinstance(values, pd.Series)
            else values
            for name, values in columns.items()
        }
    )


def _paired(
    y: pd.DataFrame, rows: pd.DataFrame, records: Records, labelled: bool = True
) -> pd.DataFrame:
    """`y` in the order of `rows`: by the ids or inputs that it repeats, or else by label."""
    if len(y) != len(rows):
        raise ValueError(f"X has {len(rows)} rows but y has {len(y)}.")
    repeated = [name for name in records.pool.columns if name in y and name in rows]
    repeated = [name for name in repeated if name not in records.results.columns]
    for names in ([name for name in repeated if name in records.keys.ids], repeated):
        order = label_order(_as_labels(rows[names]), _as_labels(y[names])) if names else None
        if order is not None and _as_labels(rows[names]).is_unique:
            return y.iloc[order]
    return y.iloc[_order_by_label(y.index, rows, records)] if labelled else y


def _order_by_label(index: pd.Index, rows: pd.DataFrame, records: Records) -> np.ndarray:
    in_order = np.arange(len(rows))
    if index.equals(rows.index):
        return in_order
    # Rows that have lost their labels still have those that the campaign gave them.
    known = records.labels_of(rows)
    own = [rows.index] if known is None or not is_unlabelled(rows.index) else []
    ids = [pd.Index(rows[name]) for name in records.keys.ids if name in rows]
    names = [*own, *([] if known is None or is_unlabelled(index) else [known]), *ids]
    orders = [order for order in (label_order(n, index) for n in names) if order is not None]
    if is_unlabelled(index):
        orders.append(in_order)
    if any((order != orders[0]).any() for order in orders):
        raise ValueError(
            "The results could be paired with the rows in two ways: they have the rows' labels, "
            f"but in another order, and these may be only positions. {_REMEDY}"
        )
    if orders:
        return orders[0]
    theirs = known if known is not None and is_unlabelled(rows.index) else rows.index
    if not is_unlabelled(theirs) or known is not None:
        elsewhere = index.isin(theirs) | index.isin(records.labels)
        if index.nlevels == theirs.nlevels and elsewhere.any():
            raise ValueError(
                f"The results are labelled {index[:8].tolist()}, but the rows are "
                f"{theirs[:8].tolist()}. {_REMEDY}"
            )
    return in_order


def _without_inputs(y: pd.DataFrame, rows: pd.DataFrame, records: Records) -> pd.DataFrame:
    """Drop the columns that repeat the rows' own, which they must not contradict."""
    inputs = [name for name in records.pool.columns if isinstance(name, str) and name in y]
    inputs = [name for name in inputs if name not in records.results.columns]
    for name in (name for name in inputs if name in rows and len(y) == len(rows)):
        if not _as_labels(y[[name]]).equals(_as_labels(rows[[name]])):
            raise ValueError(
                f"{name!r} is a column of the candidates, and the results give it other values "
                "than the rows do. Put what was really run in the rows, and leave it out of the "
                "results."
            )
    return y.drop(columns=inputs)


def _as_labels(table: pd.DataFrame) -> pd.Index:
    def text(cell: object) -> str:
        return (
            ""
            if pd.isna(cell)
            else f"{cell:.12g}"
            if isinstance(cell, float)
            else cells.label(cell)
        )

    return pd.Index(["\x1f".join(map(text, row)) for row in table.to_numpy(object)], dtype=object)

"""Stream a file of candidates as a model needs it, and lay predictions beside them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxpi.cli.table import TableFile, find_column
from jaxpi.model.encoding import Column
from jaxpi.model.estimator import ForestRegressor, state_of
from jaxpi.uncertainty.prediction import Prediction


def input_columns(model: ForestRegressor) -> list[Column]:
    return [column for column in state_of(model).encoding.columns if not column.ignored]


def stream(file: TableFile, model: ForestRegressor) -> Iterator[pd.DataFrame]:
    """Chunks whose inputs have the model's names and types. Other columns are carried as read."""
    inputs = input_columns(model)
    if not state_of(model).encoding.named:
        raise ValueError("This model was fitted on an array. Fit it on a table with column names.")
    present = set(file.columns)
    found = [
        c.name if c.name in present else find_column(str(c.name), file.columns, file.name)
        for c in inputs
    ]
    numeric = [
        str(name) for name, column in zip(found, inputs, strict=True) if column.categories is None
    ]
    renamed = {
        name: column.name for name, column in zip(found, inputs, strict=True) if name != column.name
    }
    rows = 0
    for chunk in file.chunks(numeric):
        rows += len(chunk)
        if len(chunk):
            yield chunk.rename(columns=renamed) if renamed else chunk
    if not rows:
        raise ValueError(f"{file.name} has a header but no candidates.")


def with_predictions(
    rows: pd.DataFrame,
    model: ForestRegressor,
    prediction: Prediction,
    level: float,
    scores: dict[str, Any],
    brief: bool,
) -> pd.DataFrame:
    """The row number, the candidate's columns, each output's mean and interval, and the scores.

    `brief` is for a terminal: it leaves the inputs out if there are many.
    """
    inputs = [column.name for column in input_columns(model)]
    carried = [name for name in rows.columns if name not in set(inputs)]
    shown = carried[:4] + (inputs if len(inputs) <= 6 else []) if brief else carried + inputs
    added: dict[str, Any] = {}
    low, high = prediction.interval(level)
    for output, name in enumerate(model.output_names_ or range(model.n_outputs_)):
        mean, ends = np.asarray(prediction.mean)[:, output], (low[:, output], high[:, output])
        if brief:
            added[f"{name} ({100 * level:g}% interval)"] = [
                f"{m:.4g} ({a:.4g} to {b:.4g})" for m, a, b in zip(mean, *ends, strict=True)
            ]
        else:
            added |= {f"{name} mean": mean, f"{name} low": ends[0], f"{name} high": ends[1]}
    added |= scores
    own = rows[shown].rename(columns={name: f"{name} (given)" for name in ["row", *added]})
    return pd.concat(
        [pd.DataFrame({"row": rows.index}), own.reset_index(drop=True), pd.DataFrame(added)], axis=1
    )

"""Lay predictions beside the candidates that they are for."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import ArrayLike

from jaxpi.distribution.prediction import Prediction

# More than this are computed descriptors, not settings that someone dials in.
MOST_INPUTS_SHOWN = 40
_MOST_CARRIED_SHOWN = 8


def with_predictions(
    rows: pd.DataFrame,
    inputs: Sequence[Hashable],
    prediction: Prediction,
    level: float,
    scores: Mapping[str, ArrayLike],
    brief: bool,
    known: Sequence[Hashable] = (),
) -> pd.DataFrame:
    """The row number, the candidate's columns, each output's mean and interval, and the scores.

    `brief` is for a terminal. It joins each mean with its interval, and rounds no setting.
    The `known` objectives are inputs, which a file repeats as it would any output.
    """
    carried = [name for name in rows.columns if name not in set(inputs)]
    if brief:
        carried = [name for name in carried if rows[name].notna().any()][:_MOST_CARRIED_SHOWN]
        inputs = inputs if len(inputs) <= MOST_INPUTS_SHOWN else known
    added: dict[Hashable, object] = {}
    low, high = prediction.interval(level)
    for output, name in enumerate(prediction.output_names or range(low.shape[1])):
        mean, ends = np.asarray(prediction.mean)[:, output], (low[:, output], high[:, output])
        if brief:
            added[f"{name} ({100 * level:g}% interval)"] = [
                f"{m:.4g} ({a:.4g} to {b:.4g})" for m, a, b in zip(mean, *ends, strict=True)
            ]
        else:
            added |= {f"{name} mean": mean, f"{name} low": ends[0], f"{name} high": ends[1]}
    if not brief:
        added |= {
            f"{n} {part}": rows[n].to_numpy() for n in known for part in ("mean", "low", "high")
        }
    added.update(scores.items())
    own = rows[[*carried, *inputs]].rename(columns={n: f"{n} (given)" for n in ["row", *added]})
    if brief:
        own = own.map(lambda c: f"{c:.12g}" if isinstance(c, float) else c, na_action="ignore")
    return pd.concat(
        [pd.DataFrame({"row": rows.index}), own.reset_index(drop=True), pd.DataFrame(added)], axis=1
    )

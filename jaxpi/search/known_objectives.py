"""An objective that is an input too, as a price is, is read off each candidate.

It is kept out of the model. Being predicted almost exactly, it would narrow the other outputs'
intervals through the calibration that they share.
"""

from collections.abc import Callable, Hashable
from typing import cast

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxpi.base.precision import namespace_of
from jaxpi.distribution.covariance import SMALLEST_STD
from jaxpi.distribution.prediction import Prediction
from jaxpi.distribution.tails import Tails
from jaxpi.distribution.warp import NO_WARP, Warp
from jaxpi.distribution.warped_prediction import WarpedPrediction
from jaxpi.runtime.predictor import Predictor
from jaxpi.search.aim import Aim
from jaxpi.search.rankers import FunctionRanker, InputReader
from jaxpi.search.standings import Standings
from jaxpi.tables import cells
from jaxpi.tables.encoding import Encoding
from jaxpi.tables.intake import Table

_LEAST_SHARE_KNOWN = 0.8


def is_known(column: pd.Series, share_filled: float) -> bool:
    """Whether the candidates have an objective beforehand. One value for all is a placeholder."""
    return share_filled >= _LEAST_SHARE_KNOWN and column.nunique() > 1


def known_objectives(
    aim: Aim, X: pd.DataFrame, y: pd.DataFrame, encoding: Encoding
) -> tuple[Hashable, ...]:
    """The objectives that repeat a numeric input; none, if that would leave nothing to predict."""
    numeric = {column.name for column in encoding.used if column.categories is None}
    known = tuple(
        name
        for name in aim.maximize + aim.minimize
        if name in numeric and y[name].count() and repeats_input(y, X, name)
    )
    return known if len(known) < len(aim.outputs) else ()


def repeats_input(results: pd.DataFrame, rows: pd.DataFrame, name: Hashable) -> bool:
    """Whether an output says nothing that the input of the same name does not."""
    if not (isinstance(name, str) and name in rows):
        return False
    given, values = _numbers(rows[name]), results[name].to_numpy(float)
    return np.array_equal(values[~np.isnan(values)], given[~np.isnan(values)])


def with_readings(results: pd.DataFrame, rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The results, with those `names` read off the rows, and blank where all else is.

    Such an objective needs no telling, but must not hide a failure.
    """
    others = results.drop(columns=names, errors="ignore")
    if others.empty:
        return results
    worked = others.notna().any(axis=1).to_numpy()
    read = (n for n in names if n in rows and (n not in results or repeats_input(results, rows, n)))
    return results.assign(**{n: np.where(worked, cells.numbers(rows[n]), np.nan) for n in read})


def _numbers(column: pd.Series) -> np.ndarray:
    return cells.numbers(pd.to_numeric(column, "coerce") if cells.is_text(column) else column)


class Readings:
    """The candidates' known objectives. A blank counts as the worst of those `measured`."""

    def __init__(self, predictor: Predictor, aim: Aim, measured: pd.DataFrame) -> None:
        encoding, scaling = predictor.encoding, predictor.surrogate.scaling
        inputs = [column.name for column in encoding.columns]
        self._predictor, self._names = predictor, tuple(measured.columns)
        self._columns = np.searchsorted(
            encoding.source_column, [inputs.index(name) for name in self._names]
        )
        self._scaling = jax.tree.map(lambda array: np.asarray(array)[self._columns], scaling)
        maximised = [name in aim.maximize for name in self._names]
        self._worst = np.where(maximised, measured.min(), measured.max())
        size = np.where(self._worst, abs(self._worst), 1)
        self._std = SMALLEST_STD * np.where(measured.nunique() > 1, measured.std(), size)

    def as_read(self, table: pd.DataFrame) -> pd.DataFrame:
        """Results, rounded as a candidate's inputs are, so that a tie stays one."""
        table, names = table.copy(), list(self._names)
        table[names] = self._unscaled(self._scaling.apply(table[names].to_numpy(float)), float)
        return table

    def of(self, table: Table) -> dict[Hashable, np.ndarray]:
        """What the ranker reads off these candidates."""
        frame = pd.DataFrame(table)
        given = pd.DataFrame({name: _numbers(frame[name]) for name in self._names})
        values = self.as_read(given).to_numpy()
        return dict(
            zip(self._names, np.where(np.isnan(values), self._worst, values).T, strict=True)
        )

    def ranker(self, acquisition: Callable[[Prediction], Array]) -> FunctionRanker:
        """For an acquisition of the model's outputs, followed by the known ones."""
        fits_float32 = not len(self._scaling.changed_columns())
        reader = InputReader(self._columns, self._beside)
        return FunctionRanker(self._predictor, acquisition, fits_float32, reader=reader)

    def _unscaled(self, inputs: Array | np.ndarray, dtype: type | np.dtype) -> Array:
        offset, exponent = np.asarray(self._scaling.offset), np.asarray(self._scaling.exponent)
        return cast(Array, (inputs.astype(dtype) + offset[None]) * np.ldexp(1.0, -exponent)[None])

    def _beside(self, prediction: Prediction, inputs: Array) -> Prediction:
        latent, tails, warp = prediction.latent, prediction.tails, prediction.warp
        xp, added = namespace_of(latent.mean), len(self._names)
        values = self._unscaled(inputs, latent.mean.dtype)
        names = (*(prediction.output_names or ()), *self._names)
        identity = np.eye(len(names))[None]
        corr = xp.pad(latent.corr, ((0, 0), (0, added), (0, added)))
        joined = Prediction(
            xp.hstack([latent.mean, xp.where(xp.isnan(values), self._worst[None], values)]),
            xp.hstack([latent.std, xp.broadcast_to(self._std, values.shape)]),
            xp.where(identity > 0, 1, corr),
            tails
            and Tails(tails.df, *cast(tuple[Array, Array], (np.nan * identity[0, :1], identity))),
            names,
        )
        if warp is None:
            return joined
        parts = zip(warp, NO_WARP, strict=True)
        return WarpedPrediction(
            joined, Warp._make(a if a is None else np.append(a, [b] * added) for a, b in parts)
        )


def spent_objective(aim: Aim, standings: Standings, chosen: Table) -> list[str]:
    """A sentence, if the only objective is known and none of the `chosen` rows improves on it."""
    to_beat, objectives = standings.to_beat, aim.maximize + aim.minimize
    if len(objectives) != 1 or objectives[0] not in standings.known:
        return []
    (name,), (sign,) = objectives, aim.signs
    best = to_beat[name].to_numpy()[aim.best_rows(to_beat.to_numpy(float), tuple(to_beat.columns))]
    values = _numbers(pd.DataFrame(chosen)[name])
    if not len(best) or (sign * values > sign * best[0]).any():
        return []
    return [
        f"The best result has {name!r} at {best[0]:g}, and these proposals cannot beat that. No "
        "candidate was found that could."
    ]

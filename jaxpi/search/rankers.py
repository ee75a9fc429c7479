"""The ways in which `screen` scores a chunk."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, cast

import jax
import numpy as np
import numpy.typing as npt
from jaxtyping import Array, Float

from jaxpi import acquisition as provided
from jaxpi.acquisition.goals import Box, Goals
from jaxpi.acquisition.improvement import ceiling_of
from jaxpi.acquisition.thompson import Thompson, draw_noise, sample_tile, thompson_weights
from jaxpi.base.precision import float64_now
from jaxpi.base.tiling import Strategy
from jaxpi.calibration.calibration import Calibration, Estimate, as_prediction
from jaxpi.calibration.spread import Spread
from jaxpi.calibration.standard_units import fits_float32, in_own_units, standardised
from jaxpi.calibration.surrogate import estimate_tile
from jaxpi.distribution.densities import outcomes
from jaxpi.distribution.prediction import Prediction
from jaxpi.distribution.rowwise import over_rows
from jaxpi.members.ensemble import Ensemble, Tile
from jaxpi.runtime.chances import (
    Bounded,
    Chances,
    Evaluated,
    rough_chance,
    second_ceiling,
    with_ceiling,
)
from jaxpi.runtime.engine import Engine, on_accelerator
from jaxpi.runtime.predictor import Predictor
from jaxpi.runtime.threads import in_background
from jaxpi.search.leaders import estimate_of
from jaxpi.search.sifting import Bar, Survivors, Tiles, sift, sift_on_host
from jaxpi.tables.lazy_rows import Rows

Acquisition = Callable[[Prediction], npt.ArrayLike] | Thompson
RoughScores = Callable[[Rows, int], np.ndarray]
"""A quick guess at the order of a table's rows, given the table and its first row's number."""

_CPU_BATCH, _ACCELERATOR_BATCH = 128, 1024
_MOST_ROWS_TO_SCORE_ON_THE_HOST = 2048
# They take about as long as compiling the second ceiling, which few searches would repay.
_BATCHES_BEFORE_REFINING = 256

_Program = tuple[object, ...]
_compiled_ahead: set[_Program] = set()
_batches_integrated = collections.Counter[_Program]()


class Ranker(Protocol):
    """One pass over candidates. Only the ranker reads the tiles that its engine gives."""

    predictor: Predictor
    engine: Engine[Any]

    def survivors(
        self, tiles: list[Any], length: int, bar: Bar, alone: bool
    ) -> Iterator[Survivors]:
        """Of a chunk's first `length` rows, at least all that beat the bar, in their own units.

        `alone` says that no chunk came before.
        """

    def rough(self) -> RoughScores | None:
        """None if a draft of the model would say nothing of the scores."""

    def compiling_ahead(self) -> AbstractContextManager[object]:
        """In the block, a spare core may compile what will score the survivors."""


class GoalRanker:
    """The log probability of the goals, integrated only where its ceiling could reach the top."""

    def __init__(self, predictor: Predictor, box: Box) -> None:
        self.predictor, self._box = predictor, box
        self._chances = Chances(predictor.calibration, box)
        self.engine = predictor.engine(with_ceiling, self._chances.terms)
        shapes = _batch_rows(self.engine), predictor.n_outputs, len(box.outputs)
        self._program = (*shapes, jax.tree.structure(self._chances.terms))

    def survivors(
        self, tiles: list[Bounded[Spread]], length: int, bar: Bar, alone: bool
    ) -> Iterator[Survivors]:
        # With one goal, the first ceiling is already close.
        refine = self._refine if len(self._box.outputs) > 1 else None
        for found in _sifted(self.engine, tiles, length, bar, self._integrate, refine):
            yield found._replace(estimate=in_own_units(self.predictor.calibration, found.estimate))

    def rough(self) -> RoughScores:
        outputs, places = np.unique(self._box.outputs, return_inverse=True)
        draft = self.predictor.draft(outputs)
        box = dataclasses.replace(self._box, outputs=cast(Array, places.astype(np.int32)))
        engine = draft.engine(rough_chance, Chances(draft.calibration, box).terms)
        engine.feed = self.engine.feed
        return lambda table, first_row: np.asarray(engine.collect(table, first_row))

    def compiling_ahead(self) -> AbstractContextManager[object]:
        if self._program in _compiled_ahead or _batches_integrated[self._program]:
            return nullcontext()
        _compiled_ahead.add(self._program)
        rows, outputs = _batch_rows(self.engine), self.predictor.n_outputs

        def integrate_anything() -> None:
            cov = np.tile(np.eye(outputs, dtype=np.float32), (rows, 1, 1))
            jackknife = cov if self.predictor.calibration.correlation == "jackknife" else None
            with self.engine.running_on(self.engine.devices[0]):
                self._chances.integrate(Spread._make([cov[:, 0], cov, jackknife]))

        return in_background(integrate_anything, self.predictor.n_jobs)

    def _integrate(self, tile: Bounded[Spread]) -> Evaluated:
        _batches_integrated[self._program] += 1
        return self._chances.integrate(tile.unscored)

    def _refine(self, tile: Bounded[Spread]) -> Array:
        if _batches_integrated[self._program] < _BATCHES_BEFORE_REFINING:
            return tile.figure
        return cast(Array, second_ceiling(tile.unscored, self._chances.terms))


class _DrawTerms(NamedTuple):
    calibration: Calibration
    noise: Float[Array, "sources 1"] | None = None
    columns: np.ndarray | None = None


class InputReader(NamedTuple):
    """Columns of the encoded inputs, and what adds their values to a prediction."""

    columns: np.ndarray
    added: Callable[[Prediction, Array], Prediction]


@dataclass
class FunctionRanker:
    """A function of the prediction, with what any `reader` adds, or with a draw by its `noise`.

    One that is `pure_jax` runs on the device, if the outputs' units allow. Any other is given
    float64 NumPy arrays, with x64 on. On the device, one that has a ceiling scores only the rows
    that could reach the top.
    """

    predictor: Predictor
    function: Callable[..., npt.ArrayLike]
    pure_jax: bool
    noise: Array | None = None
    reader: InputReader | None = None

    def __post_init__(self) -> None:
        own = self.predictor.calibration
        self._standardised = on_accelerator() and not (self.pure_jax and fits_float32(own))
        columns = None if self.reader is None else self.reader.columns
        terms = _DrawTerms(standardised(own) if self._standardised else own, self.noise, columns)
        self._ceiling = ceiling_of(self.function)
        self.engine = self.predictor.engine(_with_any_draw, terms)

    def survivors(
        self, tiles: list[Evaluated], length: int, bar: Bar, alone: bool
    ) -> Iterator[Survivors]:
        # A short table would waste most of a tile's time on padding.
        short = alone and length <= _MOST_ROWS_TO_SCORE_ON_THE_HOST and not self.engine.accelerator
        if self.pure_jax and not self._standardised and not short:
            for found in self._on_device(tiles, length, bar):
                yield found._replace(
                    estimate=jax.tree.map(lambda a: a.astype(float), found.estimate)
                )
        else:
            estimate, scores = self._on_host(tiles, length)
            rows = np.flatnonzero(~(scores <= bar.height))
            bar.add(scores[rows])
            yield Survivors(rows, scores[rows], estimate_of(estimate, rows))

    def rough(self) -> RoughScores | None:
        # A race would integrate every row's draft, which is the work that a ceiling spares.
        if self.noise is not None or self._ceiling:
            return None
        draft = dataclasses.replace(self, predictor=self.predictor.draft())
        draft.engine.feed = self.engine.feed
        return functools.partial(draft.engine.collect_with, draft._scores)

    def compiling_ahead(self) -> AbstractContextManager[object]:
        # The function may be the user's own, so it sees only real candidates.
        return nullcontext()

    def _scores(self, evaluated: Evaluated) -> np.ndarray:
        if self.pure_jax and not self._standardised:
            return np.asarray(self._call(evaluated))
        return self._on_host([evaluated], len(evaluated.estimate.mean))[1]

    def _on_device(self, tiles: list[Evaluated], length: int, bar: Bar) -> Iterator[Survivors]:
        def scored(tile: Evaluated) -> Evaluated:
            return Evaluated(tile.estimate, cast(Array, self._call(tile)))

        if self._ceiling is None:
            return _sifted(self.engine, list(map(scored, tiles)), length, bar, lambda tile: tile)
        capped = [Bounded(tile, cast(Array, self._call(tile, self._ceiling))) for tile in tiles]
        return _sifted(self.engine, capped, length, bar, lambda tile: scored(tile.unscored))

    def _on_host(self, tiles: list[Evaluated], rows: int) -> tuple[Estimate, np.ndarray]:
        estimate, draw = jax.tree.map(lambda *a: np.concatenate(a)[:rows], *jax.device_get(tiles))
        if self._standardised:
            estimate = in_own_units(self.predictor.calibration, estimate)
        # A function that works in place must not change the predictions that are returned.
        lent = estimate if self.pure_jax else jax.tree.map(np.copy, estimate)
        with float64_now():
            scores = np.asarray(self._call(Evaluated(lent, draw)), float)
        if scores.shape not in ((rows,), (rows, 1)):
            raise ValueError(
                f"The acquisition must return one score for each of the {rows} rows; "
                f"it returned shape {scores.shape}."
            )
        return estimate, scores.reshape(rows)

    def _call(
        self, evaluated: Evaluated, function: Callable[..., npt.ArrayLike] | None = None
    ) -> npt.ArrayLike:
        function = function or self.function
        prediction = as_prediction(self.predictor.calibration, evaluated.estimate)
        if evaluated.figure is None:
            return function(prediction)
        if self.reader is not None:
            return function(self.reader.added(prediction, evaluated.figure))
        return function(prediction, evaluated.figure)


def make_ranker(
    predictor: Predictor, goals: Goals | Acquisition | None, acquisition: Acquisition | None
) -> Ranker:
    if callable(goals) and acquisition is None:
        goals, acquisition = None, goals
    if (goals is None) == (acquisition is None):
        raise ValueError("Give either goals or an acquisition to rank the candidates by.")
    if goals is not None:
        return GoalRanker(predictor, predictor.box(cast(Goals, goals)))
    if isinstance(acquisition, Thompson):
        return _thompson_ranker(predictor, acquisition)
    if not callable(acquisition):
        raise TypeError(f"acquisition must be a function of a Prediction; got {acquisition!r}.")
    return FunctionRanker(predictor, acquisition, _is_provided(acquisition))


def _is_provided(function: object) -> bool:
    while isinstance(function, functools.partial):
        function = function.func
    # The paper's sampling numbers its rows within each call, so its draws follow the chunks.
    names = set(provided.__all__) - {"sampled_probability"}
    return any(function is getattr(provided, name) for name in names)


def _thompson_ranker(predictor: Predictor, thompson: Thompson) -> Ranker:
    ensemble, calibration = predictor.surrogate.ensemble, predictor.calibration
    noise = draw_noise(ensemble, calibration, thompson.key, 1)
    weights = thompson_weights(thompson, calibration)

    def score(prediction: Prediction, deviation: Array) -> Array:
        return over_rows(_drawn_objective, prediction, [deviation], [weights])

    return FunctionRanker(predictor, score, pure_jax=True, noise=noise)


def _sifted(
    engine: Engine,
    tiles: list[Tiles],
    length: int,
    bar: Bar,
    score: Callable[[Tiles], Evaluated],
    refine: Callable[[Tiles], Array] | None = None,
) -> Iterator[Survivors]:
    size, rows = _batch_rows(engine), len(cast(Array, tiles[0].figure))
    if len(tiles) == 1 and rows < engine.tile_rows and not engine.accelerator:
        return sift_on_host(tiles[0], length, bar, score, size)
    if len(tiles) > 1:
        # A short chunk is filled up with repeats, so that it needs no program of its own.
        tiles = tiles + tiles[-1:] * (engine.most_tiles - len(tiles))
    return sift(tiles, length, bar, score, size, refine)


def _batch_rows(engine: Engine) -> int:
    return _ACCELERATOR_BATCH if engine.accelerator else _CPU_BATCH


def _drawn_objective(prediction: Prediction, deviation: Array, weights: Array) -> Array:
    return (outcomes(prediction, deviation[:, None])[:, 0] * weights[None]).sum(axis=1)


def _with_any_draw(ensemble: Ensemble, terms: _DrawTerms, x: Tile, strategy: Strategy) -> Evaluated:
    if terms.noise is None:
        inputs = None if terms.columns is None else x[:, terms.columns]
        return Evaluated(estimate_tile(ensemble, terms.calibration, x, strategy), inputs)
    prediction, deviations = sample_tile(ensemble, terms.calibration, terms.noise, x, strategy)
    latent = prediction.latent
    return Evaluated(Estimate(latent.mean, latent.std, latent.corr), deviations[:, :, 0])

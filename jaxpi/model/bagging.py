"""Draw the bags and train a scikit-learn tree on each."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from numbers import Integral

import numpy as np
import sklearn
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils import Tags

from jaxpi.model.settings import Settings
from jaxpi.model.tree_nodes import Structure, Trees, impurity_importances, read_trees
from jaxpi.runtime.threads import map_on_threads, thread_count
from jaxpi.tables import scaling

# With fewer to search at a split, a tree's time goes to Python, which threads cannot share.
_FEWEST_CELLS_FOR_THREADS = 1_000


def draw_bags(
    unit_of_row: np.ndarray, measured: np.ndarray, n_trees: int, rng: np.random.Generator
) -> np.ndarray:
    """How often each bag holds each row: N draws with replacement of the N rows or groups.

    A bag with no measured value of some output could not predict it, and is drawn again.
    """
    n_units = int(unit_of_row.max()) + 1
    inbag = np.empty((n_trees, len(unit_of_row)), np.int32)
    complete = measured.all()
    for bag in inbag:
        for _ in range(10_000):
            bag[:] = np.bincount(rng.integers(n_units, size=n_units), minlength=n_units)[
                unit_of_row
            ]
            if complete or measured[bag > 0].any(axis=0).all():
                break
        else:
            raise ValueError(
                "Too many outputs are measured in too few rows or groups to draw a bag."
            )
    return inbag


def grow_trees(
    x: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    inbag: np.ndarray,
    settings: Settings,
    seeds: np.ndarray,
) -> tuple[Trees, np.ndarray]:
    """Train on float32 inputs and standardised outputs. Returns the trees and importances."""
    lifted, gain = _lifted(x)
    structures, values = zip(*_grow_all(lifted, y, weights, inbag, settings, seeds), strict=True)
    trees = read_trees(structures, values)
    trees = dataclasses.replace(trees, threshold=trees.threshold / gain[trees.feature])
    return trees, impurity_importances(trees, structures, x.shape[1])


def trial_predictions(
    x: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    inbag: np.ndarray,
    settings: Settings,
    seeds: np.ndarray,
) -> np.ndarray:
    """What such trees say of their own rows: (rows, trees, outputs). Nothing is compiled."""
    lifted, _ = _lifted(x)
    grown = _grow_all(lifted, y, weights, inbag, settings, seeds)
    return np.stack([values[tree.apply(lifted)] for tree, values in grown], axis=1)


def _lifted(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    gain = scaling.training_gain(x)
    return np.asfortranarray(x * gain, dtype=np.float32), gain


def _grow_all(
    x: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    inbag: np.ndarray,
    settings: Settings,
    seeds: np.ndarray,
) -> list[tuple[Structure, np.ndarray]]:
    if np.isnan(y).any():
        grow = partial(_grow_on_blanks, y)
    else:
        offset, unit = scaling.output_units(y)
        grow = partial(_grow, scaling.standardise(y, offset, unit), offset, unit)

    def grow_share(bags: Sequence[int]) -> list[tuple[Structure, np.ndarray]]:
        trainer = _Trainer(x, settings)
        grown = []
        with sklearn.config_context(skip_parameter_validation=True, assume_finite=True):
            for bag in bags:
                trainer.random.seed(seeds[bag])
                grown.append(grow(trainer, inbag[bag] * weights))
        return grown

    searched = len(x) * _features_tried(settings, x.shape[1])
    threads = thread_count(settings.n_jobs) if searched >= _FEWEST_CELLS_FOR_THREADS else 1
    threads = min(threads, len(inbag))
    shares = [share.tolist() for share in np.array_split(np.arange(len(inbag)), threads)]
    grown = map_on_threads(grow_share, shares, threads, compiled=True)
    return [tree for share in grown for tree in share]


def _features_tried(settings: Settings, features: int) -> int:
    """At each split; all of them where the setting is not a count."""
    asked = settings.max_features
    return min(int(asked), features) if isinstance(asked, Integral) else features


class _Tree(DecisionTreeRegressor):
    """Builds its tags once. scikit-learn asks for them several times in each fit."""

    def __sklearn_tags__(self) -> Tags:
        if "_tags" not in vars(self):
            self._tags = super().__sklearn_tags__()
        return self._tags


class _Trainer:
    """Fits one tree after another on the same inputs, which it checks only once."""

    def __init__(self, x: np.ndarray, settings: Settings) -> None:
        self.x = x
        # Seeding a generator again is much cheaper than making a new one.
        self.random = np.random.RandomState(0)
        asked = settings.max_features
        self._tree = _Tree(
            splitter=settings.splitter,
            max_features=min(int(asked), x.shape[1]) if isinstance(asked, Integral) else asked,
            min_samples_leaf=settings.min_samples_leaf,
            max_depth=settings.max_depth,
            random_state=self.random,
        )
        # scikit-learn only looks for NaN when it checks its input.
        self.has_missing = bool(np.isnan(x).any())

    def fit(self, y: np.ndarray, weights: np.ndarray) -> Structure:
        return self._tree.fit(self.x, y, sample_weight=weights, check_input=self.has_missing).tree_


def _grow(
    standardised: np.ndarray,
    offset: np.ndarray,
    unit: np.ndarray,
    trainer: _Trainer,
    weights: np.ndarray,
) -> tuple[Structure, np.ndarray]:
    tree = trainer.fit(standardised, weights)
    return tree, offset + unit * tree.value[:, :, 0]


def _grow_on_blanks(
    y: np.ndarray, trainer: _Trainer, weights: np.ndarray
) -> tuple[Structure, np.ndarray]:
    """Fill each output's blanks from a tree of its own, then grow one tree for all outputs.

    Everything here, the units included, comes from this bag alone, so no value can reach its own
    out-of-bag prediction.
    """
    y = np.where(weights[:, None] > 0, y, np.nan)
    measured = ~np.isnan(y)
    offset, unit = scaling.output_units(y)
    filled = np.where(measured, scaling.standardise(y, offset, unit), 0)
    for output in range(y.shape[1]):
        blank = (weights > 0) & ~measured[:, output]
        if blank.any():
            filler = trainer.fit(filled[:, output], weights * measured[:, output])
            filled[blank, output] = filler.predict(trainer.x[blank]).ravel()
    tree = trainer.fit(filled, weights)

    # A leaf that holds measured values predicts their mean alone.
    leaf, values = tree.apply(trainer.x), tree.value[:, :, 0].copy()
    for output in range(y.shape[1]):
        counted = weights * measured[:, output]
        total = np.bincount(leaf, counted, tree.node_count)
        sums = np.bincount(leaf, counted * filled[:, output], tree.node_count)
        np.divide(sums, total, out=values[:, output], where=total > 0)
    return tree, offset + unit * values

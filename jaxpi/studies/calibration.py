"""Compare calibrations over many random splits."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from jaxpi.base.checks import check_choice, check_count, checked_level
from jaxpi.base.foreign import as_pandas
from jaxpi.base.types import Data, Seed
from jaxpi.calibration.calibration import CALIBRATIONS
from jaxpi.calibration.correlations import CORRELATIONS
from jaxpi.model.estimator import ForestRegressor
from jaxpi.model.report import JOINT
from jaxpi.model.settings import Settings
from jaxpi.runtime.progress import progress_bar
from jaxpi.runtime.seeds import generator
from jaxpi.studies.datasets import load_table
from jaxpi.studies.trials import JACKKNIFE, Split, run_forest, score_trials
from jaxpi.tables.alignment import aligned
from jaxpi.tables.chunks import rows_of
from jaxpi.tables.intake import as_table
from jaxpi.tables.targets import read_groups, read_targets

Problem = str | Sequence[Data] | Callable[..., tuple[Data, Data]]

SplitMaker = Callable[[int, np.random.Generator], Split]
"""From the number of training rows and a generator."""


def calibration_study(
    problem: Problem,
    methods: Sequence[str] = ("quantile", "student"),
    sizes: Sequence[int] = (32, 64, 128),
    trials: int = 32,
    *,
    test_size: int = 64,
    levels: Sequence[float] = (0.683, 0.95),
    groups: Data | None = None,
    estimator: ForestRegressor | None = None,
    random_state: Seed = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Measure each method on held-out rows, for each training size. A forest serves all methods.

    Args:
        problem: A pair (X, y), the name of a public table, or a function such as `friedman_grosse`
            that takes a row count and `random_state` and returns a pair.
        methods: Each a calibration, optionally with a correlation as in "quantile/independent"; or
            "jackknife", the jackknife's standard deviation taken for a prediction interval.
        sizes: The numbers of training rows to try.
        trials: How many random splits for each.
        test_size: The rows to test on in each split.
        levels: The levels at which coverage and volume are measured.
        groups: A label for each row of a table. Test rows then come from groups not trained on.
        estimator: The forest's settings.
        random_state: A seed.
        progress: Show a bar on standard error. By default, only on a terminal.

    Returns:
        A row for each `method`, `size`, `metric`, `output` and `level` (NaN if it has none), with
        the `mean` over trials and its standard error `se`.

    Examples:
        >>> study = jaxpi.studies.calibration_study((X, y), ["quantile"], [32], 2, test_size=32)
        >>> set(study["method"])
        {'quantile'}
    """
    check_count("test_size", test_size)
    split = make_splitter(problem, test_size, groups, max(sizes, default=0))
    return run_study(
        split,
        methods,
        sizes,
        trials,
        test_size,
        levels=levels,
        estimator=estimator,
        random_state=random_state,
        progress=progress,
    )


def run_study(
    split: SplitMaker,
    methods: Sequence[str],
    sizes: Sequence[int],
    trials: int,
    test_size: int,
    *,
    levels: Sequence[float] = (0.683,),
    estimator: ForestRegressor | None = None,
    random_state: Seed = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    parsed = {
        method: _parse_method(method)
        for method in ([methods] if isinstance(methods, str) else methods)
    }
    if not parsed or not len(sizes):
        raise ValueError("Give at least one method and one size.")
    check_count("trials", trials)
    for size in sizes:
        check_count("A size", size, 2)
    levels = tuple(float(checked_level(level)) for level in levels)
    settings = Settings.of(estimator or ForestRegressor())
    jackknife = any(JACKKNIFE in method for method in parsed.values())
    seed = int(generator(random_state).integers(2**63))
    records = []
    with progress_bar(progress, total=len(sizes) * trials, desc="Forests") as advance:
        for size in sizes:
            forests = []
            for trial in range(trials):
                rng = np.random.default_rng([seed, size, trial])
                parts = split(size, rng)
                forests.append(run_forest(settings.seeded(rng), parts, test_size, jackknife))
                advance(1)
            targets = read_targets(parts.y, len(parts.X))
            names = [targets.name(output) for output in range(targets.values.shape[1])]
            for method, pair in parsed.items():
                measures = score_trials(forests, pair, settings.level, levels, settings.smooth)
                records += [(method, size, *row) for row in _summarise(measures, levels, names)]
    columns = ["method", "size", "metric", "output", "level", "mean", "se", "trials"]
    return pd.DataFrame(records, columns=columns)


def _parse_method(method: str) -> tuple[str, str]:
    calibration, _, correlation = str(method).partition("/")
    check_choice("A method", calibration, (*CALIBRATIONS, JACKKNIFE))
    check_choice("A method's correlation", correlation or "bootstrap", CORRELATIONS)
    return calibration, correlation or "bootstrap"


def _summarise(measures: dict, levels: tuple[float, ...], names: list) -> Iterator[tuple]:
    for level, by_name in [
        (np.nan, measures["free"]),
        *zip(levels, measures["levels"], strict=True),
    ]:
        for metric, values in by_name.items():
            table = pd.DataFrame(values, columns=names if values.ndim > 1 else [JOINT])
            for output, column in table.items():
                yield metric, output, level, column.mean(), column.sem(), column.count()


def make_splitter(
    problem: Problem, test_size: int, groups: Data | None = None, largest: int = 0
) -> SplitMaker:
    if callable(problem):
        if groups is not None:
            raise ValueError("groups applies to a table, not to a generated problem.")

        def generate(size: int, rng: np.random.Generator) -> Split:
            X, y = problem(size + test_size, random_state=rng)
            table, outputs = as_table(X), pd.DataFrame(as_pandas(y))
            return Split(table[:size], outputs[:size], None, table[size:], outputs[size:])

        return generate

    if not isinstance(problem, str) and not (
        isinstance(problem, tuple | list) and len(problem) == 2
    ):
        raise TypeError("problem must be a pair (X, y), the name of a public table, or a function.")
    X, y = load_table(problem) if isinstance(problem, str) else problem
    table = as_table(X)
    targets = read_targets(aligned(y, table, "y"), len(table))
    outputs = pd.DataFrame(targets.values, columns=targets.names)
    rows = np.flatnonzero(outputs.notna().any(axis=1))
    group = read_groups(aligned(groups, table, "groups"), len(table))
    if largest + test_size > len(rows):
        raise ValueError(
            f"The table has {len(rows)} measured rows, too few for {largest} to train on and "
            f"{test_size} to test. Lower sizes or test_size."
        )

    def draw(size: int, rng: np.random.Generator) -> Split:
        order = rows[np.argsort(rng.permutation(group.max() + 1)[group[rows]], kind="stable")]
        train = order[:size]
        test = order[~np.isin(group[order], group[train])][:test_size]
        if not len(test):
            raise ValueError(f"{size} training rows leave no whole group to test on.")
        labels = None if groups is None else group[train]
        return Split(
            rows_of(table, train),
            outputs.iloc[train],
            labels,
            rows_of(table, test),
            outputs.iloc[test],
        )

    return draw

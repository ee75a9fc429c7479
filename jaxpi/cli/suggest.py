"""`jaxpi suggest`."""

import argparse
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxpi.acquisition import probability
from jaxpi.cli import writing
from jaxpi.cli.candidates import stream, with_predictions
from jaxpi.cli.goals import read_goals
from jaxpi.cli.main import say
from jaxpi.cli.reading import open_table
from jaxpi.cli.table import find_column, naming
from jaxpi.cli.training import Measurements, read_measurements
from jaxpi.model.estimator import ForestRegressor, state_of
from jaxpi.search.campaign import Campaign
from jaxpi.search.identity import RowKeys
from jaxpi.search.screening import Screening
from jaxpi.search.selection import Aim, choose


def run(options: argparse.Namespace) -> None:
    form = writing.chosen_format(options)
    writing.check_destination(options.out, options.measured, options.candidates, options.pending)
    if not (options.goal or options.maximize or options.minimize):
        raise ValueError('Say what to look for: --goal "name > 1.5", --maximize or --minimize.')
    with (
        open_table(options.measured, options) as table,
        open_table(options.candidates, options) as pool,
    ):
        goals = read_goals(options.goal, table.columns, table.name)
        maximize, minimize = (
            tuple(find_column(name, table.columns, table.name) for name in names)
            for names in (options.maximize, options.minimize)
        )
        aim = Aim(goals or None, maximize, minimize)
        sample = next((chunk for chunk in pool.chunks() if len(chunk)), None)
        if sample is None:
            raise ValueError(f"{pool.name} has a header but no candidates.")
        measurements = read_measurements(
            table, options, [str(name) for name in aim.outputs], sample
        )
        model = measurements.fit(Campaign.default_estimator(), options)
        pending = None
        if options.pending:
            with open_table(options.pending, options) as under_way:
                pending = pd.concat(stream(under_way, model))

        def best_of(candidates: Iterator[pd.DataFrame]) -> Screening:
            jointly = bool(options.batch or options.pending)
            size = options.batch or options.top
            return choose(
                model,
                candidates,
                aim,
                size,
                jointly=jointly,
                pending=pending,
                seed=options.seed,
                progress=None,
            )

        with naming(pool.name):
            found = best_of(_untried(stream(pool, model), model, measurements, pending))
            if not len(found.index):
                say("Every candidate is already measured or pending, so all are ranked.")
                found = best_of(stream(pool, model))

    scores = {}
    if found.log_probability is None:
        scores["expected improvement"] = np.exp(found.score)
    elif maximize or minimize:
        say("No measured row meets the goals yet, so candidates are ranked by their chance to.")
    if goals:
        scores["probability"] = probability(found.prediction, goals)
    results = with_predictions(
        found.rows, model, found.prediction, options.level, scores, form == "table"
    )
    writing.write_results([results], form, options.out)


def _untried(
    chunks: Iterator[pd.DataFrame],
    model: ForestRegressor,
    measurements: Measurements,
    pending: pd.DataFrame | None,
) -> Iterator[pd.DataFrame]:
    """Leave out the candidates whose inputs are those of a measured or pending row."""
    fitted = state_of(model)
    keys = RowKeys(fitted.encoding, fitted.surrogate.scaling)
    tried = np.concatenate([keys.of_inputs(t) for t in (measurements.X, pending) if t is not None])
    skipped = 0
    for chunk in chunks:
        repeats = pd.Index(keys.of_inputs(chunk)).isin(tried)
        skipped += repeats.sum()
        yield chunk[~repeats] if repeats.any() else chunk
    if skipped:
        say(f"Skipped {skipped:,} candidates with the same inputs as a measured or pending row.")

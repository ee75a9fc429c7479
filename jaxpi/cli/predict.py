"""`jaxpi predict`."""

import argparse
from collections.abc import Iterator

import pandas as pd

from jaxpi.acquisition import probability
from jaxpi.cli import writing
from jaxpi.cli.candidates import input_columns, stream, with_predictions
from jaxpi.cli.goals import read_goals
from jaxpi.cli.main import say
from jaxpi.cli.reading import open_table
from jaxpi.cli.table import TableFile, naming
from jaxpi.cli.training import listed
from jaxpi.model.encoding import warn_unseen
from jaxpi.model.estimator import ForestRegressor, state_of
from jaxpi.search.saving import load
from jaxpi.search.screening import progress_bar
from jaxpi.uncertainty.calibration import as_prediction
from jaxpi.uncertainty.surrogate import predict_tile


def run(options: argparse.Namespace) -> None:
    form = writing.chosen_format(options)
    writing.check_destination(options.out, options.model, options.candidates)
    model = load(options.model)
    if not isinstance(model, ForestRegressor):
        raise ValueError(f"{options.model} holds a campaign, not a model.")
    outputs = model.output_names_ or range(model.n_outputs_)
    goals = read_goals(options.goal, outputs, "The model's output")
    with open_table(options.candidates, options) as file:
        inputs = [column.name for column in input_columns(model)]
        say(f"Inputs ({len(inputs)}): {listed(inputs)}")
        say(f"Outputs ({len(outputs)}): {listed(outputs)}")
        carried = [name for name in file.columns if name not in inputs]
        say(f"Ids and other carried columns: {listed(carried)}")
        results = _predictions(file, model, goals, options.level, form == "table")
        writing.write_results(results, form, options.out)


def _predictions(
    file: TableFile, model: ForestRegressor, goals: dict, level: float, brief: bool
) -> Iterator[pd.DataFrame]:
    calibration = model.surrogate_.calibration
    engine = state_of(model).engine(predict_tile, calibration, model.n_jobs)
    with naming(file.name), progress_bar(None, unit=" rows", unit_scale=True) as bar:
        for chunk in stream(file, model):
            prediction = as_prediction(calibration, *engine.collect(chunk))
            scores = {"probability": probability(prediction, goals)} if goals else {}
            bar.update(len(chunk))
            yield with_predictions(chunk, model, prediction, level, scores, brief)
    warn_unseen(engine.unseen)

"""`jaxpi predict`."""

from collections.abc import Iterator

import pandas as pd

from jaxpi.acquisition import probability
from jaxpi.acquisition.goals import Goals
from jaxpi.cli import results
from jaxpi.cli.candidates import Candidates, input_columns
from jaxpi.cli.goal_syntax import read_goals
from jaxpi.cli.messages import listed, say
from jaxpi.cli.options import PredictOptions
from jaxpi.cli.predictions import with_predictions
from jaxpi.cli.sources import opened, say_notes
from jaxpi.model.estimator import ForestRegressor, predictor_of
from jaxpi.runtime.predictor import Predictor
from jaxpi.runtime.progress import progress_bar
from jaxpi.storage.saving import load
from jaxpi.tables.files.table_file import naming


def run(options: PredictOptions) -> None:
    form = results.chosen_format(options)
    results.check_destination(options.out, options.model, options.candidates)
    model = load(options.model)
    if not isinstance(model, ForestRegressor):
        raise ValueError(f"{options.model} holds a campaign, not a model.")
    predictor = predictor_of(model)
    outputs = model.output_names_ or range(model.n_outputs_)
    goals: Goals = read_goals(
        options.goal,
        outputs,
        "The model's output",
        units={},
        extremes=predictor.extremes(),
        counts=predictor.counts(),
    )
    if goals:
        predictor.box(goals)
        goals = predictor.as_scored(goals)
    with opened(options.candidates, options) as file:
        candidates, inputs = Candidates(file), [column.name for column in input_columns(predictor)]
        say(f"Inputs ({len(inputs)}): {listed(inputs)}")
        say(f"Outputs ({len(outputs)}): {listed(outputs)}")
        say(f"Ids and other carried columns: {listed(candidates.carried(predictor))}")
        candidates.require_inputs(predictor)
        chunks = _predictions(candidates, predictor, goals, options.level, form == "table")
        results.write_results(chunks, form, options.out, candidates.ids(inputs))


def _predictions(
    candidates: Candidates, predictor: Predictor, goals: Goals, level: float, brief: bool
) -> Iterator[pd.DataFrame]:
    file = candidates.file
    inputs = [column.name for column in input_columns(predictor)]
    rows = 0
    bar = progress_bar(None, unit=" rows", unit_scale=True)
    with naming(file.name, file.options), bar as advance:
        for chunk, prediction in predictor.predict_each(candidates.stream(predictor)):
            scores = {"probability": probability(prediction, goals)} if goals else {}
            rows += len(chunk)
            advance(len(chunk))
            yield with_predictions(chunk, inputs, prediction, level, scores, brief)
    say_notes(file)
    say(f"Rows: {rows:,} predicted.")

"""`jaxpi demo`: the main job, on the paper's synthetic problem."""

import time

import numpy as np
import pandas as pd

from jaxpi.cli.options import DemoOptions
from jaxpi.cli.predictions import with_predictions
from jaxpi.cli.results import write_results
from jaxpi.model.estimator import ForestRegressor
from jaxpi.search.screening import screen
from jaxpi.studies.datasets import TWO_PHASE_GOALS
from jaxpi.studies.problems import two_phase, two_phase_inputs

_CHUNK = 100_000


def run(options: DemoOptions) -> None:
    rng, total = np.random.default_rng(options.seed), options.candidates
    X, y = two_phase(random_state=rng)
    started = time.perf_counter()
    model = ForestRegressor(random_state=rng).fit(X, y)
    fitted = time.perf_counter()
    print(f"Fitted {model.n_estimators} trees to {len(X)} rows in {fitted - started:.2f} s.")

    candidates = (
        two_phase_inputs(len(rows), rng).set_axis(rows)
        for rows in (range(start, min(start + _CHUNK, total)) for start in range(0, total, _CHUNK))
    )
    best = screen(model, candidates, TWO_PHASE_GOALS)
    print(
        f"Generated and screened {total:,} candidates in {time.perf_counter() - fitted:.2f} s. "
        "Both times include compilation.\nThe most likely to have y > 22 and z > 22:\n"
    )
    table = with_predictions(
        pd.DataFrame(best.rows)[["phase"]],
        ["phase"],
        best.prediction,
        0.683,
        {"probability": best.score},
        True,
    )
    write_results([table], "table", None)

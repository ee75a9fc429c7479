"""`jaxpi check`."""

import argparse
from pathlib import Path

import pandas as pd

from jaxpi.cli import writing
from jaxpi.cli.main import say
from jaxpi.cli.reading import open_table
from jaxpi.cli.training import read_measurements
from jaxpi.model.archive import replacing
from jaxpi.model.estimator import ForestRegressor, state_of
from jaxpi.model.report import LEVELS, out_of_bag_prediction, self_check, verdict

_COMPARED = ("student", "quantile", "likelihood", "constant")
_MOST_OUTPUTS_DRAWN = 8


def run(options: argparse.Namespace) -> None:
    form = writing.chosen_format(options)
    picture = options.plot or f"{Path(options.measured).stem.lstrip('-') or 'table'}-check.png"
    for path in (options.out, picture):
        writing.check_destination(path, options.measured)
    with open_table(options.measured, options) as table:
        measurements = read_measurements(table, options)
    model = measurements.fit(ForestRegressor(calibration="student"), options)

    methods = dict.fromkeys([model.calibration, *_COMPARED])
    reports = {method: self_check(state_of(model), method, model.level) for method in methods}
    tables = {method: report.table for method, report in reports.items()}
    results = pd.concat(tables, names=["calibration", "output"]).reset_index()
    writing.write_results([results], form, options.out)
    say(f"\nWith the {model.calibration} calibration: {verdict(reports[model.calibration])}")
    likeliest = min(tables, key=lambda method: tables[method]["nlpd"].iloc[-1])
    say(f"The {likeliest} calibration fits the held-out rows best (lowest joint NLPD).")
    try:
        _draw(model, tables, picture)
    except ImportError as error:
        if options.plot:
            raise
        say(str(error))


def _draw(model: ForestRegressor, tables: dict[str, pd.DataFrame], path: str) -> None:
    from jaxpi import plot
    from jaxpi.studies.paper.run import panels

    fitted = state_of(model)
    prediction, y = out_of_bag_prediction(fitted)
    outputs = min(model.n_outputs_, _MOST_OUTPUTS_DRAWN)
    figure, axes = panels(2, outputs + 1)
    for output in range(outputs):
        name = fitted.evidence.targets.name(output)
        plot.predicted_vs_observed(prediction, y, name, level=0.95, ax=axes[0, output])
        plot.residuals(((y - prediction.mean) / prediction.std)[:, output], ax=axes[1, output])
    joint = pd.DataFrame({method: table.iloc[-1] for method, table in tables.items()}).T
    for ax, (column, level) in zip(axes[:, -1], LEVELS.items(), strict=True):
        ax.plot(joint.index, joint[column], "o")
        ax.axhline(level, color="0.35", linestyle="--", linewidth=1)
        ax.set(ylabel=f"Held-out rows in the {level:.0%} region", xmargin=0.15)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=120, format=Path(path).suffix[1:] or "png")
    say(f"Drew {path}.")

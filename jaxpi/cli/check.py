"""`jaxpi check`."""

import contextlib
import dataclasses
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from jaxpi import plot
from jaxpi.base.destinations import replacing
from jaxpi.calibration.calibration import Method
from jaxpi.cli import results
from jaxpi.cli.leaks import suspected_results
from jaxpi.cli.measurements import read_measurements
from jaxpi.cli.messages import say
from jaxpi.cli.options import CheckOptions
from jaxpi.cli.sources import opened, path_and_sheet
from jaxpi.model.held_out import out_of_bag_prediction
from jaxpi.model.reliability import reliability
from jaxpi.model.report import LEVELS, self_check, verdict
from jaxpi.model.state import Fitted

_COMPARED: tuple[Method, ...] = ("student", "quantile", "likelihood", "constant")
_MOST_OUTPUTS_DRAWN = 8


def run(options: CheckOptions) -> None:
    form = results.chosen_format(options)
    stem = Path(path_and_sheet(options.measured)[0]).stem.lstrip("-")
    picture = options.plot or f"{stem or 'table'}-check.png"
    for path in (options.out, picture):
        results.check_destination(path, options.measured)
    with opened(options.measured, options) as file:
        measurements = read_measurements(file, file.whole(), options)
    settings, fitted = measurements.fit(options)

    methods = dict.fromkeys([settings.calibration, *_COMPARED])
    reports = {method: self_check(fitted, method, settings.level) for method in methods}
    tables = {method: report.table for method, report in reports.items()}
    own = reports[settings.calibration]
    own = dataclasses.replace(own, problems=(*suspected_results(measurements), *own.problems))
    closer = reliability(fitted, settings.calibration, settings.level)
    # The picture and the table take the place of older ones together, or not at all.
    with contextlib.ExitStack() as stack:
        try:
            plot.require_matplotlib()
            _draw(fitted, tables, stack.enter_context(replacing(picture)), Path(picture).suffix[1:])
            drawn = f"Drew {picture}."
        except ImportError as error:
            if options.plot:
                raise
            drawn = str(error)
        joined = pd.concat(tables, names=["calibration", "output"]).reset_index()
        results.write_results([joined], form, options.out)
    shown = {"float_format": "{:.2f}".format}
    say(f"\nHeld-out rows, by the size of their region:\n{closer.by_width.to_string(**shown)}")
    chances = closer.by_probability.to_string(index=False, **shown)
    say(f"\nThe chance that an output passes a threshold:\n{chances}")
    say(f"\nWith the {settings.calibration} calibration: {verdict(own)}")
    likeliest = min(tables, key=lambda method: tables[method]["nlpd"].iloc[-1])
    say(f"The {likeliest} calibration fits the held-out rows best (lowest joint NLPD).")
    say(drawn)


def _draw(fitted: Fitted, tables: dict[Method, pd.DataFrame], file: BinaryIO, form: str) -> None:
    from jaxpi.studies.paper.run import panels

    prediction, y = out_of_bag_prediction(fitted)
    outputs = min(y.shape[1], _MOST_OUTPUTS_DRAWN)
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
    figure.savefig(file, dpi=120, format=form or "png")

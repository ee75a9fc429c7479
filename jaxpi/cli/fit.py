"""`jaxpi fit`."""

import argparse

from jaxpi.cli.main import say
from jaxpi.cli.reading import open_table
from jaxpi.cli.training import read_measurements
from jaxpi.cli.writing import check_destination
from jaxpi.model.estimator import ForestRegressor
from jaxpi.search.saving import save


def run(options: argparse.Namespace) -> None:
    check_destination(options.out, options.measured)
    with open_table(options.measured, options) as table:
        measurements = read_measurements(table, options)
    save(measurements.fit(ForestRegressor(calibration="student"), options), options.out)
    say(f"Saved {options.out}. Run jaxpi check to see whether its intervals can be trusted.")

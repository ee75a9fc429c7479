"""`jaxpi fit`."""

import argparse

from jaxpi.cli.leaks import suspected_results
from jaxpi.cli.messages import caution, say
from jaxpi.cli.results import check_destination
from jaxpi.cli.sources import opened
from jaxpi.cli.training import read_measurements
from jaxpi.model.estimator import ForestRegressor
from jaxpi.search.saving import save


def run(options: argparse.Namespace) -> None:
    check_destination(options.out, options.measured)
    with opened(options.measured, options) as file:
        measurements = read_measurements(file, file.whole(), options)
    model = measurements.fit(ForestRegressor(calibration="student"), options)
    for suspicion in suspected_results(measurements):
        caution(suspicion)
    save(model, options.out)
    say(f"Saved {options.out}. Run jaxpi check to see whether its intervals can be trusted.")

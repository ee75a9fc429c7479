"""`jaxpi fit`."""

from jaxpi.cli.leaks import suspected_results
from jaxpi.cli.measurements import read_measurements
from jaxpi.cli.messages import caution, say
from jaxpi.cli.options import FitOptions
from jaxpi.cli.results import check_destination
from jaxpi.cli.sources import opened
from jaxpi.model.estimator import as_estimator
from jaxpi.storage.saving import save


def run(options: FitOptions) -> None:
    check_destination(options.out, options.measured)
    with opened(options.measured, options) as file:
        measurements = read_measurements(file, file.whole(), options)
    model = as_estimator(*measurements.fit(options))
    for suspicion in suspected_results(measurements):
        caution(suspicion)
    save(model, options.out)
    say(f"Saved {options.out}. Run jaxpi check to see whether its intervals can be trusted.")

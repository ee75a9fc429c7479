"""`jaxpi study`."""

import argparse
import importlib
import time
from pathlib import Path

from jaxpi import plot  # noqa: F401  It explains a missing matplotlib.
from jaxpi.cli.arguments import STUDIES
from jaxpi.cli.main import say
from jaxpi.model.archive import replacing
from jaxpi.studies.paper.run import Run


def run(options: argparse.Namespace) -> None:
    folder = Path(options.out)
    folder.mkdir(parents=True, exist_ok=True)
    names = (
        [name for name in STUDIES if "-" not in name] if options.name == "all" else [options.name]
    )
    results = {}
    for name in names:
        started, home = time.perf_counter(), STUDIES[name][0]
        if home not in results:
            module, function = home.split(".")
            experiment = getattr(importlib.import_module(f"jaxpi.studies.paper.{module}"), function)
            results[home] = experiment(Run(folder, options.seed, options.quick, options.trials))
        table, figure = results[home]
        stem = folder / (f"{name}-quick" if options.quick else name)
        with replacing(f"{stem}.csv") as scratch:
            table.to_csv(scratch, index=False)
        with replacing(f"{stem}.png") as scratch:
            figure.savefig(scratch, dpi=110)
        if name.startswith("table"):
            print(table.to_string(index=False, float_format="{:.4g}".format))
        say(f"Wrote {stem}.csv and {stem}.png in {time.perf_counter() - started:.0f} s.")

"""`jaxpi study`."""

import importlib
import time
from pathlib import Path

from jaxpi.base.destinations import replacing
from jaxpi.cli.arguments import STUDIES
from jaxpi.cli.messages import say
from jaxpi.cli.options import StudyOptions
from jaxpi.plot import require_matplotlib


def run(options: StudyOptions) -> None:
    require_matplotlib()
    from jaxpi.studies.paper.run import Run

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
        with replacing(f"{stem}.csv") as file:
            table.to_csv(file, index=False)
        with replacing(f"{stem}.png") as file:
            figure.savefig(file, dpi=110, format="png")
        if name.startswith("table"):
            print(table.to_string(index=False, float_format="{:.4g}".format))
        say(f"Wrote {stem}.csv and {stem}.png in {time.perf_counter() - started:.0f} s.")

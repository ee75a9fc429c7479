"""Time and memory of a repeated `jaxpi suggest`. Run `python benchmarks/files.py`.

`--release FOLDER` also times release 0.1.0 on the CSV, beside this checkout with that release's
model. Fill the folder with `git archive aebe405 | tar x -C FOLDER`.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
from common import show
from pyarrow import csv, parquet

import jaxpi
from jaxpi.studies.datasets import TWO_PHASE_GOALS
from jaxpi.studies.problems import two_phase, two_phase_inputs

ROWS, CHUNK = 10_000_000, 500_000
MEASURED_RUN = """
import sys
from jobs import peak_megabytes
from jaxpi.cli import interrupts, main
end = interrupts.end
interrupts.end = lambda status: (print(peak_megabytes(), flush=True), end(status))
main.run_and_exit()
"""
WITH_THE_OLD_MODEL = """
from jaxpi.cli import compile_cache, main
import gc
gc.set_threshold(700, 10, 1000)
compile_cache.keep_compiled_code()
import jaxpi
jaxpi.Campaign.default_estimator = lambda: jaxpi.ForestRegressor(
    calibration="student", correlation="raw", splitter="random", max_features=2
)
main.run_and_exit()
"""


def write_candidates(folder):
    rng = np.random.default_rng(0)

    def chunk(start):
        inputs = two_phase_inputs(CHUNK, rng).round(4).astype({"phase": str})
        return pyarrow.Table.from_pandas(inputs.assign(id=np.arange(start, start + CHUNK)))

    schema = chunk(0).schema
    with (
        csv.CSVWriter(folder / "pool.csv", schema) as text,
        parquet.ParquetWriter(folder / "pool.parquet", schema) as columns,
    ):
        for table in map(chunk, range(0, ROWS, CHUNK)):
            text.write_table(table)
            columns.write_table(table)


def suggest(folder, name):
    return ["suggest", folder / "measured.csv", folder / name, "--goal=y > 22", "--goal=z > 22"]


def measure(folder, name):
    started = time.perf_counter()
    printed = subprocess.check_output(
        [sys.executable, "-c", MEASURED_RUN, *suggest(folder, name)], cwd=Path(__file__).parent
    )
    return {
        "file": name,
        "seconds": time.perf_counter() - started,
        "peak MB": float(printed.splitlines()[-1]),
    }


def same_model(folder, release, name):
    ways = {
        "0.1.0": (["-m", "jaxpi"], release),
        "0.1.0's model": (["-c", WITH_THE_OLD_MODEL], Path(__file__).parents[1]),
    }
    for way, (start, checkout) in ways.items():
        command = [sys.executable, *start, *suggest(folder, name)]
        run = partial(subprocess.check_output, command, cwd=checkout)
        yield {"file": f"{name}, {way}", "seconds": timeit.timeit(run, number=1)}


def in_memory(folder, X, y):
    """`screen` with the same model and rows, and a process that only imports the dependencies."""
    model = jaxpi.Campaign.default_estimator().set_params(random_state=0).fit(X, y)
    pool = pd.read_parquet(folder / "pool.parquet")
    jaxpi.screen(model, pool[:100_000], TWO_PHASE_GOALS)
    imports = [sys.executable, "-c", "import jax, pandas, sklearn.ensemble"]
    calls = {
        "screen, in memory": lambda: jaxpi.screen(model, pool, TWO_PHASE_GOALS),
        "importing the dependencies": lambda: subprocess.run(imports, check=True),
    }
    return [
        {"file": name, "seconds": timeit.timeit(call, number=1)} for name, call in calls.items()
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release")
    parser.add_argument("--repeats", type=int, default=3)
    options, runs = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        folder, (X, y) = Path(scratch), two_phase(random_state=0)
        X.join(y).to_csv(folder / "measured.csv", index=False)
        for name, rows in {"20.csv": 20, "warm-up.csv": 100_000}.items():
            two_phase(rows, random_state=1)[0].to_csv(folder / name, index=False)
            measure(folder, name)
        if options.release:
            list(same_model(folder, options.release, "warm-up.csv"))
        write_candidates(folder)
        for _ in range(options.repeats):
            runs += [measure(folder, name) for name in ("20.csv", "pool.csv", "pool.parquet")]
            runs += in_memory(folder, X, y)
            runs += same_model(folder, options.release, "pool.csv") if options.release else []
    show("jaxpi suggest", pd.DataFrame(runs).groupby("file", sort=False).median(), 4)

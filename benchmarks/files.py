"""Time and memory of a repeated `jaxpi suggest`. Run `python benchmarks/files.py`."""

import subprocess
import sys
import tempfile
import time
import timeit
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


def measure(folder, name):
    command = [
        "suggest",
        folder / "measured.csv",
        folder / name,
        "--goal",
        "y > 22",
        "--goal",
        "z > 22",
    ]
    started = time.perf_counter()
    printed = subprocess.check_output(
        [sys.executable, "-c", MEASURED_RUN, *command], cwd=Path(__file__).parent
    )
    return {
        "file": name,
        "file MB": (folder / name).stat().st_size / 2**20,
        "seconds": time.perf_counter() - started,
        "peak MB": float(printed.splitlines()[-1]),
    }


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
    with tempfile.TemporaryDirectory() as scratch:
        folder, (X, y) = Path(scratch), two_phase(random_state=0)
        X.join(y).to_csv(folder / "measured.csv", index=False)
        for name, rows in {"20.csv": 20, "warm-up.csv": 100_000}.items():
            two_phase(rows, random_state=1)[0].to_csv(folder / name, index=False)
            measure(folder, name)
        write_candidates(folder)
        runs = [measure(folder, name) for name in ("20.csv", "pool.parquet", "pool.csv")]
        show("jaxpi suggest", pd.DataFrame(runs + in_memory(folder, X, y)), 4)

"""Time and memory of `jaxpi suggest` on 10 million candidates. Run `python benchmarks/files.py`."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
from common import show
from pyarrow import csv, parquet

from jaxpi.studies.problems import two_phase, two_phase_inputs

ROWS, CHUNK = 10_000_000, 500_000
MEASURED_RUN = """
import sys
from jobs import peak_megabytes
from jaxpi.cli.main import main
assert main(sys.argv[1:]) == 0
print(peak_megabytes())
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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        pd.concat(two_phase(random_state=0), axis=1).to_csv(folder / "measured.csv", index=False)
        write_candidates(folder)
        show(
            "jaxpi suggest",
            pd.DataFrame([measure(folder, name) for name in ("pool.csv", "pool.parquet")]),
            4,
        )

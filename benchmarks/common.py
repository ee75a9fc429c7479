"""What the benchmarks share: their forests' tables, a timer, and a way to print."""

import platform
import time
from importlib import metadata

import jax
import joblib
import numpy as np
import pandas as pd

from jaxpi import studies


def table(name, candidates, inputs=8):
    """Training inputs, standardised outputs and candidates, as float64 arrays.

    A number names that many rows of Friedman-Grosse with three outputs. Thermoelectric candidates
    are rows of the table with 5% noise on each input.
    """
    rng = np.random.default_rng(0)
    if name == "thermoelectrics":
        X, y = studies.load_table(name)
        X = pd.get_dummies(X, dtype=float).to_numpy()
        pool = X[rng.integers(len(X), size=candidates)]
        pool *= rng.normal(1, 0.05, pool.shape)
    else:
        X, y = studies.friedman_grosse(int(name), noise=1, outputs=3, random_state=rng)
        X = np.hstack([X, rng.random((len(X), inputs - 8))])
        pool = rng.random((candidates, inputs))
    # Values that float32 holds reach the same leaves in the peers that compare in float64.
    pool = pool.astype(np.float32).astype(float)
    return np.ascontiguousarray(X), ((y - y.mean()) / y.std()).to_numpy(), pool


def interleaved(calls, repeats, pause=0):
    """Each call's first time, and its median time over `repeats` later rounds of all the calls.

    A library's threads spin for a while after its call. A `pause` keeps that out of the next one.
    """
    times = {name: [] for name in calls}
    for _ in range(repeats + 1):
        for name, call in calls.items():
            time.sleep(pause)
            started = time.perf_counter()
            call()
            times[name].append(time.perf_counter() - started)
    return pd.DataFrame(
        {name: {"first": t[0], "warm": np.median(t[1:])} for name, t in times.items()}
    ).T


def show(title, frame, digits=3):
    """Print a table as Markdown."""
    frame = frame.reset_index() if any(frame.index.names) else frame
    rows = [frame.columns, ["---"] * frame.shape[1], *frame.itertuples(index=False)]
    print(f"\n### {title}\n")
    for row in rows:
        cells = [
            ("" if np.isnan(c) else f"{c:.{digits}g}") if isinstance(c, float) else str(c)
            for c in row
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


def describe_machine():
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("jax", "scikit-learn"))
    print(
        f"{joblib.cpu_count()} cores, {jax.devices()}, "
        f"Python {platform.python_version()}, {versions}"
    )


def with_error(values, decimals=1):
    values = pd.Series(values)
    return f"{values.mean():.{decimals}f} ± {values.sem():.{decimals}f}"

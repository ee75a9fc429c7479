"""This checkout beside release 0.1.0, in turns. Run `python benchmarks/release.py FOLDER`.

Fill the folder with `git archive aebe405 | tar x -C FOLDER`.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import timeit
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from common import describe_machine, show, table
from no_kernel import FIRST_RELEASE, without_trees

import jaxpi

OUTPUTS = {"128": [0, 2], "thermoelectrics": [0, 1, 3, 4]}
KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(4 << 30), "MALLOC_MMAP_THRESHOLD_": str(32 << 20)}


def problem(name, rows):
    X, y, pool = table(name, rows)
    goals = {output: (np.quantile(y[:, output], 0.8), None) for output in OUTPUTS[name]}
    return jaxpi.ForestRegressor(random_state=0).fit(X, y), X, y, pool, goals


def milliseconds(call, number=1, repeat=5, timer=time.perf_counter):
    call()
    return 1000 * np.median(timeit.repeat(call, timer=timer, number=number, repeat=repeat)) / number


def calls():
    times = {}
    for name in OUTPUTS:
        model, X, y, pool, goals = problem(name, 400_000)
        screen = partial(jaxpi.screen, model, pool, goals)
        times[f"{name}: first screen"] = 1000 * timeit.timeit(screen, number=1)
        times[f"{name}: screen"] = milliseconds(screen)
        times[f"{name}: predict"] = milliseconds(partial(model.predict, pool, return_cov=True))
        times[f"{name}: fit"] = milliseconds(partial(model.fit, X, y), repeat=3)
        small = {
            "predict one row": partial(model.predict, pool[:1], return_cov=True),
            "probability of one row": partial(model.predict_probability, pool[:1], goals),
            "screen 100 rows": partial(jaxpi.screen, model, pool[:100], goals),
            "screen 1,000 rows": partial(jaxpi.screen, model, pool[:1000], goals),
        }
        if name == "128":
            times |= {f"{name}: {what}": milliseconds(call, 100) for what, call in small.items()}
    return times


def ceiling():
    """The host's own time is that of one feeding thread, without the stand-in device's threads.

    The stand-in copies a tile into fresh pages, unless the array is aligned.
    """
    times = {}
    for name, rows in zip(OUTPUTS, (4_000_000, 1_000_000), strict=True):
        model, X, *_, goals = problem(name, 1)
        pool = np.random.default_rng(0).random((rows, X.shape[1]), np.float32)
        screen, label = partial(jaxpi.screen, model, pool, goals), f"{X.shape[1]} inputs"
        with without_trees(accelerator=False):
            times[f"{label}, a CPU's tiles"] = milliseconds(screen) * 1e6 / rows
        with without_trees(accelerator=True):
            times[f"{label}, an accelerator's"] = milliseconds(screen) * 1e6 / rows
            with one_feeding_thread(model):
                own = milliseconds(screen, timer=time.thread_time)
            times[f"{label}, the host's own time"] = own * 1e6 / rows
            screen = partial(jaxpi.screen, model, aligned(pool), goals)
            times[f"{label}, an accelerator's, not copied"] = milliseconds(screen) * 1e6 / rows
    return times


def ceiling_with_memory_kept():
    """A device's allocator keeps what is freed. glibc unmaps it, in the feeding thread's time."""
    return ceiling()


def aligned(array):
    memory = np.empty(array.nbytes + 64, np.uint8)
    copy = np.ndarray(array.shape, array.dtype, memory.data, -memory.ctypes.data % 64)
    copy[:] = array
    return copy


def one_feeding_thread(model):
    if FIRST_RELEASE:
        return mock.patch("jaxpi.model.engine._ACCELERATOR_THREADS", 1)
    return mock.patch.object(model, "n_jobs", 1)


def measured(part, checkout):
    command = [sys.executable, __file__, "--measure", part, checkout]
    settings = {"PYTHONPATH": checkout} | (KEEP_MEMORY if part.endswith("memory_kept") else {})
    return json.loads(subprocess.check_output(command, env=os.environ | settings))


PARTS = {part.__name__: part for part in (calls, ceiling, ceiling_with_memory_kept)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--parts", nargs="*", choices=PARTS, default=PARTS)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--measure", choices=PARTS, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        assert Path(jaxpi.__file__).is_relative_to(options.folder), "The folder holds no jaxpi."
        sys.exit(print(json.dumps(PARTS[options.measure]())))
    describe_machine()
    checkouts = {"0.1.0": Path(options.folder), "now": Path(__file__).parents[1]}
    for part in options.parts:
        runs = [
            pd.DataFrame({name: measured(part, str(p.resolve())) for name, p in checkouts.items()})
            for _ in range(options.repeats)
        ]
        times = pd.concat(runs).groupby(level=0, sort=False).median().rename_axis(part)
        show("Milliseconds", times.assign(**{"times as fast": times["0.1.0"] / times["now"]}), 4)

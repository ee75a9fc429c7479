"""Measurements that need a process of their own. `speed.py` runs them and reads the JSON."""

import json
import re
import sys
import time
from pathlib import Path


def peak_megabytes():
    """From /proc, because getrusage also counts the parent's memory before the exec."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def startup():
    marks = [time.perf_counter()]
    import jax  # noqa: F401
    import numpy as np
    import sklearn.ensemble  # noqa: F401

    marks.append(time.perf_counter())
    import jaxpi

    rng = np.random.default_rng(0)
    X = rng.random((128, 8))
    model = jaxpi.ForestRegressor().fit(X, X[:, :3] + rng.normal(0, 0.1, (128, 3)))
    marks.append(time.perf_counter())
    model.predict(rng.random((10_000, 8)), return_cov=True)
    marks.append(time.perf_counter())
    imports, fit, predict = np.diff(marks)
    return {
        "import JAX and scikit-learn": imports,
        "import jaxpi and fit": fit,
        "predict 10,000 rows": predict,
        "first result, after those imports": fit + predict,
    }


def stream(rows):
    import numpy as np
    from common import table

    import jaxpi

    X, y, pool = table("128", 100_000)
    model, goals = jaxpi.ForestRegressor(random_state=0).fit(X, y), {0: (1, None), 2: (1, None)}
    jaxpi.screen(model, pool, goals)
    rng, started = np.random.default_rng(1), time.perf_counter()
    jaxpi.screen(model, (rng.random(pool.shape) for _ in range(rows // len(pool))), goals)
    return {
        "candidates": f"{rows:,}",
        "seconds": time.perf_counter() - started,
        "peak MB": peak_megabytes(),
    }


def scale(trees, outputs, inputs, rows):
    import numpy as np
    from common import interleaved, table

    import jaxpi

    X, y, pool = table(rows, 100_000, inputs)
    rng = np.random.default_rng(1)
    y = np.tile(y, outputs // 3) + rng.normal(0, 0.1, (rows, outputs))
    model = jaxpi.ForestRegressor(trees, random_state=0)
    calls = {
        "fit": lambda: model.fit(X, y),
        "predict": lambda: model.predict(pool, return_cov=True),
    }
    warm = interleaved(calls, 3)["warm"]
    return {
        "fit, s": warm["fit"],
        "100,000 rows, s": warm["predict"],
        "input and result MB": len(pool) * 8 * (inputs + outputs + outputs**2) / 2**20,
        "peak MB": peak_megabytes(),
    }


def recommended(inputs, rows):
    import numpy as np
    from common import table

    import jaxpi

    X, y, pool = table(rows + 1000, 20_000, inputs)
    model, started = jaxpi.Campaign.default_estimator(), time.perf_counter()
    p = model.set_params(random_state=0).fit(X[:rows], y[:rows]).predict_distribution(X[rows:])
    fitted = time.perf_counter()
    model.predict(pool, return_cov=True)
    return {
        "inputs": inputs,
        "rows": f"{rows:,}",
        "first fit, s": fitted - started,
        "20,000 rows, s": time.perf_counter() - fitted,
        "RMSE / std": np.sqrt(np.mean((p.mean - y[rows:]) ** 2)),
        "95% region holds": p.contains(y[rows:], 0.95).mean(),
        "peak MB": peak_megabytes(),
    }


if __name__ == "__main__":
    job = {job.__name__: job for job in (startup, stream, scale, recommended)}[sys.argv[1]]
    print(json.dumps(job(*map(int, sys.argv[2:]))))

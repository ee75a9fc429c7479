"""jaxpi's speed beside its peers. Run `python benchmarks/speed.py [PART ...]` on an idle machine.

It uses whatever devices JAX finds, so it runs unchanged on a GPU.
"""

import argparse
import json
import subprocess
import sys
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from common import describe_machine, interleaved, show, table
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor

import jaxpi

FORESTS = ("128", "512", "thermoelectrics", "20000")
MEAN_PEERS = {
    "scikit-learn": peers.scikit_learn,
    "ONNX Runtime": peers.onnx_runtime,
    "TL2cgen": peers.tl2cgen,
}
SAME_FOREST_COVARIANCE = {"trees + NumPy": peers.numpy_covariance}
LOLOPY_ROWS, RECIPE_ROWS, BOTORCH_ROWS = 200, 1000, 8192


def shared_forest(name, rows):
    X, y, pool = table(name, rows)
    forest = RandomForestRegressor(64, n_jobs=-1, random_state=0).fit(X, y)
    return forest, jaxpi.from_sklearn(forest, X, y), X, y, pool


def throughput(options):
    rates, firsts = {}, {}
    for name in options.forests:
        forest, model, X, y, pool = shared_forest(name, options.rows)
        predictors = {"jaxpi": partial(model.predict, return_cov=True)}
        predictors |= build(MEAN_PEERS | SAME_FOREST_COVARIANCE, name, options, forest, X, y)
        calls = {peer: partial(run, pool) for peer, run in predictors.items()}
        times = interleaved(calls, options.repeats)
        rates[name], firsts[name] = len(pool) / times["warm"] / 1e6, times.loc["jaxpi"]
        check_equal(predictors, model.alpha_, pool[:20_000])
    # lolopy comes last and alone, because Java goes on compiling through the next peer's turn.
    for name in options.forests:
        X, y, pool = table(name, LOLOPY_ROWS)
        for peer, run in build({"lolopy": peers.lolopy}, name, options, range(64), X, y).items():
            rates[name][peer] = (
                len(pool) / interleaved({peer: partial(run, pool)}, 3)["warm"][peer] / 1e6
            )
    rates = pd.DataFrame(rates).reindex(["jaxpi", *MEAN_PEERS, *SAME_FOREST_COVARIANCE, "lolopy"])
    if options.chart:
        draw(rates, options.chart)
    rates.loc["jaxpi / fastest mean"] = rates.loc["jaxpi"] / rates.loc[list(MEAN_PEERS)].max()
    show("Million rows a second", rates.rename_axis("forest trained on"))
    show("jaxpi's seconds a call", pd.DataFrame(firsts).rename_axis("call"))


def build(builders, name, options, *arguments):
    built = {}
    for peer, builder in builders.items():
        if peer not in options.skip and f"{peer}:{name}" not in options.skip:
            print(f"Forest {name}: building {peer}", file=sys.stderr)
            try:
                built[peer] = builder(*arguments)
            except ImportError as error:
                print(f"Skipping {peer}: {error}", file=sys.stderr)
    return built


def check_equal(predictors, alpha, x):
    mean, cov = predictors["jaxpi"](x)
    for peer in set(MEAN_PEERS) & set(predictors):
        np.testing.assert_allclose(
            predictors[peer](x).reshape(mean.shape), mean, atol=1e-4, err_msg=peer
        )
    if "trees + NumPy" in predictors:
        np.testing.assert_allclose(
            predictors["trees + NumPy"](x)[1] * np.outer(alpha, alpha), cov, atol=1e-4
        )


def draw(rates, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    labels = {
        peer: f"{peer}: mean{'' if peer in MEAN_PEERS else ' and covariance'}"
        for peer in rates.index
    }
    ax = rates.rename(labels).T.plot.bar(ax=figure.subplots(), rot=0, width=0.8, legend=False)
    ax.set(xlabel="Rows that the forest was trained on", ylabel="Million rows a second")
    figure.legend(loc="outside right upper", fontsize="small", frameon=False)
    figure.savefig(path, dpi=110)


def ranking(options):
    results = []
    for name, outputs in (("128", [0, 2]), ("128", [0, 1, 2]), ("thermoelectrics", [0, 1, 3, 4])):
        forest, model, _, y, pool = shared_forest(name, 1_000_000)
        goals = {output: (np.quantile(y[:, output], 0.8), np.inf) for output in outputs}
        calls = {
            "screen": partial(jaxpi.screen, model, pool, goals),
            "raced": partial(jaxpi.screen, model, pool, goals, exact=False),
            "moments": partial(model.predict, pool, return_cov=True),
            "recipe": partial(
                peers.paper_recipe, forest, model.alpha_, pool[:RECIPE_ROWS], goals, 10
            ),
        }
        times = interleaved(calls, options.repeats)
        warm = times["warm"]
        results.append(
            {
                "forest": name,
                "goals": len(goals),
                "first call, s": times["first"]["screen"],
                "warm, s": warm["screen"],
                "recipe / jaxpi": round(warm["recipe"] * len(pool) / RECIPE_ROWS / warm["screen"]),
                "recipe / raced": round(warm["recipe"] * len(pool) / RECIPE_ROWS / warm["raced"]),
                "jaxpi / its mean and covariance": warm["screen"] / warm["moments"],
            }
        )
    show("Top 10 of a million", pd.DataFrame(results))


def latency(options):
    forest, model, X, y, pool = shared_forest("128", 1)
    fits = {
        "jaxpi fit": jaxpi.ForestRegressor(),
        "jaxpi fit, student": jaxpi.ForestRegressor(calibration="student"),
        "scikit-learn fit": RandomForestRegressor(64),
        "scikit-learn fit, threads": RandomForestRegressor(64, n_jobs=-1),
    }
    singles = {
        "jaxpi, one candidate": partial(model.predict, pool, return_cov=True),
        "scikit-learn, one candidate": partial(forest.set_params(n_jobs=1).predict, pool),
    }
    runs = {
        f"{name}, in runs of 100": partial(timeit.timeit, call, number=100)
        for name, call in singles.items()
    }
    times = [
        interleaved({name: partial(m.fit, X, y) for name, m in fits.items()}, 50),
        interleaved(singles, 500),
        interleaved(runs, 9) / 100,
    ]
    show("Milliseconds, 128 training rows", 1000 * pd.concat(times).rename_axis("call"), 4)


def recommended(options):
    """All take turns. BoTorch is credited with whichever number of threads suits it."""
    import botorch_peer
    import torch

    def on_threads(job, *arguments):
        def call(threads):
            torch.set_num_threads(threads)
            job(*arguments)

        return {f"BoTorch on {n}": partial(call, n) for n in (1, peers.CORES)}

    def medians(calls):
        times = interleaved(calls, options.repeats, options.pause)["warm"]
        theirs = times.filter(like="BoTorch")
        return pd.concat([times.drop(theirs.index), pd.Series({"BoTorch": theirs.min()})])

    columns = {}
    for name in ("128", "512"):
        forest, _, X, y, pool = shared_forest(name, options.rows)
        full = jaxpi.Campaign.default_estimator().set_params(random_state=0)
        models = {
            "recommended": full,
            "unwarped": clone(full).set_params(transform=None, bounds=None),
        }
        fits = {label: partial(model.fit, X, y) for label, model in models.items()}
        # On the larger table, BoTorch's fits would take many minutes.
        fits = medians(fits | (on_threads(botorch_peer.fit, X, y) if name == "128" else {}))
        calls = {label: partial(m.predict, pool, return_cov=True) for label, m in models.items()}
        calls["scikit-learn's mean"] = partial(peers.scikit_learn(forest, X, y), pool)
        process, few = botorch_peer.fit(X, y), torch.tensor(pool[:BOTORCH_ROWS])
        rates = len(pool) / medians(calls | on_threads(botorch_peer.mean_and_std, process, few))
        rates["BoTorch"] *= len(few) / len(pool)
        columns[name] = pd.concat([rates / 1e6, fits.add_suffix(", fit s")])
    show("Million rows a second, and warm fits", pd.DataFrame(columns).rename_axis("training rows"))


def in_new_process(job, *arguments):
    command = [sys.executable, Path(__file__).with_name("jobs.py"), job, *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def startup(options):
    runs = pd.DataFrame([in_new_process("startup") for _ in range(options.repeats)])
    show("Seconds in a new process", runs.median().to_frame("median").rename_axis("step"))


def streaming(options):
    show(
        "Streamed candidates",
        pd.DataFrame([in_new_process("stream", n) for n in (10**7, 10**8)]),
        4,
    )


def scaling(options):
    usual = {"trees": 64, "outputs": 3, "inputs": 8, "rows": 512}
    cases = {"usual": usual} | {
        f"10 × {key}": usual | {key: 10 * value} for key, value in usual.items()
    }
    runs = {name: in_new_process("scale", *case.values()) for name, case in cases.items()}
    show("Ten times the usual size", pd.DataFrame(runs).T.rename_axis("forest"), 4)


def large(options):
    runs = [
        in_new_process("recommended", *size) for size in ((8, 20_000), (1000, 128), (1000, 20_000))
    ]
    show("The recommended model on large tables", pd.DataFrame(runs), 4)


PARTS = {
    part.__name__: part
    for part in (throughput, ranking, latency, recommended, startup, streaming, scaling, large)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--rows", type=int, default=400_000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--pause", type=float, default=0.3, help="seconds, for recommended")
    parser.add_argument("--forests", nargs="*", default=FORESTS)
    parser.add_argument("--chart", help="a PNG file for the throughput chart")
    parser.add_argument(
        "--skip",
        nargs="*",
        default=["TL2cgen:20000"],
        help="PEER or PEER:FOREST. By default, those that are very slow to build",
    )
    options = parser.parse_args()
    describe_machine()
    for part in options.parts or PARTS:
        PARTS[part](options)

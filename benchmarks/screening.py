"""What surrounds the kernels in `screen`. Run `python benchmarks/screening.py [PART ...]`."""

import argparse
import itertools
import warnings
from functools import partial
from unittest import mock

import jax
import numpy as np
import pandas as pd
from common import describe_machine, interleaved, show, table
from lab_problems import load
from no_kernel import without_trees

import jaxpi

MODELS = {"forest": jaxpi.ForestRegressor, "recommended": jaxpi.Campaign.default_estimator}
OUTPUTS = {"128": [0, 2], "512": [0, 1, 2], "thermoelectrics": [0, 1, 3, 4]}


def problem(name, rows, kind="forest"):
    """A model, candidates, and goals at the outputs' 80th percentiles."""
    X, y, pool = table(name, rows)
    goals = {output: (np.quantile(y[:, output], 0.8), None) for output in OUTPUTS[name]}
    return MODELS[kind]().set_params(random_state=0).fit(X, y), pool, goals


def traffic(options):
    """What comes back from the device, with a CPU's tiles and with an accelerator's."""
    results = []
    for name, rows in (("128", 8_000_000), ("thermoelectrics", 2_000_000)):
        model, _, goals = problem(name, 1)
        pool = np.random.default_rng(0).random((rows, model.n_features_in_), np.float32)
        for accelerator in (False, True):
            counting = mock.patch.object(jax, "device_get", wraps=jax.device_get)
            with without_trees(accelerator), counting as fetches:
                jaxpi.screen(model, pool, goals)
            arrays = jax.tree.leaves([call.args for call in fetches.call_args_list])
            results.append(
                {
                    "inputs": pool.shape[1],
                    "tiles": "accelerator" if accelerator else "CPU",
                    "kB back": sum(array.nbytes for array in arrays) * 1e3 / rows,
                    "blocking calls": fetches.call_count * 1e6 / rows,
                }
            )
    show("Traffic for a million rows", pd.DataFrame(results), 4)


def racing(options):
    results = []
    for name, kind in itertools.product(OUTPUTS, MODELS):
        run = partial(jaxpi.screen, *problem(name, 1_000_000, kind))
        warm = interleaved({"exact": run, "raced": partial(run, exact=False)}, 9)["warm"]
        results.append(
            {"table": name, "model": kind, **warm, "share": warm["raced"] / warm["exact"]}
        )
    show("Seconds for the top 10 of a million", pd.DataFrame(results))


def recall(options):
    """Candidates are a table's rows with its numbers jittered and its categories redrawn."""
    results, rng = [], np.random.default_rng(options.seed)
    for name, kind in itertools.product(options.tables, MODELS):
        lab = load(name)
        train = rng.permutation(len(lab.X))[:96]
        model = (
            MODELS[kind]().set_params(random_state=rng).fit(lab.X.iloc[train], lab.y.iloc[train])
        )
        pool = lab.X.sample(200_000, replace=True, random_state=rng).reset_index(drop=True)
        for column, values in pool.items():
            if values.dtype.kind in "fi":
                pool[column] = values + rng.normal(0, 0.2 * values.std(), len(pool))
            else:
                pool[column] = rng.permutation(values.to_numpy())
        pool, y = model.encode(pool), lab.y[list(lab.goals)]
        upward = {output: high is None for output, (_, high) in lab.goals.items()}
        for rarity, share in {"usual": 0.8, "rare": 1.0}.items():
            edge = {n: y[n].quantile(share if up else 1 - share) for n, up in upward.items()}
            goals = {n: (edge[n], None) if up else (None, edge[n]) for n, up in upward.items()}
            logs = model.predict_probability(pool, goals, log=True)
            orders = {"shuffled": slice(None), "best last": np.argsort(logs)}
            for order, rows in orders.items():
                found = jaxpi.screen(model, pool[rows], goals, exact=False)
                exact = jaxpi.screen(model, pool[rows], goals)
                share_found = np.isin(exact.index, found.index).mean()
                results.append(
                    {"model": kind, "goals": rarity, "pool": order, "found": share_found}
                )
    found = pd.DataFrame(results).groupby(["model", "goals", "pool"])["found"]
    show("Share of the exact top 10 that a race finds", found.agg(["count", "mean", "min"]))


def batches(options):
    results = []
    for name, kind in itertools.product(("128", "512"), MODELS):
        X, y, pool = table(name, 1_000_000)
        # No measured row meets them, as when a search begins.
        goals = {output: (np.quantile(y[:, output], 0.97), None) for output in OUTPUTS[name]}
        campaign = jaxpi.Campaign(
            pool, goals, outputs=[0, 1, 2], estimator=MODELS[kind](), random_state=0
        )
        campaign.tell(X, y)

        def ask(n, campaign=campaign):
            campaign.cancel(campaign.ask(n))

        warm = interleaved({f"ask({n})": partial(ask, n) for n in (1, 8)}, 3)["warm"]
        results.append({"table": name, "model": kind, **warm, "ratio": warm.iloc[1] / warm.iloc[0]})
    show("Seconds to ask a pool of a million", pd.DataFrame(results))


PARTS = {part.__name__: part for part in (traffic, racing, recall, batches)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--tables",
        nargs="*",
        default=["agnp", "buchwald_a", "hplc", "lnp3", "photo_pce10", "thermoelectrics"],
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    describe_machine()
    for part in options.parts or PARTS:
        PARTS[part](options)

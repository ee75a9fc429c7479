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
from lab_problems import TABLES, load
from no_kernel import without_trees

import jaxpi
from jaxpi.search.racing import _STREAM_HEATS_AHEAD, _TABLE_HEATS_AHEAD
from jaxpi.search.scan import scan

MODELS = {"forest": jaxpi.ForestRegressor, "recommended": jaxpi.Campaign.default_estimator}
OUTPUTS = {"128": [0, 2], "512": [0, 1, 2], "thermoelectrics": [0, 1, 3, 4]}
FRAMES = ("agnp", "hplc", "lnp3", "two-phase", "mechanical", "thermoelectrics", "buchwald_a")
HEATS = {"one": (1, 0), "table": (16, _TABLE_HEATS_AHEAD), "stream": (16, _STREAM_HEATS_AHEAD)}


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
        results.append({"table": name, "model": kind, **race_times(run, 9)})
    show("Seconds for the top 10 of a million", pd.DataFrame(results))


def orders(options):
    """A table of six heats, in the orders that a long table tends to have."""
    results = []
    for name, kind in (("128", "forest"), ("512", "forest"), ("128", "recommended")):
        model, pool, goals = problem(name, 12_000_000, kind)
        mean = np.concatenate([model.predict(part)[:, 0] for part in np.array_split(pool, 6)])
        keys = {"shuffled": np.zeros(len(pool)), "by an input": pool[:, 3], "by an output": mean}
        for order, key in keys.items():
            run = partial(jaxpi.screen, model, pool[np.argsort(key, kind="stable")], goals)
            results.append({"table": name, "model": kind, "order": order, **race_times(run, 3)})
    show("Seconds for the top 10 of twelve million", pd.DataFrame(results))


def frames(options):
    """Frames like the lab tables: their drafts are poorer, rows repeat, and goals may conflict."""
    results = []
    for name, kind in itertools.product(FRAMES, MODELS):
        lab, rng = load(name), np.random.default_rng(options.seed)
        model, pool = fitted(kind, lab, 96, rng), lookalikes(lab.X, 1_000_000, rng)
        run = partial(jaxpi.screen, model, pool, goals_at(0.8, lab))
        times = race_times(run, 7, predict=partial(model.predict, pool, return_cov=True))
        results.append(
            {
                "table": name,
                "model": kind,
                **times,
                "exact / predict": times["exact"] / times["predict"],
            }
        )
    show("Seconds for the top 10 of a million rows of a frame", pd.DataFrame(results))


def race_times(run, repeats, **beside):
    calls = {"exact": run, "raced": partial(run, exact=False), **beside}
    warm = interleaved(calls, repeats)["warm"]
    return {**warm, "share": warm["raced"] / warm["exact"]}


def recall(options):
    results = []
    for name, kind, rows in itertools.product(options.tables, MODELS, options.rows):
        lab, rng = load(name), np.random.default_rng([options.seed, rows])
        if len(lab.goals) <= options.without:
            continue
        model = fitted(kind, lab, rows, rng)
        pool = model.encode(lookalikes(lab.X, 500_000, rng))
        for rarity, share in {"easy": 0.5, "usual": 0.8, "rare": 1.0}.items():
            goals = dict(list(goals_at(share, lab).items())[options.without :])
            rising = np.argsort(model.predict_probability(pool, goals, log=True))
            for order, ordered in {"shuffled": pool, "best last": pool[rising]}.items():
                case = {"model": kind, "goals": rarity, "pool": order}
                results += [case | race for race in races_in_heats(model, ordered, goals)]
        jax.clear_caches()
    races = pd.DataFrame(results)
    for column, title in {"found": "the exact top 10", "scored": "the pool"}.items():
        for kind in ("goals", "pool"):
            shares = races.groupby(["heats", "model", kind])[column]
            summary = shares.agg(["count", "mean", "median", "min"])
            show(f"Share of {title} that is {column}", summary)


def races_in_heats(model, pool, goals):
    """At once, and in sixteen heats, as a long table is and as a long or wide stream is."""
    exact = jaxpi.screen(model, pool, goals)
    for heats, (count, ahead) in HEATS.items():
        with (
            mock.patch("jaxpi.search.racing._MOST_ROWS_IN_A_HEAT", len(pool) // count),
            mock.patch("jaxpi.search.racing._TABLE_HEATS_AHEAD", ahead),
            mock.patch("jaxpi.search.racing.scan", wraps=scan) as rounds,
        ):
            found = jaxpi.screen(model, pool, goals, exact=False)
        yield {
            "heats": heats,
            "found": np.isin(exact.index, found.index).mean(),
            "scored": sum(len(call.args[1]) for call in rounds.call_args_list) / len(pool),
        }


def fitted(kind, lab, rows, rng):
    train = rng.permutation(len(lab.X))[:rows]
    return MODELS[kind]().set_params(random_state=rng).fit(lab.X.iloc[train], lab.y.iloc[train])


def goals_at(share, lab):
    """To beat that share of the rows, in each output."""
    return {
        n: (lab.y[n].quantile(share), None)
        if high is None
        else (None, lab.y[n].quantile(1 - share))
        for n, (_, high) in lab.goals.items()
    }


def lookalikes(X, rows, rng):
    """A table's rows, with its numbers jittered and its categories redrawn."""
    pool = X.sample(rows, replace=True, random_state=rng).reset_index(drop=True)
    for column, values in pool.items():
        if values.dtype.kind in "fi":
            pool[column] = values + rng.normal(0, 0.2 * values.std(), rows)
        else:
            pool[column] = rng.permutation(values.to_numpy())
    return pool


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


def objectives(options):
    X, y, pool = table("128", 200_000)
    aims = {
        "one objective": {"maximize": 0},
        "and a goal": {"maximize": 0, "goals": {2: (None, np.median(y[:, 2]))}},
        "two objectives": {"maximize": 0, "minimize": 2},
    }
    asks = {}
    for name, aim in aims.items():
        campaign = jaxpi.Campaign(pool, outputs=[0, 1, 2], random_state=0, **aim)
        campaign.tell(X, y)
        asks[name] = lambda campaign=campaign: campaign.cancel(campaign.ask(4))
    show("Seconds to ask a pool of 200,000 for four", interleaved(asks, 2).reset_index())


PARTS = {
    part.__name__: part for part in (traffic, racing, orders, frames, recall, batches, objectives)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rows", nargs="*", type=int, default=[48, 128], help="for recall")
    parser.add_argument("--without", type=int, default=0, help="outputs with no goal, for recall")
    parser.add_argument("--tables", nargs="*", default=[*TABLES, "thermoelectrics"])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    describe_machine()
    for part in options.parts or PARTS:
        PARTS[part](options)

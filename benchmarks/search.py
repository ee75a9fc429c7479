"""Rounds to find a target. Run `python benchmarks/search.py [PART ...]`."""

import argparse
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from common import show, with_error
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import jaxpi
from jaxpi import studies
from jaxpi.studies.datasets import THERMOELECTRIC_GOALS, TWO_PHASE_GOALS


def problem(name):
    """Inputs, outputs, goals, initial rows and trials."""
    if name == "idle-inputs":
        X, y = studies.friedman_grosse(1000, random_state=0)
        X = X.join(pd.DataFrame(np.random.default_rng(1).random((1000, 12))).add_prefix("idle_"))
        y = -y.assign(y_1=5 * X["x_5"] - 3 * X["x_3"] + 4 * X["x_6"] ** 2)
    else:
        X, y = studies.load_table(name)
    if name == "two-phase":
        return X, y, TWO_PHASE_GOALS, 16, 256
    if name == "thermoelectrics":
        return X, y, THERMOELECTRIC_GOALS, 32, 64
    # The strictest rank, the same for every output, that three rows reach. All are minimised.
    rank = int(y.rank(method="min").max(axis=1).nsmallest(3).max())
    return X, y, {output: (None, y[output].nsmallest(rank).max()) for output in y}, 16, 64


def gaussian_process_trial(x, y, low, high, n_initial, seed):
    """A Matérn process for each output. It is retuned each time the rows grow by a tenth."""
    warnings.simplefilter("ignore")
    rng, meets = np.random.default_rng(seed), ((y >= low) & (y <= high)).all(axis=1)
    measured = list(rng.choice(np.flatnonzero(~meets), n_initial, replace=False))
    # A length for each input, unless there are too many to fit.
    length = np.full(x.shape[1] if x.shape[1] <= 20 else 1, np.sqrt(x.shape[1]))
    start = kernels.ConstantKernel() * kernels.Matern(
        length, (1e-2, 1e3), nu=2.5
    ) + kernels.WhiteKernel(0.1)
    fitted, tuned_at = [start] * y.shape[1], 0
    while not meets[measured[-1]]:
        tune, score = len(measured) >= 1.1 * tuned_at, np.zeros(len(x))
        tuned_at = len(measured) if tune else tuned_at
        for j in range(y.shape[1]):
            process = GaussianProcessRegressor(
                start if tune else fitted[j],
                optimizer="fmin_l_bfgs_b" if tune else None,
                normalize_y=True,
            ).fit(x[measured], y[measured, j])
            fitted[j], belief = process.kernel_, stats.norm(*process.predict(x, return_std=True))
            score += belief.logsf(low[j]) + belief.logcdf(high[j])
        score[measured] = -np.inf
        measured.append(int(np.argmax(score)))
    return len(measured) - n_initial


def gaussian_process(X, y, goals, n_initial, trials, seed):
    x = pd.get_dummies(X, dtype=float)
    x = ((x - x.mean()) / x.std()).dropna(axis=1).to_numpy()
    bounds = pd.DataFrame(goals, ["low", "high"], dtype=float).T.fillna(
        {"low": -np.inf, "high": np.inf}
    )
    arguments = x, y[list(goals)].to_numpy(), *bounds.to_numpy().T, n_initial
    return joblib.Parallel(-1)(
        joblib.delayed(gaussian_process_trial)(*arguments, [seed, t]) for t in range(trials)
    )


def rounds(options):
    estimators = {
        "default": jaxpi.Campaign.default_estimator(),
        "paper": jaxpi.ForestRegressor(),
        "random": "random",
    }
    results = {}
    for name in options.problems:
        X, y, goals, n_initial, trials = problem(name)
        results[name] = {}
        for method in options.methods:
            if method == "gp":
                found = gaussian_process(X, y, goals, n_initial, options.gp_trials, options.seed)
            else:
                kept = Path(
                    options.out, "trials", f"search-{name}-{method}-seed{options.seed}.jsonl"
                )
                found = jaxpi.simulate(
                    X,
                    y,
                    goals,
                    estimators[method],
                    n_initial,
                    trials,
                    options.seed,
                    checkpoint=kept,
                ).rounds
            results[name][method] = f"{with_error(found)} ({len(found)})"
    show("Mean rounds ± standard error (trials)", pd.DataFrame(results).rename_axis("method"))


def batches(options):
    X, y, goals, n_initial, _ = problem("two-phase")
    copies = X.index.repeat(8)
    near = X.loc[copies].reset_index(drop=True)
    numeric = near.select_dtypes("number").columns
    near[numeric] += np.random.default_rng(options.seed).normal(0, 1e-3, near[numeric].shape)
    pools = {
        "two-phase": (X, y, goals),
        "two-phase, 8 near-copies of each row": (near, y.loc[copies], goals),
        "redoxmers": problem("redoxmers")[:3],
    }
    results = {}
    for name, pool in pools.items():
        ranked, joint = (
            jaxpi.simulate(
                *pool,
                jaxpi.Campaign.default_estimator(),
                n_initial,
                64,
                options.seed,
                batch_size=4,
                jointly=jointly,
            ).rounds
            for jointly in (False, True)
        )
        results[name] = {
            "4 best scores": with_error(ranked, 2),
            "4 chosen jointly": with_error(joint, 2),
            "rounds saved": with_error(ranked - joint, 2),
        }
    show("Rounds of 4 experiments", pd.DataFrame(results).T.rename_axis("pool"))


PARTS = {"rounds": rounds, "batches": batches}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument(
        "--problems",
        nargs="*",
        default=["two-phase", "thermoelectrics", "redoxmers", "idle-inputs"],
    )
    parser.add_argument("--methods", nargs="*", default=["default", "paper", "random", "gp"])
    parser.add_argument("--gp-trials", type=int, default=16)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", default="results", help="the folder for checkpoints")
    options = parser.parse_args()
    for part in options.parts or PARTS:
        PARTS[part](options)

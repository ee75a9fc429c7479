"""The recommended model beside BoTorch, on lab tables. Run `python benchmarks/labs.py PART`.

Each trial is kept in the `--out` folder as it finishes, so a run can be stopped and resumed, and
`summary` shows whatever is there. BoTorch needs the `peers` extra, and takes hours.
"""

import argparse
import itertools
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from common import show, with_error
from lab_problems import (
    TABLES,
    Results,
    held_by_width,
    interval_score,
    load,
    rounds_needed,
    stretch_goals,
    with_failures,
)
from scipy import stats

import jaxpi
from jaxpi import metrics
from jaxpi.search.failures import Hazards, learn_hazards

PROPOSALS, FEWEST_TEST_ROWS = 16, 32
ESTIMATORS = {
    "jaxpi": jaxpi.Campaign.default_estimator,
    "unwarped": lambda: jaxpi.Campaign.default_estimator().set_params(transform=None, bounds=None),
    "0.1.0": partial(
        jaxpi.ForestRegressor,
        calibration="student",
        correlation="raw",
        splitter="random",
        max_features=2,
    ),
    "student": partial(jaxpi.ForestRegressor, calibration="student"),
    "paper": jaxpi.ForestRegressor,
}


def estimator(method, trial):
    return ESTIMATORS[method]().set_params(n_jobs=1, random_state=trial)


def picker(method, problem, aim, trial):
    """A function from the rows measured so far to the next ones."""
    if method == "botorch":
        import botorch_peer

        return botorch_peer.picker(problem, aim == "goals", trial)
    name, (_, high) = next(iter(problem.goals.items()))
    wanted = (
        {"maximize" if high is None else "minimize": name}
        if aim == "best"
        else {"goals": problem.goals}
    )
    pool = problem.pool
    campaign = jaxpi.Campaign(
        pool, **wanted, estimator=estimator(method, trial), random_state=trial
    )

    def pick(measured):
        new = measured[len(campaign.history) :]
        campaign.tell(pool.iloc[new], problem.y.iloc[new])
        return campaign.ask().index.tolist()

    return pick


def rounds(options):
    """With the goals known; and for one output, knowing only which way is better."""
    results, problems = Results(options.out, f"rounds-{options.method}"), options.problems
    for trial, aim, name in itertools.product(range(options.trials), options.aims, problems):
        problem = problems[name]

        def measure(problem=problem, aim=aim, trial=trial):
            pick = picker(options.method, problem, aim, trial)
            return {"rounds": rounds_needed(problem, problem.start(trial, options.seed), pick)}

        if aim == "goals" or len(problem.goals) == 1:
            results.ensure(
                {"table": name, "aim": aim, "trial": trial, "seed": options.seed}, measure
            )


def proposals(options):
    """Whether what is said of each proposal comes true, over a search's first rounds."""
    results = Results(options.out, "proposals")
    for trial, (name, problem) in itertools.product(
        range(options.trials), options.problems.items()
    ):

        def measure(problem=problem, trial=trial):
            easier, said = stretch_goals(problem), []
            pool = problem.pool
            campaign = jaxpi.Campaign(
                pool, easier.goals, estimator=estimator("jaxpi", trial), random_state=trial
            )
            rows = problem.split(problem.n_initial, trial, options.seed)[0]
            for _ in range(PROPOSALS):
                campaign.tell(pool.iloc[rows], problem.y.iloc[rows])
                rows = campaign.ask().index
                x, y = problem.X.iloc[rows], problem.y.iloc[rows]
                p = campaign.model.predict_distribution(x)
                said.append(
                    {
                        "68%": metrics.interval_coverage(p, y, 0.683).mean(),
                        "95%": metrics.interval_coverage(p, y, 0.95).mean(),
                        "stated": campaign.model.predict_probability(x, easier.goals)[0],
                        "succeeded": float(easier.meets[rows[0]]),
                    }
                )
            return pd.DataFrame(said).mean().to_dict()

        results.ensure({"table": name, "trial": trial, "seed": options.seed}, measure)


def failures(options):
    """Rounds when some experiments fail, with and without learning where. For numeric LABS."""
    results = Results(options.out, "failures")
    ways = {"learning where": learn_hazards, "only shunning each": lambda *_: Hazards()}
    cases = itertools.product(range(options.trials), options.tables, ("region", "chance"), ways)
    for trial, name, cause, way in cases:
        problem = with_failures(name, cause, trial, options.seed)

        def measure(problem=problem, trial=trial, way=way):
            pick = picker("jaxpi", problem, "goals", trial)
            with mock.patch("jaxpi.search.campaign.learn_hazards", ways[way]):
                return {"rounds": rounds_needed(problem, problem.start(trial, options.seed), pick)}

        key = {"table": name, "cause": cause, "way": way, "trial": trial, "seed": options.seed}
        results.ensure(key, measure)


def batches(options):
    results = Results(options.out, "batches")
    for (name, problem), jointly in itertools.product(options.problems.items(), (False, True)):

        def measure(problem=problem, jointly=jointly):
            found = jaxpi.simulate(
                problem.X,
                problem.y,
                problem.goals,
                estimator("jaxpi", 0),
                problem.n_initial,
                options.trials,
                options.seed,
                batch_size=4,
                jointly=jointly,
                n_jobs=1,
            )
            return {"rounds": found.rounds.tolist()}

        results.ensure({"table": name, "jointly": jointly, "seed": options.seed}, measure)


def held_out(method, problem, rows, trial, seed):
    train, test = problem.split(rows, trial, seed)
    y = problem.y.to_numpy()[test]
    if method == "botorch":
        import botorch_peer

        mean, std = botorch_peer.predict(problem.X, problem.y, train, test, trial)
        return {
            "mse": ((mean - y) ** 2).mean(axis=0).tolist(),
            "nlpd": -stats.norm.logpdf(y, mean, std).sum(axis=1).mean(),
        }
    model = estimator(method, trial).fit(problem.X.iloc[train], problem.y.iloc[train])
    p = model.predict_distribution(problem.X.iloc[test])
    low, _ = p.interval(0.95)
    positive = (problem.y >= 0).all().to_numpy()
    easier, rest = stretch_goals(problem), np.setdiff1d(np.arange(len(problem.X)), train)
    top = jaxpi.screen(model, problem.X.iloc[rest], easier.goals)
    return {
        "mse": ((p.mean - y) ** 2).mean(axis=0).tolist(),
        "nlpd": float(metrics.mean_nlpd(p, y)),
        **held_by_width(p, y),
        "score": interval_score(p, y).tolist(),
        "below zero": (low[:, positive] < 0).sum() / max(low[:, positive].size, 1),
        "top 10, stated": top.score.mean(),
        "top 10, succeeded": easier.meets[rest[top.index]].mean(),
    }


def accuracy(options):
    results = Results(options.out, f"accuracy-{options.method}")
    for name, rows, trial in itertools.product(
        options.problems, options.rows, range(options.trials)
    ):
        if len(options.problems[name].X) < rows + FEWEST_TEST_ROWS:
            continue
        measure = partial(
            held_out, options.method, options.problems[name], rows, trial, options.seed
        )
        results.ensure({"table": name, "rows": rows, "trial": trial, "seed": options.seed}, measure)


def records(options, kind):
    paths = sorted(Path(options.out).glob(f"{kind}*.jsonl"))
    tables = {p.stem.partition("-")[2]: pd.read_json(p, lines=True) for p in paths}
    found = pd.concat(tables, names=["method", None]).reset_index(level=0)
    return found[found["seed"] == options.seed]


def with_mean(table, mean=stats.gmean):
    usual = table.loc[[name for name in TABLES if name in table.index]]
    return pd.concat([table, usual.apply(mean).to_frame("all").T]).rename_axis("table")


def summarise_rounds(options):
    for aim, found in records(options, "rounds").groupby("aim"):
        trials = found.pivot(index=["table", "trial"], columns="method", values="rounds")
        table = trials.groupby("table").agg(
            lambda r: f"{with_error(r)} ({r.count()})" if r.count() else ""
        )
        for peer in ("botorch", "0.1.0"):
            if not {"jaxpi", peer} <= set(trials):
                continue
            # Only trials that both ran, from the same rows, are compared.
            pairs = trials[["jaxpi", peer]].dropna().groupby("table").mean()
            ratio = with_mean((pairs["jaxpi"] / pairs[peer]).to_frame(f"jaxpi / {peer}"))
            table = table.join(ratio, how="outer")
        show(
            f"Rounds ± standard error (trials), aiming at the {aim}", table.rename_axis("table"), 2
        )


def beside(found, column, reference):
    """Each table's and method's `column` as (trials, outputs), on the trials that all ran."""
    trials = found.pivot(index=["table", "trial"], columns="method", values=column)
    shared = trials.dropna(axis=1, how="all").dropna()
    if reference not in shared:
        return None
    return shared.groupby("table").agg(list).map(np.array)


def summarise_accuracy(options):
    for rows, found in records(options, "accuracy").groupby("rows"):
        if (squares := beside(found, "mse", "paper")) is not None:
            rmse = np.sqrt(squares.map(lambda v: stats.gmean(v.mean(axis=0))))
            show(f"RMSE / the paper's, {rows} rows", with_mean(rmse.div(rmse["paper"], axis=0)))
            outputs = squares.map(lambda v: v.shape[1])
            nlpd = beside(found, "nlpd", "paper").map(np.mean) / outputs
            show(
                f"NLPD - the paper's, an output, {rows} rows",
                with_mean(nlpd.sub(nlpd["paper"], axis=0), np.mean),
            )
        scored = found[found["method"].isin(["jaxpi", "student"])]
        if (scores := beside(scored, "score", "student")) is not None:
            score = scores.map(lambda v: stats.gmean(v.mean(axis=0)))
            show(
                f"95% interval score / student's, {rows} rows",
                with_mean(score.div(score["student"], axis=0)),
            )
        for method in sorted(set(scored["method"])):
            own = found[found["method"] == method].drop(columns=["rows", "trial", "seed", "nlpd"])
            show(
                f"{method}, {rows} rows",
                with_mean(own.groupby("table").mean(numeric_only=True), np.mean),
            )


def summarise_proposals(options):
    found = records(options, "proposals").groupby("table")[["68%", "95%", "stated", "succeeded"]]
    show("What was said of the proposals", with_mean(found.mean(), np.mean))
    show("Standard errors", found.sem(), 1)


def summarise_failures(options):
    found = records(options, "failures").groupby(["cause", "table", "way"])["rounds"]
    show("Rounds when experiments fail", found.apply(with_error).unstack().reset_index())


def summarise_batches(options):
    found = records(options, "batches").pivot(index="table", columns="jointly", values="rounds")
    table = {
        "4 best scores": found[False].map(with_error),
        "4 chosen jointly": found[True].map(with_error),
        "rounds saved": found.apply(lambda r: with_error(np.subtract(r[False], r[True])), axis=1),
    }
    show("Rounds of 4 experiments", pd.DataFrame(table))


def summary(options):
    parts = {
        "rounds": summarise_rounds,
        "accuracy": summarise_accuracy,
        "proposals": summarise_proposals,
        "failures": summarise_failures,
        "batches": summarise_batches,
    }
    for kind, summarise in parts.items():
        if any(Path(options.out).glob(f"{kind}*.jsonl")):
            summarise(options)


PARTS = {part.__name__: part for part in (rounds, proposals, failures, batches, accuracy, summary)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--method", choices=[*ESTIMATORS, "botorch"], default="jaxpi")
    parser.add_argument("--tables", nargs="*", default=TABLES)
    parser.add_argument("--aims", nargs="*", default=["goals", "best"])
    parser.add_argument("--rows", nargs="*", type=int, default=[32, 96], help="for accuracy")
    parser.add_argument("--trials", type=int, default=24)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", default="results/labs", help="the folder of finished trials")
    options = parser.parse_args()
    options.problems = {name: load(name) for name in options.tables}
    warnings.simplefilter("ignore")
    PARTS[options.part](options)

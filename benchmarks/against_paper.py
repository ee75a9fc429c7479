"""Set the tables from `jaxpi study` beside those that the paper's authors published.

Run `python benchmarks/against_paper.py RESULTS PUBLISHED`, where PUBLISHED is a checkout of
github.com/CitrineInformatics/multivariate-prediction-intervals. A star marks a difference of more
than three standard errors.
"""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from common import show

CORRELATIONS = {
    "Trivial": "independent",
    "Training Data": "training",
    "Jackknife": "jackknife",
    "Bootstrap": "bootstrap",
}
METRICS = {
    "Standard Confidence": "standard_confidence",
    "Standard Error": "rms_standard_error",
    "NLPD": "median_nlpd",
}
UNIVARIATE = {
    "Friedman-Grosse, noise 2": "Friedman-Grosse/noise-2-prediction",
    "Friedman-Grosse, no noise": "Friedman-Grosse/noise-0-prediction",
    "Friedman-Silverman, noise 2": "Friedman-Silverman/noise-2-prediction",
    "Mechanical, yield strength": "mechanical-properties/Youngs-Modulus",
    "Thermoelectrics, ZT": "thermoelectrics/ZT",
}
MULTIVARIATE = {
    "Friedman-Grosse": "Friedman-Grosse-fixed-bags",
    "Friedman-Silverman": "fixed-bags-64",
    "Mechanical": "mechanical",
    "Thermoelectrics": "thermoelectrics",
}
RENAMED = {"mean value": "mean", "std error of value": "se", "train": "size"}


def beside(ours, theirs, keys, decimals=2):
    both = ours.merge(theirs, on=keys, suffixes=("", "_paper"))
    both["far"] = (both["mean"] - both["mean_paper"]).abs() > 3 * np.hypot(
        both["se"], both["se_paper"]
    )
    cell = f"{{:.{decimals}f}} ± {{:.{decimals}f}}".format
    both["text"] = [
        f"{cell(r.mean, r.se)} ({cell(r.mean_paper, r.se_paper)})" + " ★" * r.far
        for r in both.itertuples()
    ]
    return both


def show_curves(title, both):
    shown = both[both["method"] == "bootstrap"]
    wide = shown.pivot_table("text", ["problem", "size"], "metric", "first").sort_index()
    show(f"{title}: bootstrap", wide)
    counts = both.groupby(["problem", "method"], sort=False)["far"].agg(
        lambda far: f"{far.sum()} of {len(far)}"
    )
    show(f"{title}: points over three standard errors apart", counts.unstack(sort=False))


def table1(results, published):
    ours = pd.concat(
        pd.read_csv(results / f"table1-{name}.csv") for name in ("synthetic", "thermoelectrics")
    )
    theirs = []
    for problem, prefix in {
        "two-phase": "friedman-grosse/",
        "thermoelectrics": "thermoelectrics/4-objectives-",
    }.items():
        for label, method in CORRELATIONS.items():
            name = label.lower().replace(" ", "-")
            rounds = pd.read_csv(published / "sequential-learning-study" / f"{prefix}{name}.csv")[
                "rounds"
            ]
            theirs.append((problem, method, rounds.mean(), rounds.sem(), rounds.median()))
    theirs = pd.DataFrame(theirs, columns=["problem", "method", "mean", "se", "median"])
    columns = ["problem", "method", "trials", "text", "median", "median_paper", "seconds"]
    show("Table 1", beside(ours, theirs, ["problem", "method"], 1)[columns], 4)


def table2(results, published):
    text = (
        published / "uncertainty-study/mechanical-properties/Youngs-Modulus-disbalanced.csv"
    ).read_text()
    found = re.findall(r"(.+): (\S+) \+/- (\S+)", text)
    theirs = labelled(
        pd.DataFrame(found, columns=["metric", "mean", "se"]).astype({"mean": float, "se": float})
    )
    both = beside(pd.read_csv(results / "table2.csv"), theirs, ["method", "metric"])
    show("Table 2", both.pivot(index="method", columns="metric", values="text"))


def labelled(table):
    """Split labels such as "NLPD (oob constant)" into our metric and method."""
    parts = table["metric"].str.extract(r"(.+) \((.+)\)")
    return table.assign(
        metric=parts[0].map(METRICS), method=parts[1].str.replace("oob", "out-of-bag")
    )


def univariate(results, published):
    ours = pd.concat(pd.read_csv(results / f"figure{number}.csv") for number in (2, 9))
    theirs = pd.concat(
        labelled(pd.read_csv(published / "uncertainty-study" / f"{file}.csv")).assign(problem=name)
        for name, file in UNIVARIATE.items()
    )
    show_curves(
        "One output",
        beside(ours, theirs.rename(columns=RENAMED), ["problem", "method", "metric", "size"]),
    )


def multivariate(results, published):
    theirs = pd.concat(
        pd.read_csv(published / "correlation-study-n-dims" / f"{file}-{suffix}.csv").assign(
            problem=name, metric=metric
        )
        for name, file in MULTIVARIATE.items()
        for suffix, metric in {"nlpd": "median_nlpd", "stdcon": "standard_confidence"}.items()
    )
    theirs = theirs.assign(method=theirs["correlation method"].map(CORRELATIONS)).rename(
        columns=RENAMED
    )
    ours = pd.read_csv(results / "figure3.csv")
    show_curves("Several outputs", beside(ours, theirs, ["problem", "method", "metric", "size"]))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    for part in (table2, univariate, multivariate, table1):
        part(*map(Path, sys.argv[1:]))

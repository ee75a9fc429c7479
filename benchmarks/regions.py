"""Coverage and region volume. Run `python benchmarks/regions.py [PART ...]`."""

import argparse
import itertools
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import show
from lab_problems import LABS, held_by_width, load
from scipy import optimize, stats

import jaxpi
from jaxpi import metrics, studies
from jaxpi.studies.calibration import make_splitter
from jaxpi.studies.datasets import RESISTIVITY

LEVELS = (0.683, 0.95)
FEWEST_KEPT = 32
TEST_ROWS = 150


def problems():
    X, y = studies.load_table("thermoelectrics")
    return {
        "Friedman-Grosse": partial(studies.friedman_grosse, noise=1, outputs=3),
        "Friedman-Silverman": partial(studies.friedman_silverman, noise=1, outputs=3),
        "thermoelectrics": (X, y.drop(columns=RESISTIVITY)),
        "mechanical": studies.load_table("mechanical"),
        "redoxmers": studies.load_table("redoxmers"),
    }


def summary(study):
    """One method's joint coverage, the range of its outputs' coverage, and its mean NLPD."""
    row = {}
    for level in LEVELS:
        at_level = study[study["level"] == level].set_index("metric")
        joint, each = (
            at_level.loc["standard_confidence"],
            at_level.loc[["interval_coverage"], "mean"],
        )
        row[f"joint {level:.0%}"] = f"{joint['mean']:.3f} ± {joint['se']:.3f}"
        row[f"each {level:.0%}"] = f"{each.min():.3f}-{each.max():.3f}"
    return row | {"NLPD": study.set_index("metric").loc["mean_nlpd", "mean"]}


def student(options):
    rows = []
    for name, problem in problems().items():
        for size, trials in {32: 128, 128: 64, 512: 32}.items():
            if size == 512 and name == "mechanical":
                continue
            study = studies.calibration_study(
                problem, sizes=[size], trials=trials, test_size=TEST_ROWS, random_state=options.seed
            )
            ours, paper = (summary(study[study["method"] == m]) for m in ("student", "quantile"))
            rows.append(
                {"problem": name, "rows": size}
                | ours
                | {"paper: joint 95%": paper["joint 95%"][:5], "paper: NLPD": paper["NLPD"]}
            )
    show("The Student calibration", pd.DataFrame(rows), 4)


def jaxpi_regions(estimator, X, y, test_X, test_y):
    """Each row's size relative to its 95% region's edge, and that region's log volume."""
    p = estimator.set_params(random_state=0).fit(X, y).predict_distribution(test_X)
    return ellipsoids(p, test_y)


def ellipsoids(p, y):
    volume = metrics.region_volume(p, 0.95, log=True)
    normal = jaxpi.Prediction(p.mean, p.std, p.corr)
    stretch = np.exp((volume - metrics.region_volume(normal, 0.95, log=True)) / y.shape[1])
    return p.mahalanobis(y) / stretch / np.sqrt(stats.chi2.ppf(0.95, y.shape[1])), volume


def as_prediction(mean, cov):
    std = np.sqrt(np.maximum(np.einsum("rii->ri", cov), 1e-12))
    return jaxpi.Prediction(mean, std, cov / (std[:, :, None] * std[:, None]))


def boxes(low, high, y):
    half = np.maximum((high - low) / 2, 1e-9)
    return (np.abs(y - (low + high) / 2) / half).max(axis=1), np.log(2 * half).sum(axis=1)


def lolopy_regions(X, y, test_X, test_y):
    from lolopy.learners import MultiTaskRandomForest

    model = MultiTaskRandomForest(num_trees=64, uncertainty_calibration=True)
    mean, cov = model.fit(X, y).predict(test_X, return_cov_matrix=True)
    return ellipsoids(as_prediction(mean, cov), test_y)


def quantile_forest_regions(X, y, test_X, test_y):
    from quantile_forest import RandomForestQuantileRegressor

    tail = 0.05 / y.shape[1] / 2
    forests = (
        RandomForestQuantileRegressor(
            64, max_samples_leaf=None, min_samples_leaf=5, random_state=0
        ).fit(X, c)
        for c in y.T
    )
    low, high = np.array([forest.predict(test_X, [tail, 1 - tail]) for forest in forests]).T
    return boxes(low, high, test_y)


def mapie_regions(X, y, test_X, test_y):
    from mapie.regression import JackknifeAfterBootstrapRegressor
    from sklearn.tree import DecisionTreeRegressor

    def interval(column):
        model = JackknifeAfterBootstrapRegressor(
            DecisionTreeRegressor(),
            confidence_level=1 - 0.05 / y.shape[1],
            resampling=64,
            random_state=0,
        )
        return model.fit_conformalize(X, column).predict_interval(test_X)[1][:, :, 0]

    return boxes(*np.array([interval(column) for column in y.T]).T, test_y)


def mapie_multivariate_regions(X, y, test_X, test_y):
    """Its own network learns both the centre and the covariance."""
    import torch
    from mapie.experimental.conformity_scores import MultivariateResidualNormalisedScore
    from sklearn.preprocessing import StandardScaler

    torch.manual_seed(0)
    scaler, score = StandardScaler(), MultivariateResidualNormalisedScore(random_state=0)
    network = score.fit(scaler.fit_transform(X), y).covariance_estimator_
    mean, cov = (np.array(a, float) for a in network.get_distribution(scaler.transform(test_X)))
    return ellipsoids(as_prediction(mean, cov), test_y)


def botorch_regions(X, y, test_X, test_y):
    import botorch_peer

    rows, everything = np.arange(len(X) + len(test_X)), pd.DataFrame(np.vstack([X, test_X]))
    mean, std = botorch_peer.predict(everything, y, rows[: len(X)], rows[len(X) :], 0)
    return ellipsoids(as_prediction(mean, std[:, None] ** 2 * np.eye(y.shape[1])), test_y)


def recommended_regions(splits):
    """Coverage at 95%, and the mean log volume at the level that holds 95%.

    A warped region is no ellipsoid, so it is stretched by raising its level.
    """
    model = jaxpi.Campaign.default_estimator().set_params(random_state=0)
    found = [(model.fit(s.X, s.y).predict_distribution(s.test_X), s) for s in splits]

    def held(level):
        return np.mean([p.contains(split.test_y, level) for p, split in found])

    level = optimize.bisect(lambda level: held(level) - 0.95, 0.5, 1 - 1e-9, xtol=1e-5)
    logs = [
        metrics.region_volume(p, level, log=True).mean() - np.log(s.y.std()).sum() for p, s in found
    ]
    return held(0.95), np.mean(logs)


def peers(options):
    methods = {
        "student": partial(jaxpi_regions, jaxpi.ForestRegressor(calibration="student")),
        "paper": partial(jaxpi_regions, jaxpi.ForestRegressor()),
        "lolopy": lolopy_regions,
        "quantile-forest": quantile_forest_regions,
        "MAPIE": mapie_regions,
        "MAPIE multivariate": mapie_multivariate_regions,
        "BoTorch": botorch_regions,
    }
    methods = {name: regions for name, regions in methods.items() if name not in options.skip}
    coverage, volume = {}, {}
    for name, problem in problems().items():
        if not callable(problem):
            problem = pd.get_dummies(problem[0], dtype=float), problem[1]
        found = {method: [] for method in methods}
        split = make_splitter(problem, TEST_ROWS)
        splits = [
            split(128, np.random.default_rng([options.seed, t])) for t in range(options.trials)
        ]
        for X, y, _, test_X, test_y in splits:
            y, test_y = ((part - y.mean()) / y.std() for part in (y, test_y))
            for method, regions in methods.items():
                found[method].append(
                    regions(*(np.array(part, order="C") for part in (X, y, test_X, test_y)))
                )
        sizes = {method: np.concatenate(parts, axis=1) for method, parts in found.items()}
        coverage[name] = {method: np.mean(size <= 1) for method, (size, _) in sizes.items()}
        # One factor for each method and problem stretches its regions to hold exactly 95%.
        logs = pd.Series(
            {m: v.mean() + y.shape[1] * np.log(np.quantile(s, 0.95)) for m, (s, v) in sizes.items()}
        )
        coverage[name]["recommended"], logs["recommended"] = recommended_regions(splits)
        volume[name] = np.exp(logs - logs["recommended"])
        print(name, volume[name].round(2).to_dict(), file=sys.stderr)
    show("Coverage of the 95% joint region", pd.DataFrame(coverage).T.rename_axis("problem"))
    show(
        "Volume at 95% coverage, relative to the recommended model",
        pd.DataFrame(volume).T.rename_axis("problem"),
    )


def six_outputs(rows, random_state):
    """Two Friedman problems of three outputs, side by side."""
    halves = [
        problem(rows, noise=1, outputs=3, random_state=random_state)
        for problem in (studies.friedman_grosse, studies.friedman_silverman)
    ]
    return (pd.concat(part, axis=1, ignore_index=True) for part in zip(*halves, strict=True))


def widths(options):
    """The recommended model on wide, partly blank and many-output tables."""
    tables = {
        "thermoelectrics": (problems()["thermoelectrics"], (32, 96)),
        "MPEA": ("mpea", (32, 96)),
        "Friedman, 6 outputs": (six_outputs, (32,)),
    }
    found = {}
    for name, (problem, sizes) in tables.items():
        split = make_splitter(problem, TEST_ROWS)
        for size, trial in itertools.product(sizes, range(options.trials)):
            X, y, _, test_X, test_y = split(size, np.random.default_rng([options.seed, trial]))
            enough = y.columns[y.count() >= 4]
            model = jaxpi.Campaign.default_estimator().set_params(random_state=trial)
            known = test_y[enough].notna().any(axis=1)
            p = model.fit(X, y[enough]).predict_distribution(test_X[known])
            found[name, size, trial] = held_by_width(p, test_y.loc[known, enough].to_numpy())
    table = pd.DataFrame(found).T.groupby(level=[0, 1], sort=False).mean()
    show("The recommended model's coverage", table.rename_axis(["table", "rows"]).reset_index())


def left_out(X, rng):
    """The rows of one category; or if there is none, an end quarter of one input's values."""
    labels = X.select_dtypes(exclude="number")
    if labels.shape[1]:
        column = X[rng.choice(labels.columns)]
        return "a category", (column == rng.choice(column.unique())).to_numpy()
    values = X[rng.choice(X.columns)] * rng.choice([-1, 1])
    beyond = values > values.quantile(0.75)
    return "a range", (beyond if beyond.any() else values == values.max()).to_numpy()


def held_still(X, rng):
    """All but the rows with one input's commonest value, if enough have it to train on."""
    numbers = X.select_dtypes("number")
    usable = [name for name in numbers if X[name].value_counts().max() >= FEWEST_KEPT]
    if not usable:
        return None
    values = X[rng.choice(usable)]
    return "all but one value", (values != values.mode()[0]).to_numpy()


def middle(X, rng):
    """The middle three fifths of one input's range, if each end has enough rows to train on."""
    numbers = X.select_dtypes("number")
    place = (numbers - numbers.min()) / (numbers.max() - numbers.min())
    inside = (place > 0.2) & (place < 0.8)
    usable = inside.any() & (np.minimum((place <= 0.2).sum(), (place >= 0.8).sum()) >= FEWEST_KEPT)
    if not usable.any():
        return None
    return "a middle", inside[rng.choice(numbers.columns[usable])].to_numpy()


def unfamiliar(options):
    """The recommended model's intervals for rows unlike any of its 96 training rows, or fewer."""
    found, ways = {}, (left_out, held_still, middle)
    for way, name, trial in itertools.product(ways, (*LABS, "redoxmers"), range(options.trials)):
        problem, rng = load(name), np.random.default_rng([options.seed, trial])
        if (chosen := way(problem.X, rng)) is None:
            continue
        kind, new = chosen
        train = rng.permutation(np.flatnonzero(~new))[:96]
        model = jaxpi.Campaign.default_estimator().set_params(random_state=trial)
        model.fit(problem.X.iloc[train], problem.y.iloc[train])
        p = model.predict_distribution(problem.X[new])
        found[kind, name, trial] = {
            f"{level:.0%}": metrics.interval_coverage(p, problem.y[new], level).mean()
            for level in LEVELS
        }
    by_table = pd.DataFrame(found).T.groupby(level=[0, 1])
    text = by_table.mean().map("{:.2f}".format) + by_table.sem().map(" ± {:.2f}".format)
    show("Coverage of each output", text.rename_axis(["left out", "table"]).reset_index())


def blank_inputs(options):
    """The recommended model, where each input's least level is left blank or as many are lost."""
    found, tables = {}, ("crossed_barrel", "lnp3", "oer_plate_3496")
    for name, rows, trial in itertools.product(tables, (32, 96), range(options.trials)):
        problem, rng = load(name), np.random.default_rng([options.seed, trial])
        numbers = problem.X.select_dtypes("number")
        least = (numbers == numbers.min()).to_numpy()
        masks = {"nothing": least & False, "the least": least, "at random": rng.permutation(least)}
        train, test = problem.split(rows, trial, options.seed)
        for way, mask in masks.items():
            X, y = problem.X.assign(**numbers.mask(mask)), problem.y
            model = jaxpi.Campaign.default_estimator().set_params(random_state=trial)
            p = model.fit(X.iloc[train], y.iloc[train]).predict_distribution(X.iloc[test])
            found[way, rows, name, trial] = {
                "RMSE": np.log(((p.mean - y.iloc[test]) ** 2).mean()).mean() / 2,
                "95%": metrics.interval_coverage(p, y.iloc[test], 0.95).mean(),
            }
    table = pd.DataFrame(found).T.groupby(level=[0, 1]).mean()
    table["RMSE"] = np.exp(table["RMSE"].sub(table["RMSE"]["nothing"], level=1))
    show("RMSE / that with nothing blank", table.rename_axis(["blank", "rows"]).reset_index())


def blanks(options):
    rows = []
    for name, size in (("mpea", 512), ("thermoelectrics", 512)):
        split, errors, covered, complete = make_splitter(name, TEST_ROWS), [], [], []
        for trial in range(options.trials):
            rng = np.random.default_rng([options.seed, trial])
            X, y, _, test_X, test_y = split(size, rng)
            y = y if name == "mpea" else y.mask(rng.random(y.shape) < 0.5)
            forest = partial(jaxpi.ForestRegressor, random_state=trial)
            p = forest(calibration="student").fit(X, y).predict_distribution(test_X)
            whole = y.notna().all(axis=1)
            complete.append(whole.sum())
            dropped = (
                forest().fit(X[whole], y[whole]).predict(test_X) if whole.sum() > 1 else np.nan
            )
            apart = np.column_stack([forest().fit(X, y[output]).predict(test_X) for output in y])
            errors.append([((test_y - guess) ** 2).mean() for guess in (p.mean, dropped, apart)])
            covered.append(
                [
                    [
                        metrics.standard_confidence(p, test_y, level),
                        *metrics.interval_coverage(p, test_y, level),
                    ]
                    for level in LEVELS
                ]
            )
        ours, dropped, apart = np.sqrt(np.nanmean(errors, axis=0))
        row = {"table": name, "complete rows": np.mean(complete)}
        for label, ratio in {
            "RMSE / complete rows only": ours / dropped,
            "RMSE / a forest an output": ours / apart,
        }.items():
            row[label] = f"{ratio.mean():.2f} ({ratio.min():.2f}-{ratio.max():.2f})"
        for level, (joint, *each) in zip(LEVELS, np.mean(covered, axis=0), strict=True):
            row |= {
                f"joint {level:.0%}": joint,
                f"each {level:.0%}": f"{min(each):.3f}-{max(each):.3f}",
            }
        rows.append(row)
    show("Blank outputs", pd.DataFrame(rows))


def groups(options):
    X, y = problems()["thermoelectrics"]
    composition = X.groupby(list(X.filter(like="Magpie"))).ngroup()
    split, found = make_splitter((X, y), TEST_ROWS, composition), {}
    for trial in range(options.trials):
        X, y, labels, test_X, test_y = split(512, np.random.default_rng([options.seed, trial]))
        for name, given in {"without groups": None, "with groups": labels}.items():
            model = jaxpi.ForestRegressor(calibration="student", random_state=trial).fit(
                X, y, groups=given
            )
            p = model.predict_distribution(test_X)
            joint = {
                f"joint {level:.0%}": metrics.standard_confidence(p, test_y, level)
                for level in LEVELS
            }
            found[name, trial] = joint | {
                f"mean of each {level:.0%}": metrics.interval_coverage(p, test_y, level).mean()
                for level in LEVELS
            }
    by_fit = pd.DataFrame(found).T.groupby(level=0, sort=False)
    text = by_fit.mean().map("{:.3f}".format) + by_fit.sem().map(" ± {:.3f}".format)
    show(f"Unseen compositions, of {composition.nunique()}", text.rename_axis("fit"))


PARTS = {
    part.__name__: part
    for part in (student, peers, widths, unfamiliar, blank_inputs, blanks, groups)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--trials", type=int, default=32)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--skip", nargs="*", default=[], help="peers to leave out")
    options = parser.parse_args()
    warnings.simplefilter("ignore", jaxpi.exceptions.UnseenCategoryWarning)
    for part in options.parts or PARTS:
        PARTS[part](options)

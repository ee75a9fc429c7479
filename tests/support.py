"""Data and independent references that several test modules use."""

import contextlib

import jax
import numpy as np
import openpyxl
import pandas as pd
from scipy import stats

from jaxpi import Prediction
from jaxpi.distribution.tails import Tails


def regression(rows=100, seed=0):
    """Four inputs and three correlated outputs."""
    rng = np.random.default_rng(seed)
    X = rng.random((rows, 4))
    signal = 3 * X[:, 0] + np.sin(5 * X[:, 1])
    y = np.column_stack([signal, 10 - 2 * signal + X[:, 2], X[:, 3] ** 2])
    return X, y + rng.normal(0, [0.2, 0.4, 0.1], y.shape)


def lab_table(rows=80, seed=0):
    """Inputs of every kind, and two named outputs."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "heat": rng.uniform(300, 900, rows).round(1),
            "dopant": np.resize(["Bi", "Sb", "Te"], rows),
            "annealed": rng.random(rows) < 0.5,
            "load": rng.random(rows).round(4),
        }
    )
    zt = X["heat"] / 600 + (X["dopant"] == "Sb") * 0.5 + rng.normal(0, 0.05, rows)
    kappa = 1 + 3 * X["load"] - 0.5 * X["annealed"] + rng.normal(0, 0.1, rows)
    return X, pd.DataFrame({"ZT": zt, "kappa": kappa}).round(4)


def random_prediction(rows, outputs, df=None, seed=0):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(rows, outputs, outputs + 2))
    cov = root @ root.transpose(0, 2, 1) / outputs
    std = np.sqrt(np.einsum("rii->ri", cov))
    corr = cov / (std[:, :, None] * std[:, None, :])
    no_rows = np.full((1, outputs), np.nan), np.eye(outputs)[None]
    tails = df and Tails(np.array(float(df)), *no_rows)
    return Prediction(rng.normal(0.5, 0.7, (rows, outputs)), std, corr, tails)


def scipy_distribution(prediction, row):
    mean, cov = np.asarray(prediction.mean[row]), np.asarray(prediction.cov[row])
    if prediction.df is None:
        return stats.multivariate_normal(mean, cov, seed=0)
    df = float(prediction.df)
    return stats.multivariate_t(mean, cov * (df - 2) / df, df, seed=0)


def scipy_probability(prediction, row, low, high):
    distribution = scipy_distribution(prediction, row)
    if prediction.df is not None:
        return distribution.cdf(high, lower_limit=low, maxpts=20_000, random_state=0)
    return stats.multivariate_normal.cdf(
        high, distribution.mean, distribution.cov, abseps=1e-4, lower_limit=low
    )


def out_of_bag(members, inbag):
    """Mean and standard deviation over each row's out-of-bag members, written plainly."""
    mean, std = np.full((2, len(members), members.shape[2]), np.nan)
    for row, values in enumerate(members):
        left_out = values[inbag[:, row] == 0]
        if len(left_out) >= 2:
            mean[row], std[row] = left_out.mean(axis=0), left_out.std(axis=0, ddof=1)
    return mean, std


@contextlib.contextmanager
def counting_compilations():
    """A list that gains an entry each time JAX traces and lowers a program."""
    lowered = []

    def listen(event, seconds, **labels):
        if event == "/jax/core/compile/jaxpr_to_mlir_module_duration":
            lowered.append(labels)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield lowered
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def reactions():
    """A small screen as a lab would plan it: 22 conditions with a yield, and 8 without."""
    levels = [[30, 50, 70, 90, 110], [1, 3, 6], ["DMF", "Toluene"]]
    table = pd.MultiIndex.from_product(levels, names=["temp", "time", "solvent"]).to_frame(False)
    rng = np.random.default_rng(3)
    table = table.sample(frac=1, random_state=rng).reset_index(drop=True)
    signal = table["temp"] / 2.5 + 4 * table["time"] + 18 * (table["solvent"] == "DMF")
    measured = table.assign(**{"yield": (signal + rng.normal(0, 1.5, 30)).round(1)})
    return measured[:22], table[22:].reset_index(drop=True)


def save_workbook(path, rows, merged=(), **sheets):
    """Rows, or a table, as the first sheet. Any others are given by title."""
    book = openpyxl.Workbook()
    for title, content in {"Sheet": rows, **sheets}.items():
        sheet = book.active if title == "Sheet" else book.create_sheet(title)
        for row in as_rows(content) if isinstance(content, pd.DataFrame) else content:
            sheet.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return book


def as_rows(table):
    return [list(table), *table.astype(object).where(table.notna(), None).to_numpy().tolist()]


def skewed(rows, seed=0):
    """Four inputs; an output that spans decades, one that is often exactly 0, and a plain one."""
    rng = np.random.default_rng(seed)
    X, noise = rng.random((rows, 4)), rng.normal(size=(3, rows))
    outputs = {
        "k": np.exp(7 * X[:, 0] + 0.25 * noise[0]),
        "yield": np.clip(130 * X[:, 1] - 30 + 6 * noise[1], 0, 100),
        "shift": X[:, 2] - X[:, 0] + 0.1 * noise[2],
    }
    return X, pd.DataFrame(outputs)

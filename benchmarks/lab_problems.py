"""Search problems and held-out splits on the public tables, the same for every method."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from jaxpi import metrics, studies
from jaxpi.studies.datasets import RESISTIVITY, THERMOELECTRIC_GOALS, TWO_PHASE_GOALS

MOST_ROUNDS = 100
TEST_ROWS = 150

# +1 for an output that should be high, -1 for one that should be low.
LABS = {
    "agnp": {"spectrum_score": 1},
    "buchwald_a": {"yield": 1},
    "crossed_barrel": {"toughness": 1},
    "hplc": {"peak_area": 1},
    "lnp3": {"drug_loading": 1, "encap_efficiency": 1, "particle_diameter": -1},
    "oer_plate_3496": {"overpotential": -1},
    "perovskites": {"hse_gap": -1},
    "photo_pce10": {"degradation": -1},
}
TABLES = (*LABS, "two-phase", "redoxmers", "mechanical")


@dataclass(frozen=True)
class Problem:
    X: pd.DataFrame
    y: pd.DataFrame
    goals: dict
    n_initial: int = 16

    @property
    def signs(self):
        """+1 for an output whose goal is open above, else -1."""
        return {name: 1 if high is None else -1 for name, (_, high) in self.goals.items()}

    @property
    def pool(self):
        """Some tables repeat their inputs, and an id lets each such row be proposed."""
        return self.X.assign(id=[f"r{row}" for row in self.X.index])

    @property
    def meets(self):
        inside = [
            self.y[name].between(-np.inf if low is None else low, np.inf if high is None else high)
            for name, (low, high) in self.goals.items()
        ]
        return np.all(inside, axis=0)

    def start(self, trial, seed):
        """The rows measured before the first round. None of them meets the goals."""
        rng = np.random.default_rng([seed, trial])
        return rng.choice(np.flatnonzero(~self.meets), self.n_initial, replace=False).tolist()

    def split(self, rows, trial, seed):
        order = np.random.default_rng([seed, rows, trial]).permutation(len(self.X))
        return order[:rows], order[rows : rows + TEST_ROWS]


def load(name):
    if name in LABS:
        table = pd.read_csv(Path(os.environ["JAXPI_DATA_DIR"], "labs", f"{name}.csv"))
        outputs = list(LABS[name])
        return Problem(table.drop(columns=outputs), table[outputs], _rare(table, LABS[name]))
    X, y = studies.load_table(name)
    if name == "thermoelectrics":
        return Problem(X, y.drop(columns=RESISTIVITY), THERMOELECTRIC_GOALS, 32)
    if name == "two-phase":
        return Problem(X, y, TWO_PHASE_GOALS)
    return Problem(X, y, _rare(y, dict.fromkeys(y, 1 if name == "mechanical" else -1)))


def stretch_goals(problem):
    """The same problem, with goals that about a tenth of the rows meet."""
    return Problem(problem.X, problem.y, _rare(problem.y, problem.signs, len(problem.y) // 10))


def with_failures(name, cause, trial, seed):
    """A lab table in which some rows give no result, with the best hundredth of the rest as goals.

    A "region" is the two fifths of the rows at the more promising end of one numeric input.
    "chance" takes a quarter of the rows at random.
    """
    problem, rng = load(name), np.random.default_rng([seed, trial])
    failed = rng.random(len(problem.X)) < 0.25
    if cause == "region":
        values = problem.X[rng.choice(problem.X.select_dtypes("number").columns)]
        merit = (problem.y.rank() * pd.Series(LABS[name])).sum(axis=1)
        failed = values.rank(pct=True, ascending=bool(values.corr(merit) > 0)) > 0.6
    y = problem.y[~failed]
    return Problem(
        problem.X, y.reindex(problem.y.index), _rare(y, LABS[name], max(3, len(y) // 100))
    )


def _rare(table, signs, wanted=None):
    """The strictest rank, the same for every output, that `wanted` rows reach."""
    cost = -table[list(signs)] * pd.Series(signs)
    wanted = wanted or max(3, round(len(table) / 300))
    rank = int(cost.rank(method="min").max(axis=1).nsmallest(wanted).max())
    edge = {name: -sign * float(cost[name].nsmallest(rank).max()) for name, sign in signs.items()}
    return {name: (edge[name], None) if signs[name] > 0 else (None, edge[name]) for name in signs}


def rounds_needed(problem, measured, pick):
    """Rounds until `pick(measured rows)` gives a row that meets the goals, up to the cap."""
    meets, measured = problem.meets, list(measured)
    for done in range(1, MOST_ROUNDS):
        picks = pick(measured)
        if meets[picks].any():
            return done
        measured += picks
    return MOST_ROUNDS


def interval_score(p, y):
    """Each output's mean width at 95%, plus a penalty for misses."""
    low, high = p.interval(0.95)
    missed = np.maximum(low - y, 0) + np.maximum(y - high, 0)
    return (high - low + 40 * missed).mean(axis=0)


def held_by_width(p, y):
    """How often the regions hold the rows of `y`, which may have blanks."""
    inside = p.contains(y, 0.683)[np.argsort(metrics.region_volume(p, log=True))]
    return {
        "68%": inside.mean(),
        "95%": p.contains(y, 0.95).mean(),
        "narrowest quarter": inside[: len(y) // 4].mean(),
        "widest quarter": inside[-(len(y) // 4) :].mean(),
        "90% box": held_by_box(p, y, 0.9).mean(),
    }


def held_by_box(p, y, level):
    """Each row is judged by the box of the outputs that it has."""
    inside = np.ones(len(y), bool)
    patterns, pattern = np.unique(~np.isnan(y), axis=0, return_inverse=True)
    for code, measured in enumerate(patterns):
        rows, outputs = np.flatnonzero(pattern.ravel() == code), np.flatnonzero(measured)
        low, high = p[rows].marginal(outputs.tolist()).interval(level, joint=True)
        values = y[np.ix_(rows, outputs)]
        inside[rows] = ((low <= values) & (values <= high)).all(axis=1)
    return inside


class Results:
    """One method's finished trials, a JSON line each, so that a long run can be resumed."""

    def __init__(self, folder, name):
        self._path = Path(folder, f"{name}.jsonl")
        self._path.parent.mkdir(parents=True, exist_ok=True)
        lines = self._path.read_text().splitlines() if self._path.exists() else []
        self.records = [json.loads(line) for line in lines]

    def ensure(self, key, measure):
        if not any(key.items() <= record.items() for record in self.records):
            self.records.append(key | measure())
            with self._path.open("a") as file:
                file.write(json.dumps(self.records[-1]) + "\n")

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.conftest import MEASURED, POOL

pytestmark = pytest.mark.usefixtures("quick_default")

SPACE = """
[temp]
low = 30
high = 120
step = 2.5

[time]
levels = [1, 3, 6]

[Solvent]
choices = ["dmf", "Toluene"]

[energy]
weights = {temp = 1, time = 10}
high = 150
"""


def table(output):
    return pd.read_csv(io.StringIO(output.out))


@pytest.fixture
def in_space(suggest):
    def in_space(text, *more, measured=MEASURED, status=0):
        Path("space.toml").write_text(text, encoding="utf-8-sig")
        return suggest(measured, None, "--space", "space.toml", *more, status=status)

    return in_space


def test_suggestions_from_a_space(in_space):
    found = table(in_space(SPACE, "--batch", "5", "--goal", "temp < 100"))
    assert found["row"].tolist() == [1, 2, 3, 4, 5] and found["solvent"][0] == "DMF"
    assert (found["temp"] % 2.5 == 0).all() and found["temp"].max() <= 100
    assert (found["temp"] + 10 * found["time"]).max() <= 150 and set(found["time"]) <= {1, 3, 6}
    assert found.merge(MEASURED.astype({"temp": float}), on=["temp", "time", "solvent"]).empty


def test_a_mixture(in_space):
    shares = pd.DataFrame(np.random.default_rng(0).dirichlet([1] * 3, 30) * 100, columns=[*"ABC"])
    text = "[blend]\nparts = ['A', 'B', 'C']\ntotal = 100\nstep = 5\nlimits = {A = [10, 60]}"
    found = table(
        in_space(text, measured=shares.assign(**{"yield": shares["A"] + shares["B"] / 2}))
    )
    assert (found[[*"ABC"]].sum(axis=1) == 100).all() and found["A"].between(10, 60).all()
    assert found["A"][0] >= 50


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("step", "steps", "[temp] cannot have 'steps'. Did you mean 'step'?"),
        ("high = 120", "high = '120'", "high must be a number"),
        ("high = 120", "", "has a low but no high"),
        ("levels", "values", "[time] needs low and high"),
        ("[time]", "[time", "not TOML"),
        ("Solvent", "solvnt", "m.csv has no column 'solvnt'. Did you mean 'solvent'?"),
        ("high = 150", "high = 15", "space.toml: The rule 'energy' leaves none"),
        (SPACE, "", "It is empty"),
    ],
)
def test_a_bad_space_is_named(in_space, old, new, message):
    assert message in in_space(SPACE.replace(old, new), status=1).err


def test_formulas(suggest, run):
    amounts = np.random.default_rng(0).integers(1, 30, (40, 3))
    rows = pd.DataFrame({"alloy": [f"Co{a}Ni{b}Al{c}" for a, b, c in amounts]})
    measured = rows[:30].assign(**{"yield": (amounts[:, 0] / amounts.sum(axis=1))[:30]})
    assert "add --formula alloy" in suggest(measured, rows[30:], status=1).err
    found = table(suggest(measured, rows[30:], "--formula", "alloy"))
    assert found["alloy"][0] in set(
        rows["alloy"][30 + np.argsort(-amounts[30:, 0] / amounts[30:].sum(axis=1))[:2]]
    )
    run("fit", "m.csv", "--outputs", "yield", "--formula", "alloy", "-o", "m.jaxpi")
    Path("c.csv").write_text("alloy\nCoNi\nCo2Nii\n")
    assert "row 3 has 'Co2Nii'" in run("predict", "m.jaxpi", "c.csv", status=1).err


def test_descriptors(suggest):
    Path("s.csv").write_text(
        "name;polarity;smell\nDMF;6,4;fishy\ntoluene;2,4;sweet\nNMP;6,7;faint\n"
    )
    output = suggest(MEASURED, POOL.assign(solvent="NMP"), "--descriptors", "solvent=s.csv")
    assert "'smell' is not numbers" in output.err and "never seen" not in output.err
    like_dmf = suggest(MEASURED, POOL.assign(solvent="DMF"), "--descriptors", "solvent=s.csv")
    same = table(output).merge(table(like_dmf), on="row")
    assert len(same) and (same["yield mean_x"] == same["yield mean_y"]).all()
    failure = suggest(
        MEASURED, POOL.assign(solvent="THF"), "--descriptors", "solvent=s.csv", status=1
    )
    assert "row 2 has 'THF'" in failure.err


def test_a_race_from_the_command_line(suggest):
    rng = np.random.default_rng(0)
    pool = pd.DataFrame(
        {"temp": rng.uniform(30, 110, 9000), "time": rng.uniform(1, 6, 9000), "solvent": "DMF"}
    )
    raced, exact = (table(suggest(MEASURED, pool, *flag)) for flag in (["--race"], []))
    pd.testing.assert_frame_equal(raced, exact)

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support import reactions

MEASURED, POOL = reactions()


def parsed(output):
    return pd.read_csv(io.StringIO(output.out))


def test_minimising_an_output_that_spans_decades(run):
    rng = np.random.default_rng(0)
    filler = np.sort(rng.uniform(0, 10, 24)).round(2)
    k = (0.3 * np.exp(0.72 * filler + rng.normal(0, 0.2, 24))).round(2)
    pd.DataFrame({"temp": filler, "k": k}).to_csv("m.csv", index=False)
    pd.DataFrame({"temp": np.arange(0, 10, 0.5)}).to_csv("c.csv", index=False)
    output = run("suggest", "m.csv", "c.csv", "--minimize", "k", "--top", "4")
    found = parsed(output)
    assert found["temp"].max() <= 2.5 and found["k low"].min() >= 0
    assert "Assumed: 'k' cannot be below 0, and is modelled on" in output.err


def test_options_change_what_is_assumed(suggest):
    capped = suggest(MEASURED, POOL, "--bounds", "0 < yield < 75", "--transform", "yield=log")
    assert "below 0 or above 75, and is modelled on a logarithmic scale" in capped.err
    assert parsed(capped)["yield high"].max() == 75
    assert "Assumed" not in suggest(MEASURED, POOL, "--bounds", "none", "--transform", "none").err
    assert "below 0" not in suggest(MEASURED, POOL, "--goal", "yield > -5").err
    assert "in row 3, outside" in suggest(MEASURED, POOL, "--bounds", "yield < 60", status=1).err
    assert "--transform takes" in suggest(MEASURED, POOL, "--transform", "sqrt", status=1).err


def test_a_pass_or_fail_output_has_its_bounds_or_is_pointed_out(run):
    rng = np.random.default_rng(0)
    measured = pd.DataFrame({"temp": rng.uniform(0, 10, 40).round(2)})
    measured.assign(passed=1 * (measured["temp"] > 5)).to_csv("m.csv", index=False)
    pd.DataFrame({"temp": [1, 7, 9]}).to_csv("c.csv", index=False)
    command = ("suggest", "m.csv", "c.csv", "--goal", "passed >= 1", "--top", "1")
    share = (measured["temp"] > 5).mean()
    unbounded = run(*command, "--bounds", "passed > 0")
    assert f"'passed' can be above 1, though {share:.0%} of its values" in unbounded.err
    for bounded in (run(*command, "--bounds", "0 < passed < 1"), run(*command)):
        assert "can be above" not in bounded.err and parsed(bounded)["probability"][0] > 0.9
        assert "'passed' cannot be below 0 or above 1" in bounded.err
    assert "'passed' can be above 1" in run(*command[:4], "passed > 1").err


def test_a_strict_goal_leaves_out_the_values_on_a_bound(run):
    temp = np.random.default_rng(0).uniform(0, 10, 40).round(2)
    measured = pd.DataFrame({"temp": temp, "yield": np.clip(40 * (temp - 4), 0, 100)})
    measured.to_csv("m.csv", index=False)
    pd.DataFrame({"temp": [1.001, 5.201, 9.001]}).to_csv("c.csv", index=False)
    bounds = ("--bounds", "0 < yield < 100")
    run("fit", "m.csv", "--outputs", "yield", "-o", "model.jaxpi", *bounds)

    def likely(*command):
        found = parsed(run(*command)).sort_values("temp")
        return (found["probability"] > 0.5).tolist()

    suggest, predict = ("suggest", "m.csv", "c.csv"), ("predict", "model.jaxpi", "c.csv")
    assert likely(*suggest, "--goal", "yield > 0") == [False, True, True]
    assert likely(*suggest, "--goal", "0 < yield < 100", *bounds) == [False, True, False]
    assert likely(*predict, "--goal", "yield < 100") == [True, True, False]
    assert run(*suggest, "--goal", "yield >= 0").err.count("Every candidate meets") == 1


@pytest.mark.parametrize("source", [["c.csv"], ["--space", "space.toml"]])
def test_suggestions_are_spread_while_every_result_is_zero(run, source):
    pd.DataFrame({"temp": [0.5, 1, 1.5, 2, 9], "yield": 0}).to_csv("m.csv", index=False)
    pd.DataFrame({"temp": np.linspace(0, 10, 200)}).to_csv("c.csv", index=False)
    Path("space.toml").write_text("[temp]\nlow = 0\nhigh = 10\n")
    output = run("suggest", "m.csv", *source, "--goal", "yield > 50", "--top", "3")
    assert "so far 'yield' is 0" in output.err
    temps = np.sort(parsed(output)["temp"])
    assert 2.5 < temps[0] < temps[-1] < 9 and np.diff(temps).min() > 0.5


def test_a_number_that_may_stand_for_unknown_is_named_by_its_row_of_the_file(suggest):
    measured = MEASURED.assign(temp=MEASURED["temp"].mask(MEASURED.index == 3, -999))
    assert "In row 5, the input 'temp' is -999, where its" in suggest(measured).err


@pytest.mark.usefixtures("quick_default")
def test_strictness_decides_a_goal_on_an_output_that_was_always_zero(run, suggest):
    measured = MEASURED.assign(residue=0.0)
    assert parsed(suggest(measured, POOL, "--goal", "residue <= 0"))["probability"].min() > 0.99
    strict = suggest(measured, POOL, "--goal", "residue > 0")
    assert "'residue' is 0, which leaves a model nothing to go on" in " ".join(strict.err.split())
    assert parsed(strict)["probability"].max() < 0.01
    run("fit", "m.csv", "--outputs", "yield", "residue", "-o", "model.jaxpi")
    for goal, chance in {"residue <= 0": 1, "residue > 0": 0}.items():
        found = parsed(run("predict", "model.jaxpi", "c.csv", "--goal", goal))
        np.testing.assert_allclose(found["probability"], chance, atol=0.01)


def test_a_goal_of_no_defects_is_likely_where_there_have_been_none(run):
    rng = np.random.default_rng(0)
    speed = rng.uniform(0, 10, 30).round(2)
    defects = np.maximum(speed - 5 + rng.normal(0, 0.3, 30), 0).round(2)
    pd.DataFrame({"speed": speed, "defects": defects}).to_csv("m.csv", index=False)
    pd.DataFrame({"speed": np.arange(0, 10, 0.5)}).to_csv("c.csv", index=False)
    found = parsed(run("suggest", "m.csv", "c.csv", "--goal", "defects <= 0", "--top", "4"))
    assert found["probability"].min() > 0.85 and found["defects low"].min() == 0
    beyond = run("suggest", "m.csv", "c.csv", "--goal", "defects < 0", "--top", "4")
    assert "cannot be" not in beyond.err and parsed(beyond)["defects low"].min() < 0


def test_a_strict_goal_on_a_rating_starts_at_the_next_one(run):
    speed = np.linspace(0, 10, 30).round(2)
    pd.DataFrame({"speed": speed, "stars": np.round(1 + speed * 0.4)}).to_csv("m.csv", index=False)
    pd.DataFrame({"speed": np.arange(0.25, 10)}).to_csv("c.csv", index=False)
    assert "whole numbers" in run("fit", "m.csv", "--outputs", "stars", "-o", "model.jaxpi").err
    for command in (("predict", "model.jaxpi", "c.csv"), ("suggest", "m.csv", "c.csv")):
        over, from_4 = (parsed(run(*command, "--goal", g)) for g in ("stars > 3", "stars >= 4"))
        pd.testing.assert_frame_equal(over, from_4)
        chance = over.set_index("speed")["probability"]
        assert chance[7.25] > 0.9 and chance[5.25] < 0.1
        assert "none meets" in run(*command, "--goal", "3 < stars < 4", status=1).err


def test_a_candidate_far_beyond_the_measurements_is_pointed_out(run, suggest):
    pool = POOL.copy()
    pool.loc[2, "temp"] = 1100
    said = "warning: In row 4, the input 'temp' is 1100, but apart from any zeros it was measured"
    assert said in suggest(MEASURED, pool).err
    run("fit", "m.csv", "--outputs", "yield", "-o", "model.jaxpi")
    assert said in run("predict", "model.jaxpi", "c.csv").err

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import jaxpi
from jaxpi.exceptions import TableWarning, UnseenCategoryWarning
from jaxpi.tables.formulas import element_fractions, looks_like_formulas

RNG = np.random.default_rng(0)
SHARES = RNG.integers(1, 9, (60, 3))
ALLOYS = pd.DataFrame({"alloy": [f"Fe{a}Ni{b}Al{c}" for a, b, c in SHARES]})
MASS = pd.Series(SHARES @ [55.845, 58.693, 26.982] / SHARES.sum(axis=1), name="mass")
FORMULA = {"alloy": "formula"}

SOLVENTS = pd.DataFrame(
    {"polarity": np.arange(9.0), "size": [np.nan, 1, 1, 2, 2, 2, 3, 3, 3]}, list("abcdefghi")
)
RUNS = pd.DataFrame({"solvent": np.resize(list("abcdefgi"), 48), "heat": RNG.random(48)})
YIELD = (10 * RUNS["solvent"].map(SOLVENTS["polarity"]) + RUNS["heat"]).rename("yield")


def fitted(descriptors, X, y):
    return jaxpi.ForestRegressor(descriptors=descriptors, random_state=0).fit(X, y)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("Bi₂Te₃", {"Bi": 0.4, "Te": 0.6}),
        ("Al0.5 Co1 Fe1", {"Al": 0.2, "Co": 0.4, "Fe": 0.4}),
        ("Ca(OH)2", {"Ca": 0.2, "O": 0.4, "H": 0.4}),
        ("CO", {"C": 0.5, "O": 0.5}),
        ("Fe0Ni2", {"Ni": 1}),
    ],
)
def test_fractions(formula, expected):
    assert element_fractions(formula) == pytest.approx(expected)


def test_a_formula_is_its_fractions_and_weighted_properties():
    model = fitted(FORMULA, ALLOYS, MASS)
    x, fractions = model.encode(ALLOYS), SHARES / SHARES.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(x[:, :3], fractions[:, [2, 0, 1]])
    np.testing.assert_allclose(x[:, 3], MASS, rtol=1e-4)
    np.testing.assert_allclose(x[:, -1], -(fractions * np.log(fractions)).sum(axis=1))
    assert model.feature_importances_.to_dict() == pytest.approx({"alloy": 1})
    new = pd.DataFrame({"alloy": ["CoAl", "Al2Fe2Ni2", "FeNiAl", None]})
    with pytest.warns(UnseenCategoryWarning, match="'Co'"):
        mean = model.predict(new)
    assert mean[0] == pytest.approx(43, abs=2) and mean[1] == mean[2] and np.isfinite(mean[3])


@pytest.mark.parametrize(
    "bad",
    [
        "Fe2Xx",
        "steel",
        "fe2O3",
        "Fe(Ni",
        "Fe-Ni",
        "Fe1.2.3",
        "Fe0",
        "12",
        "Ti6Al4V (aged)",
        "CuSO4·5H2O",
    ],
)
def test_a_bad_formula_is_named_with_its_row(bad):
    X = ALLOYS.copy()
    X.loc[17, "alloy"] = bad
    with pytest.raises(ValueError, match="'alloy', row 17 has .* not a formula"):
        fitted(FORMULA, X, MASS)


def test_formulas_get_a_hint_and_ids_do_not():
    with pytest.raises(ValueError, match="descriptors={'alloy': 'formula'}"):
        fitted(None, ALLOYS, MASS)
    for texts in (
        ["S1", "S2", "S3", "S4"],
        ["DMF", "THF", "HCl", "Water"],
        ["BP1", "BP2", "CN3", "CN4"],
    ):
        assert not looks_like_formulas(pd.Series(texts))


@pytest.mark.parametrize(
    "table", [SOLVENTS, SOLVENTS.rename_axis("name").reset_index(), SOLVENTS.to_dict("index")]
)
def test_a_choice_never_tried_is_predicted_from_its_neighbours(table):
    model = fitted({"solvent": table}, RUNS, YIELD)
    assert 60 <= model.predict(pd.DataFrame({"solvent": ["h"], "heat": [0.5]}))[0] <= 81


@pytest.mark.parametrize(
    ("descriptors", "message"),
    [
        ({"solvent": SOLVENTS[1:]}, "row 0 has 'a', which its table of descriptors lacks"),
        ({"solvnt": SOLVENTS}, "Did you mean 'solvent'"),
        ({"solvent": SOLVENTS.assign(smell="sweet")}, "'smell' is not"),
        ({"solvent": pd.concat([SOLVENTS, SOLVENTS])}, "more than one row for 'a'"),
        ({"solvent": "smiles"}, '"formula", or a table'),
        ("formula", "descriptors must be"),
    ],
)
def test_bad_descriptors_are_named(descriptors, message):
    with pytest.raises(ValueError, match=message):
        fitted(descriptors, RUNS, YIELD)


def test_numbered_choices_are_not_confused_with_row_numbers():
    numbered = SOLVENTS.set_axis(pd.Index(range(1, 10), name="number")).reset_index()
    X = RUNS.assign(solvent=np.resize(range(1, 9), 48))
    for table in (numbered, numbered.sample(frac=1, random_state=0)):
        with pytest.raises(ValueError, match="'number' could number the choices too"):
            fitted({"solvent": table}, X, YIELD)
    model = fitted({"solvent": numbered.rename(columns={"number": "solvent"})}, X, YIELD)
    np.testing.assert_array_equal(model.encode(X)[:, 0], X["solvent"] - 1)


@pytest.mark.filterwarnings("error::jaxpi.exceptions.TableWarning")
def test_doubtful_descriptors_are_pointed_out():
    def with_polarity(choice, value):
        table = SOLVENTS.copy()
        table.loc[choice, "polarity"] = value
        return fitted({"solvent": table}, RUNS, YIELD)

    with pytest.warns(TableWarning, match="'b' and 'c' have the same numbers"):
        with_polarity("c", 1)
    with pytest.warns(TableWarning, match="row h, 'polarity' of .* is -999"):
        with_polarity("h", -999)
    # No run uses h, and a choice that is like a tried one is what descriptors are for.
    with_polarity("h", 6)


def test_a_model_with_both_saves_and_loads(tmp_path):
    X = RUNS.join(ALLOYS)
    model = fitted(FORMULA | {"solvent": SOLVENTS}, X, YIELD)
    jaxpi.save(model, tmp_path / "m.jaxpi")
    loaded = jaxpi.load(tmp_path / "m.jaxpi")
    for twin in (loaded, pickle.loads(pickle.dumps(model)), clone(loaded).fit(X, YIELD)):
        np.testing.assert_array_equal(twin.predict(X), model.predict(X))


def test_campaigns_and_simulations(tmp_path):
    estimator = jaxpi.ForestRegressor(descriptors={"solvent": SOLVENTS})
    space = {"solvent": jaxpi.Categorical(list("abch")), "heat": jaxpi.Real(0, 1)}
    campaign = jaxpi.Campaign(space, minimize="yield", estimator=estimator, random_state=0)
    tried = RUNS["solvent"].isin(list("abc"))
    campaign.tell(RUNS[tried], YIELD[tried])
    jaxpi.save(campaign, tmp_path / "c.jaxpi")
    pd.testing.assert_frame_equal(jaxpi.load(tmp_path / "c.jaxpi").ask(2), campaign.ask(2))

    estimator = jaxpi.ForestRegressor(descriptors=FORMULA)
    goals = {"mass": (MASS.nlargest(2).min(), None)}
    assert jaxpi.simulate(ALLOYS, MASS, goals, estimator, 8, 4, 0).rounds.mean() < 10
    campaign = jaxpi.Campaign(ALLOYS, goals, estimator=estimator, random_state=0)
    campaign.tell(ALLOYS[:10], MASS[:10])
    assert MASS[campaign.ask(3).index].mean() > MASS.mean()

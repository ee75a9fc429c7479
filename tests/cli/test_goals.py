import numpy as np
import pytest

from jaxpi.cli.goal_syntax import read_goals

NAMES = ["ZT", "Power factor (W*m/K^2)", "size < 5 µm", "300"]


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["ZT>1.25"], {"ZT": (1.25, np.inf)}),
        (["-1,5 <= ZT", "ZT < 4"], {"ZT": (-1.5, 4)}),
        (["4 > ZT ≥ 1e-3"], {"ZT": (1e-3, 4)}),
        (["Power factor (W*m/K^2) > 5e-3"], {NAMES[1]: (5e-3, np.inf)}),
        (["1 < size < 5 µm < 2"], {NAMES[2]: (1, 2)}),
        (["300 > 2"], {"300": (2, np.inf)}),
    ],
)
def test_goals(texts, expected):
    assert read_goals(texts, NAMES, "table") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ZT", "Cannot read"),
        ("1 < ZT > 2", "Cannot read"),
        ("4 < ZT < 1", "No value"),
        ("Power facter > 1", r"mean 'Power factor \(W"),
    ],
)
def test_bad_goals(text, message):
    with pytest.raises(ValueError, match=message):
        read_goals([text], NAMES, "table")


def test_a_bound_may_have_its_columns_unit_and_no_other():
    units = {"T": "°C"}
    assert read_goals(["T < 90 °C"], ["T"], "table", units) == {"T": (-np.inf, 90)}
    with pytest.raises(ValueError, match="'363 K', but 'T' is in °C"):
        read_goals(["T < 363 K"], ["T"], "table", units)

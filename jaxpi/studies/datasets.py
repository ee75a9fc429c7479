"""The public tables that the studies use. They belong to their authors and are not shipped."""

import os
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pooch

from jaxpi.acquisition.goals import Goals
from jaxpi.base.wording import nearest_hint

_PAPER_FILES = (
    "https://raw.githubusercontent.com/CitrineInformatics/multivariate-prediction-intervals/"
    "0f86075a840c0bdaa6bf28c9028e928bca12dcf5/src/main/resources/"
)

ZT, SEEBECK, RESISTIVITY = "ZT", "Seebeck coefficient (uV/K)", "log Resistivity"
POWER_FACTOR, KAPPA = "Power factor (W*m/K^2)", "Thermal conductivity (W/(m*K))"
YIELD_STRENGTH, ELONGATION = "PROPERTY: YS (MPa)", "PROPERTY: Elongation (%)"
TEST_TYPE = "PROPERTY: Type of test"

THERMOELECTRIC_GOALS: Goals = {
    ZT: (1.25, None),
    SEEBECK: (175, None),
    POWER_FACTOR: (5e-3, None),
    KAPPA: (1.5, None),
}
TWO_PHASE_GOALS: Goals = {"y": (22, None), "z": (22, None)}


class _Source(NamedTuple):
    file: str
    outputs: tuple[str, ...]
    origin: str
    sha256: str | None = None
    """Only the files that can be downloaded have one."""


_SOURCES = {
    "thermoelectrics": _Source(
        "thermoelectrics_clean.csv",
        (ZT, SEEBECK, RESISTIVITY, POWER_FACTOR, KAPPA),
        _PAPER_FILES,
        "2833dd3ba4b72340dd8c7c023a68683d238d21a5d9c887734920600dc19010c2",
    ),
    "mechanical": _Source(
        "mechanical_properties_clean.csv",
        (YIELD_STRENGTH, ELONGATION),
        _PAPER_FILES,
        "f2d1ce35059e7a751a8fde6c7a66ae52a9278cdc5e48f67204eb7797be361f84",
    ),
    "two-phase": _Source(
        "friedman_grosse_data.csv",
        ("y", "z"),
        _PAPER_FILES,
        "63eb4bdd8067dae003ba1f0f24662b16f1dcca0b57bcf09edaba0a71ae66b560",
    ),
    "mpea": _Source(
        "MPEA_dataset.csv",
        (YIELD_STRENGTH, "PROPERTY: UTS (MPa)", ELONGATION, "PROPERTY: HV"),
        "https://github.com/CitrineInformatics/MPEA_dataset",
    ),
    "redoxmers": _Source(
        "redoxmers.csv",
        ("absorption_gap", "reduction_potential", "solvation_energy"),
        "the redoxmers data set of the Olympus package",
    ),
}
_MPEA_INPUTS = [
    "FORMULA",
    "PROPERTY: Processing method",
    "PROPERTY: BCC/FCC/other",
    "PROPERTY: Calculated Density (g/cm$^3$)",
    TEST_TYPE,
    "PROPERTY: Test temperature ($^\\circ$C)",
]


def load_table(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The inputs and outputs of a public table.

    The names are "thermoelectrics", "mechanical", "two-phase", "mpea" and "redoxmers". A file is
    read from the folder `JAXPI_DATA_DIR`. Failing that, each of the first three is downloaded
    once, checked, and kept in the user's cache.

    Args:
        name: Which table.

    Returns:
        The inputs and the outputs, as two DataFrames.

    Examples:
        >>> inputs, outputs = jaxpi.studies.load_table("thermoelectrics")  # doctest: +SKIP
    """
    if name not in _SOURCES:
        raise ValueError(f"There is no table {name!r}. {nearest_hint(name, list(_SOURCES))}")
    source = _SOURCES[name]
    outputs = list(source.outputs)
    names = ["R1", "R3", "R4", "R5", *outputs] if name == "redoxmers" else None
    table = pd.read_csv(_locate(source), names=names)
    if name == "mpea":
        inputs = table[_MPEA_INPUTS[1:]].join(_element_fractions(table["FORMULA"]))
        return inputs, table[outputs]
    return table.drop(columns=outputs), table[outputs]


def _element_fractions(formula: pd.Series) -> pd.DataFrame:
    parts = formula.str.extractall(r"(?P<element>[A-Z][a-z]?)(?P<amount>[\d.]+)").droplevel("match")
    amounts = parts.astype({"amount": float}).pivot_table(
        "amount", parts.index, "element", "sum", 0
    )
    return amounts.div(amounts.sum(axis=1), axis=0)


def _locate(source: _Source) -> Path:
    folder = os.environ.get("JAXPI_DATA_DIR")
    if folder and (Path(folder) / source.file).is_file():
        return Path(folder) / source.file
    where = (
        f"in {folder} (JAXPI_DATA_DIR)" if folder else "in a folder, and set JAXPI_DATA_DIR to it"
    )
    if source.sha256 is None:
        raise FileNotFoundError(f"Get {source.file} from {source.origin} and put it {where}.")
    url = source.origin + source.file
    try:
        path = pooch.retrieve(url, f"sha256:{source.sha256}", source.file, pooch.os_cache("jaxpi"))
    except (OSError, ValueError) as error:
        cause = "its checksum is wrong" if "SHA256" in str(error) else type(error).__name__
        raise FileNotFoundError(
            f"Could not download {source.file} ({cause}). Get it from {url} and put it {where}."
        ) from error
    return Path(path)

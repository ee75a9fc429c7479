"""Test problems, public tables, and calibration studies."""

from jaxpi.studies.calibration import calibration_study
from jaxpi.studies.datasets import load_table
from jaxpi.studies.problems import cubic, friedman_grosse, friedman_silverman, tophat, two_phase

__all__ = [
    "calibration_study",
    "cubic",
    "friedman_grosse",
    "friedman_silverman",
    "load_table",
    "tophat",
    "two_phase",
]

"""Acquisition functions: pure JAX, for normal and Student predictions. Higher is always better."""

from jaxpi.acquisition.batch import choose_batch
from jaxpi.acquisition.feasibility import log_probability, probability, sampled_probability
from jaxpi.acquisition.improvement import (
    confidence_bound,
    log_expected_improvement,
    log_probability_of_improvement,
)
from jaxpi.acquisition.pareto import expected_hypervolume_improvement, probability_non_dominated
from jaxpi.acquisition.thompson import Thompson, joint_samples
from jaxpi.acquisition.utility import expected_utility

__all__ = [
    "Thompson",
    "choose_batch",
    "confidence_bound",
    "expected_hypervolume_improvement",
    "expected_utility",
    "joint_samples",
    "log_expected_improvement",
    "log_probability",
    "log_probability_of_improvement",
    "probability",
    "probability_non_dominated",
    "sampled_probability",
]

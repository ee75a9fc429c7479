import re

import jax
import numpy as np
import pytest

from jaxpi.calibration import student
from jaxpi.calibration.correlations import column_correlation
from jaxpi.calibration.many_outputs import distance_and_log_det
from jaxpi.calibration.spread import Spread


def problem(rows=5, outputs=9, seed=0):
    rng = np.random.default_rng(seed)
    corr = np.stack([np.corrcoef(rng.normal(size=(outputs, 40))) for _ in range(rows)])
    return corr, rng.normal(size=(rows, outputs))


def plainly(corr, residual):
    solved = np.linalg.solve(corr, residual[..., None])[..., 0]
    return np.stack([np.sum(residual * solved, axis=1), np.linalg.slogdet(corr)[1]])


def test_values_and_derivatives_match_numpy():
    (corr, residual), (d_corr, d_residual), step = problem(), problem(seed=1), 1e-6
    ahead, behind = (plainly(corr + h * d_corr, residual + h * d_residual) for h in (step, -step))
    values, slopes = jax.jvp(distance_and_log_det, (corr, residual), (d_corr, d_residual))
    for found in (values, distance_and_log_det(corr, residual)):
        np.testing.assert_allclose(found, plainly(corr, residual), rtol=1e-4)
    np.testing.assert_allclose(slopes, (ahead - behind) / (2 * step), rtol=1e-3)


@pytest.mark.parametrize("trials", [False, True])
def test_a_fit_gives_lapack_one_matrix_at_a_time(trials):
    def fit(cov, y):
        spread = Spread(mean=y / 2, cov=cov)
        return student.fit(y, spread, spread, np.ones(9, bool), False), column_correlation(y)

    arguments = [np.stack([part] * 3) for part in problem()] if trials else problem()
    program = jax.jit(jax.vmap(fit) if trials else fit).lower(*arguments).as_text()
    operands = re.findall(r"custom_call @lapack.* : \(tensor<([\dx]+)xf", program)
    assert set(operands) == {"9x9"}

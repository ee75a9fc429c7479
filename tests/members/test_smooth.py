"""The Gaussian processes, against scikit-learn's and against the formulas written plainly."""

import jax
import jax.flatten_util
import numpy as np
import pytest
from scipy import optimize
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from jaxpi.base.cosine import cosine_of_turns
from jaxpi.base.decay import decay
from jaxpi.base.descent import Slope, newton
from jaxpi.members.smooth import posterior, training, tuning
from jaxpi.members.smooth.draws import PriorDraws, draw_frequencies, prior_paths, wave_sizes
from jaxpi.members.smooth.kernel import Kernel, Points, as_points, covariance, own_covariance
from jaxpi.members.smooth.tuning import Inputs, Sample
from jaxpi.model.folds import FoldedRows
from jaxpi.model.low_rank import fit_in_low_rank
from tests.support import regression

X, Y = regression(40)
X, y = X - 0.5, (Y[:, 0] - Y[:, 0].mean()) / Y[:, 0].std()
NEW = regression(25, seed=1)[0] - 0.5
KERNEL = Kernel(np.array([1.0, 2.5, 0.3, 0.5]), *np.array([1.7, 0.04, 0.2, 0.1]))
UNSEEN = Sample(Points(NEW, None), np.zeros(25), np.zeros(25))
WEIGHT = np.random.default_rng(0).uniform(0.5, 2, 40)


EFFECTS = {"additive": np.array([3.0, 0.5, 0, 1]), "curved": np.array([6.0, 0, 0, 9])}


@pytest.fixture(params=[{}, {"additive": np.full(4, 3.0)}, EFFECTS], ids=["no", "slopes", "both"])
def kernel(request):
    return KERNEL._replace(**request.param)


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


class Effects(kernels.Kernel):
    """A slope and a curvature in each input, for scikit-learn."""

    def __init__(self, slopes, curvatures):
        self.slopes, self.curvatures = slopes, curvatures

    def __call__(self, a, b=None):
        b = a if b is None else b
        curvatures = 0 if self.curvatures is None else np.asarray(self.curvatures)
        return a * self.slopes @ b.T + (a**2 - 1 / 12) * curvatures @ (b**2 - 1 / 12).T

    def diag(self, a):
        return np.diag(self(a))

    def is_stationary(self):
        return False


def reference(rows, kernel):
    long, short = (kernels.Matern(s / np.asarray(kernel.relevance), nu=2.5) for s in (1, 0.25))
    prior = float(kernel.signal) * (float(1 - kernel.short) * long + float(kernel.short) * short)
    if kernel.additive is not None:
        prior += Effects(np.asarray(kernel.additive), kernel.curved)
    process = GaussianProcessRegressor(prior, alpha=kernel.noise / WEIGHT[rows], optimizer=None)
    return process.fit(X[rows], y[rows] - kernel.level)


def expected(kernel, rows, at):
    mean, std = reference(rows, kernel).predict(at, return_std=True)
    return mean + KERNEL.level, std**2 + KERNEL.noise


def sample(blank=()):
    return Sample(Points(X, None), y, np.where(np.isin(np.arange(40), blank), 0, WEIGHT))


@pytest.mark.parametrize("compile", [jax.jit, lambda function: function])
def test_the_posterior_with_weights_and_blanks(compile, kernel):
    fitted = compile(posterior.exact)(kernel, sample(blank=range(30, 40)))
    belief = compile(posterior.believe)(kernel, fitted, Points(X, None), Points(NEW, None))
    np.testing.assert_allclose(belief, expected(kernel, np.arange(30), NEW), atol=1e-9)


@pytest.mark.parametrize("given", [np.random.default_rng(1).integers(12, size=40), None])
def test_leaving_groups_out_equals_refitting_without_them(kernel, given):
    belief = np.array(jax.jit(posterior.leave_groups_out)(kernel, sample(), given))
    group = np.arange(40) if given is None else given
    for one in np.unique(group):
        held = group == one
        np.testing.assert_allclose(belief[:, held], expected(kernel, ~held, X[held]), atol=1e-9)


def test_low_rank_with_every_row_a_centre_is_exact(kernel):
    centres, at = Points(X, None), Points(NEW, None)
    root = posterior.inducing_root(kernel, centres)
    sums = posterior.low_rank_sums(kernel, centres, root, sample())
    fitted = posterior.low_rank(root, sums, 40)
    fitted = fitted._replace(root=posterior.triangular(np.asarray(fitted.root)))
    for belief in (
        posterior.believe(kernel, fitted, centres, at),
        posterior.low_rank_held_out(kernel, centres, root, posterior.factorise(sums), UNSEEN, 40),
    ):
        np.testing.assert_allclose(belief, expected(kernel, np.arange(40), NEW), atol=3e-3)


def test_a_lower_rank_keeps_the_mean_and_takes_the_variance_through_the_first_centres(kernel):
    centres, at, first = Points(X, None), Points(NEW, None), Points(X[:25], None)
    root = posterior.inducing_root(kernel, centres)
    sums = posterior.low_rank_sums(kernel, centres, root, sample())
    fitted = posterior.low_rank(root, sums, 25)
    fitted = fitted._replace(root=posterior.triangular(np.asarray(fitted.root)))

    prior = reference(np.arange(40), kernel).kernel_
    own, across, new = prior(first.x), prior(first.x, X), prior(first.x, NEW)
    informed = own + across * WEIGHT / kernel.noise @ across.T
    explained = np.sum(new * ((np.linalg.inv(own) - np.linalg.inv(informed)) @ new), axis=0)
    mean = expected(kernel, np.arange(40), NEW)[0]
    for belief in (
        posterior.believe(kernel, fitted, centres, at),
        posterior.low_rank_held_out(kernel, centres, root, posterior.factorise(sums), UNSEEN, 25),
    ):
        wanted = mean, prior.diag(NEW) + kernel.noise - explained
        np.testing.assert_allclose(belief, wanted, atol=3e-3)


def test_taking_rows_out_of_the_factors_equals_leaving_them_out_of_the_sums():
    kernel, centres, held = KERNEL._replace(**EFFECTS), Points(NEW, None), np.arange(40) < 9
    root = posterior.inducing_root(kernel, centres)
    rest = posterior.low_rank_sums(kernel, centres, root, sample(blank=range(9)))
    fitted = posterior.low_rank(root, rest, 15)
    fitted = fitted._replace(root=posterior.triangular(np.asarray(fitted.root)))
    wanted = posterior.believe(kernel, fitted, centres, Points(X[held], None))

    every = sample(blank=[2])
    factors = posterior.factorise(posterior.low_rank_sums(kernel, centres, root, every))
    taken = jax.tree.map(lambda array: array[held], every)
    found = posterior.low_rank_held_out(kernel, centres, root, factors, taken, 15)
    np.testing.assert_allclose(found, wanted, atol=1e-9)


def test_long_and_short_parts_are_each_held_out_whole():
    rng, kernel, part = np.random.default_rng(0), KERNEL, np.repeat([0, 4, 1, 2, 3], [50, *[9] * 4])
    x, weight = rng.random((len(part), 4)) - 0.5, rng.uniform(0.5, 2, len(part))
    values = np.where(np.arange(len(x)) % 7, np.sin(3 * x).sum(axis=1), np.nan)
    rows, centres = FoldedRows(Points(x, None), weight, part, part), Points(NEW, None)
    tuned = training.Tuned(kernel, jax.tree.map(lambda array: np.stack([array] * 4), kernel))
    _, found = fit_in_low_rank(rows, values, tuned, centres)
    for held in (part == 0, part == 4):
        without = np.where(held, np.nan, values)
        # The first fold's centres are the first rows outside it.
        own = Points(x[rows.fold != 0][: len(NEW)], None)
        fitted, _ = fit_in_low_rank(rows, without, tuned, own)
        fitted = fitted._replace(root=posterior.triangular(np.asarray(fitted.root)))
        wanted = posterior.believe(kernel, fitted, own, Points(x[held], None))
        np.testing.assert_allclose(np.array(found)[:, held], wanted, atol=1e-8)


@pytest.mark.parametrize("width", [16, 300])
def test_an_inputs_columns_share_its_length(width):
    rng = np.random.default_rng(0)
    of_column, columns = np.sort(rng.integers(5, size=width)), rng.normal(size=(3, width))
    wanted = [np.bincount(of_column, row, width) for row in columns]
    found = jax.jit(tuning._by_input)(columns, Inputs(of_column, np.float64(5)))
    np.testing.assert_allclose(found, wanted, atol=1e-12)


@pytest.mark.parametrize("kinds", [{}, {"categorical": np.ones(4)}, {"numeric": np.ones(4)}])
def test_tuning_nearly_maximises_scikit_learns_likelihood_plus_the_prior(kinds):
    inputs = Inputs(np.arange(4), np.float64(4), **kinds)
    scores = jax.jit(tuning.tune)(sample(), inputs)
    flat, unflatten = jax.flatten_util.ravel_pytree(scores)
    as_kernel = jax.jit(lambda values: tuning.as_kernel(unflatten(values), inputs))

    def loss(values):
        process = reference(np.arange(40), jax.device_get(as_kernel(values)))
        return values @ values / 2 - process.log_marginal_likelihood_value_

    best = optimize.minimize(loss, np.array(flat), method="L-BFGS-B").fun
    assert loss(np.array(flat)) < best + 0.1 < loss(np.zeros(len(flat))) - 5


def test_a_square_stops_at_its_span_and_the_rest_of_it_is_each_rows_own():
    spanned = KERNEL._replace(**EFFECTS, low=np.full(4, -0.2), high=np.full(4, 0.3))
    inside, points = np.clip(X, -0.2, 0.3) ** 2, Points(X, None)
    effects = X * EFFECTS["additive"] @ X.T + np.diag((X**2 - inside) ** 2 @ EFFECTS["curved"])
    effects += (inside - 1 / 12) * EFFECTS["curved"] @ (inside - 1 / 12).T
    found = own_covariance(spanned, points) - own_covariance(KERNEL, points)
    np.testing.assert_allclose(found, effects, atol=1e-9)


def test_blanks_that_are_alike_share_a_place_and_others_each_have_their_own():
    alike, variance = np.array([1, 0.4, 0, 0.9]), np.array([0.1, 0.2, 0.3, 0.05])
    x = np.where(np.abs(X) > 0.35, np.nan, X)
    doubt, rows = np.isnan(x) * variance, np.eye(len(x))[:, :, None]
    places = [np.nan_to_num(x), np.sqrt(3 * alike * doubt), *(rows * np.sqrt((1 - alike) * doubt))]
    unfolded = Points(np.hstack([place * KERNEL.relevance for place in places]), None)
    plain = KERNEL._replace(relevance=np.ones(unfolded.x.shape[1]))
    found = own_covariance(KERNEL._replace(alike=alike), as_points(x, variance))
    np.testing.assert_allclose(found, own_covariance(plain, unfolded), atol=1e-9)

    squares = np.nan_to_num(x) ** 2 + doubt - 1 / 12
    effects = sum(place * EFFECTS["additive"] @ place.T for place in places)
    effects += squares * EFFECTS["curved"] @ squares.T
    with_effects = own_covariance(KERNEL._replace(alike=alike, **EFFECTS), as_points(x, variance))
    np.testing.assert_allclose(with_effects - found, effects, atol=1e-9)


@pytest.mark.parametrize(
    ("categorical", "blank", "numeric"),
    [
        (None, None, None),
        (np.array([0, 1, 1, 0]) / 3, None, np.array([1.0, 0, 0, 1])),
        (np.ones(4), np.array([0.1, 0.4, 0, 0.2]), None),
        (None, np.array([0.1, 0.4, 0, 0.2]), np.ones(4)),
    ],
)
def test_the_slope_is_the_gradient_and_the_average_information(categorical, blank, numeric):
    inputs = Inputs(np.array([0, 1, 1, 2]), np.float64(3), categorical, blank, numeric)
    blanked = sample(blank=[3, 4])
    blanked = blanked._replace(points=as_points(np.where(X > 0.4, np.nan, X), np.full(4, 0.1)))
    optional = (None if kind is None else 0.0 for kind in (categorical, blank))
    start = tuning.Scores(np.zeros(4), 0.0, 0.0, 0.0, 0.0, *optional)
    start = start if numeric is None else start._replace(slopes=0.0)
    start = start if categorical is None else start._replace(categories=np.zeros(4))
    flat, unflatten = jax.flatten_util.ravel_pytree(start)
    flat += np.linspace(-1, 1, len(flat))

    def terms(values):
        kernel = tuning.as_kernel(unflatten(values), inputs)
        return tuning.noisy_covariance(kernel, blanked), tuning.centred(kernel, blanked)

    (matrix, residual), (slopes, shifts) = terms(flat), jax.jit(jax.jacfwd(terms))(flat)
    inverse = np.linalg.inv(matrix)
    solved = inverse @ residual
    gradient = np.einsum("ijs,ij", slopes, inverse - np.outer(solved, solved)) / 2 + solved @ shifts
    effects = np.einsum("ijs,j->is", slopes, solved) / np.sqrt(2) - shifts
    kernel = tuning.as_kernel(unflatten(flat), inputs)
    found = jax.jit(tuning.misfit_slope)(kernel, blanked, inputs)
    np.testing.assert_allclose(found.gradient, gradient, atol=1e-7)
    np.testing.assert_allclose(found.root.T @ found.root, effects.T @ inverse @ effects, atol=1e-7)


@pytest.mark.parametrize("rows", [6, 30])
def test_newton_steps_find_a_ridge_regression(rows):
    rng = np.random.default_rng(0)
    design, wanted = 3 * rng.normal(size=(rows, 20)), 15 * rng.normal(size=rows)

    def slope(scores):
        return Slope(design.T @ (design @ scores - wanted), design)

    expected = np.linalg.solve(design.T @ design + np.eye(20), design.T @ wanted)
    np.testing.assert_allclose(newton(slope, np.zeros(20), 20, 9), expected, atol=1e-3)
    assert np.abs(newton(slope, np.zeros(20), 20, 0.5)).max() == 0.5


def test_paths_covary_as_the_posterior_does(kernel):
    rng, centres, at = np.random.default_rng(0), Points(X, None), Points(NEW, None)
    amplitudes = wave_sizes(kernel.short, 2000) * rng.normal(size=(4000, 2000))
    frequencies, terms = draw_frequencies(rng, 4, 2000), 4 if kernel.curved is None else 8
    draws = PriorDraws(frequencies, amplitudes, rng.normal(size=(terms, 2000)))
    fitted, noise = posterior.exact(kernel, sample()), rng.normal(size=(40, 2000))
    corrections = training.path_corrections(kernel, fitted, centres, draws, noise)
    paths = prior_paths(kernel, draws, at) - covariance(kernel, at, centres) @ corrections
    cov = reference(np.arange(40), kernel).predict(NEW, return_cov=True)[1]
    np.testing.assert_allclose(np.cov(paths), cov, atol=0.15 * cov.max())


def test_the_float32_decay_and_its_slope_are_the_exponentials():
    r = np.append(np.linspace(0, 80, 20_001), [1e3, np.inf, np.nan]).astype(np.float32)
    value, slope = jax.jit(lambda r: jax.jvp(decay, (r,), (np.ones(r.shape, r.dtype),)))(r)
    assert value.dtype == np.float32
    exact = np.exp(-r.astype(float))
    # Rounding r itself moves the result by r of float32's steps.
    assert (np.abs(value[:-3] / exact[:-3] - 1) < 1.2e-7 * (3 + r[:-3])).all()
    np.testing.assert_allclose(value[-3:], exact[-3:], atol=1e-37)
    np.testing.assert_array_equal(slope, -value)


@pytest.mark.parametrize(
    ("balances", "agreeing"),
    [
        ([-1.0, 0.5, 0.0, 1.0], [0, 1, 2, 3]),
        ([3.0, 3.5, -3.0, 2.5], [0, 1, 3]),
        ([3.0, -3.5, -3.0, 2.5], [1, 2]),
    ],
)
def test_only_folds_that_agree_are_averaged_and_a_tie_goes_to_the_long_part(balances, agreeing):
    rng = np.random.default_rng(0)
    long, noise, level = rng.normal(size=(3, 4))
    lengths = rng.normal(size=(4, 5))
    folds = tuning.Scores(lengths, long, long + balances, noise, level, -level, -noise, -lengths)
    folds = folds._replace(slopes=-long)
    for kept, each in zip(training.consensus(folds), folds, strict=True):
        np.testing.assert_allclose(kept, each[agreeing].mean(axis=0), atol=1e-6)


def test_the_misfit_is_the_negative_log_marginal_likelihood(kernel):
    found = jax.jit(tuning.misfit)(kernel, sample(blank=range(30, 40))) + 15 * np.log(2 * np.pi)
    assert found == pytest.approx(-reference(np.arange(30), kernel).log_marginal_likelihood())


@pytest.mark.parametrize("alike", [True, False])
def test_an_average_of_unlike_kernels_gives_way_to_the_best_folds(alike):
    rows = Sample(Points(X, None), np.sqrt(2) * np.sin(16 * X[:, 0]), np.ones(40))
    sharp = KERNEL._replace(relevance=np.array([5, 0.01, 0.01, 0.01]), noise=np.array(1e-3))
    only_noise = sharp._replace(relevance=np.full(4, 0.1), noise=np.array(1.0))
    other = sharp._replace(noise=np.array(2e-3)) if alike else only_noise
    folds = jax.tree.map(lambda *parts: np.stack(parts), other, sharp, other, other)
    average = jax.tree.map(lambda part: np.exp(np.log(part).mean(axis=0)), folds)
    found = jax.jit(training.unless_poor)(average, folds, rows)
    jax.tree.map(np.testing.assert_allclose, found, average if alike else sharp)


def test_the_cosine_and_its_slope_are_numpys_to_float32s_precision():
    turns = np.linspace(-40, 40, 20_001, dtype=np.float32)
    found, slope = jax.vmap(jax.value_and_grad(cosine_of_turns))(turns)
    angle = 2 * np.pi * turns.astype(float)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, np.cos(angle), atol=1e-6)
    np.testing.assert_allclose(slope, -2 * np.pi * np.sin(angle), atol=1e-4)

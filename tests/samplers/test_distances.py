import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial import distance as pairwise

from skcbp import SMCABC, FunctionSimulator
from skcbp.engines.mixture import StudentMixture
from skcbp.exceptions import ModelFitWarning, PosteriorWarning
from skcbp.samplers.matching.distances import DISTANCES, Metric
from skcbp.samplers.smc.perturbation import Perturbation
from tests.samplers.problems import assert_matches, normal

ROWS = np.random.default_rng(0).gamma(2, [1, 10, 1000], (200, 3))
PRECISION = np.linalg.inv(np.cov(ROWS.T, bias=True))
FORMULAS = {
    "euclidean": pairwise.euclidean,
    "manhattan": pairwise.cityblock,
    "mahalanobis": lambda x, y: pairwise.mahalanobis(x, y, PRECISION),
    "relative_l1": lambda x, y: np.abs(x / y - y / x).sum(),
    "relative_l2": lambda x, y: np.linalg.norm(x / y - y / x),
    "relative_hellinger": lambda x, y: np.linalg.norm(np.sqrt(x / y) - np.sqrt(y / x)),
    "total_shape": lambda x, y: (
        abs(x.sum() / y.sum() - 1) + abs(x / x.sum() - y / y.sum()).sum() / 2
    ),
}


@pytest.mark.parametrize("name", DISTANCES)
def test_distances_match_their_formulas(name):
    expected = [FORMULAS[name](row, ROWS[0]) for row in ROWS]
    assert_allclose(Metric.fit(name, None, ROWS)(ROWS, ROWS[0]), expected, atol=1e-12)


@given(st.sampled_from(DISTANCES[:-1]), st.sampled_from(["mad", "std"]), st.integers(-150, 150))
def test_scaled_distances_ignore_units(name, scale, exponent):
    rescaled = ROWS * [1, 10.0**exponent, 1]
    expected = Metric.fit(name, scale, ROWS)(ROWS, ROWS[0])
    assert_allclose(Metric.fit(name, scale, rescaled)(rescaled, rescaled[0]), expected, atol=1e-9)


@pytest.mark.parametrize("name", ["relative_l1", "relative_l2", "relative_hellinger"])
def test_two_zeros_agree_and_one_is_infinitely_far(name):
    rows = np.array([[0.0, 2], [1, 2], [0, 0], [0, -2]])
    assert_array_equal(Metric.fit(name, "mad", rows)(rows, rows[0]), [0, np.inf, np.inf, np.inf])


def test_a_column_that_is_mostly_one_value_still_gets_a_scale():
    rows = np.c_[[0, 0, 0, 0, 0, 2, 4, 1e150], np.full(8, 7.0)]
    assert_allclose(Metric.fit("euclidean", "mad", rows).divisors, [1.4826 * 4, 7])


@pytest.mark.parametrize("function", [pairwise.cityblock, lambda S, s: abs(S - s).sum(axis=1)])
def test_a_function_may_take_a_batch_or_two_vectors(function):
    expected = Metric.fit("manhattan", "mad", ROWS)(ROWS, ROWS[0])
    assert_allclose(Metric.fit(function, "mad", ROWS)(ROWS, ROWS[0]), expected)


def test_a_function_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="n non-negative numbers"):
        Metric.fit(lambda S, s: abs(S - s), None, ROWS)(ROWS, ROWS[0])


@pytest.mark.parametrize("family", [StudentMixture, Perturbation])
def test_a_proposal_draws_from_its_own_density(family):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(400, 2)) @ [[1, 0.5], [0, 2]] + 8 * (rng.random((400, 1)) < 0.3)
    weights = rng.dirichlet(np.full(400, 3.0))
    proposal = family.fit(points, weights, *([rng] if family is StudentMixture else []))
    draws = proposal.sample(20_000, rng)
    ratios = np.exp(stats.multivariate_normal([1, 1]).logpdf(draws) - proposal.logpdf(draws))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios)


@given(st.sampled_from(DISTANCES), st.integers(1, 199))
def test_the_bounds_hold_the_ball(name, row):
    metric = Metric.fit(name, "mad", ROWS)
    one_column = np.where(np.eye(3, dtype=bool), ROWS[row], ROWS[0])
    for point, radius in zip(one_column, metric(one_column, ROWS[0]), strict=True):
        if (box := metric.bounds(ROWS[0], radius)) is not None:
            assert np.all((box[0] <= point) & (point <= box[1]))
            assert np.isclose(box, point).any()


@pytest.mark.parametrize(
    "chi_square",
    [lambda S, s: (((S - s) / [1, 5, 90]) ** 2).sum(axis=1), lambda x, y: np.sum((x - y) ** 2 / y)],
)
def test_a_function_with_its_own_weights_gets_unscaled_values(chi_square):
    metric = Metric.fit(chi_square, "mad", ROWS)
    assert not metric.has_scales
    assert_allclose(metric(ROWS, ROWS[0]), Metric.fit(chi_square, None, ROWS)(ROWS, ROWS[0]))


def test_one_weight_for_all_columns_is_said_not_to_count():
    with pytest.warns(PosteriorWarning, match="scale=None"):
        Metric.fit(lambda S, s: ((S - s) ** 2).sum(axis=1) / 0.3**2, "mad", ROWS)


def test_the_users_chi_square_gives_the_posterior_that_its_weights_imply():
    """The second column is wildly wrong, and the user has said that it hardly counts."""
    prior = normal().simulator.prior
    model = FunctionSimulator(lambda t, rng: rng.normal(t, [0.2, 0.2]) * [1, 1e-4], prior)

    def chi_square(S, s):
        return (((S - s) / [0.2, 1]) ** 2).sum(axis=1)

    sampler = SMCABC(model, distance=chi_square, max_simulations=30_000, random_state=0)
    with warnings.catch_warnings(action="ignore", category=ModelFitWarning):
        assert_matches(sampler.fit([0.2, -1e-4]).posterior_, normal())

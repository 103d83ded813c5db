"""The latent Gaussian engine, against dense algebra, quadrature and long Markov chains."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import logsumexp, softmax

from skcbp.engines.latent import NegativeBinomial, RowField, approximate, search

COUNTS = np.array([[0, 1, np.nan, 4], [7, np.nan, 19, 31], [np.nan, 0, 2, 0.0]])
SEEN = ~np.isnan(COUNTS)


def small_field(rng, seen=SEEN):
    rows, columns = seen.shape
    own = rng.normal(0, 0.3, (rows, columns, columns))
    shared = rng.normal(0, 0.5, (2, columns, 2))  # singular
    loadings = np.column_stack([np.ones(rows), rng.normal(size=rows)])
    return RowField(own @ own.mT + 1, shared @ shared.mT, loadings, seen)


def dense(field, own=None):
    design = np.kron(field.loadings, np.eye(field.seen.shape[1]))
    own = field.own if own is None else own
    return block_diag(*own) + design @ block_diag(*field.shared) @ design.T


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 5))
def test_rows_agree_with_dense_algebra(seed, rows, columns):
    rng = np.random.default_rng(seed)
    field = small_field(rng, rng.random((rows, columns)) < 0.7)
    seen, n = field.seen.ravel(), field.shape[0]
    weight, information = rng.exponential(3, n) * (rng.random(n) < 0.8), rng.normal(size=n)
    gaussian = field.condition(weight, information)

    system = np.eye(n) + weight[:, None] * dense(field)[np.ix_(seen, seen)]
    assert gaussian.log_det == pytest.approx(np.linalg.slogdet(system)[1], abs=1e-8)
    for part in (field.own, field.own - 1):
        prior = dense(field, part)
        gain = prior[:, seen] @ np.linalg.inv(system)
        mean, variance = gaussian.moments(part)
        assert mean.ravel() == pytest.approx(gain @ information, abs=1e-6)
        assert variance.ravel() == pytest.approx(np.diag(prior - gain * weight @ prior[seen]))


def test_draws_have_the_dense_mean_and_covariance():
    rng, n = np.random.default_rng(0), 40_000
    field, seen = small_field(rng), SEEN.ravel()
    weight, information = rng.exponential(3, seen.sum()), rng.normal(size=seen.sum())
    gaussian = field.condition(weight, information)
    curves = gaussian.draw_curves(n, rng)
    draws = np.hstack([gaussian.draw_row(i, curves, rng, field.own[i]) for i in range(3)])

    precision = np.linalg.inv(dense(field))
    precision[seen, seen] += weight
    covariance = np.linalg.inv(precision)
    sd = np.sqrt(np.diag(covariance))
    assert np.all(np.abs(draws.mean(axis=0) - covariance[:, seen] @ information) < 4 * sd / n**0.5)
    assert np.all(np.abs(np.cov(draws.T) - covariance) < 4 * np.outer(sd, sd) * (2 / n) ** 0.5)


def test_the_law_is_scipys_and_its_derivatives_are_right():
    counts, eta, h = np.array([0, 3, 2e6, np.nan]), np.array([0.3, -1, 14, 2]), 1e-3
    law = NegativeBinomial(counts, 2.5, offset=0.2)
    expected = stats.nbinom.logpmf(counts, 2.5, 2.5 / (2.5 + np.exp(eta + 0.2)))
    assert law.log_density(eta) == pytest.approx(np.nan_to_num(expected))
    behind, here, ahead = law.log_density(eta + h * np.array([[-1], [0], [1]]))
    score, weight = law.derivatives(eta)
    assert score == pytest.approx((ahead - behind) / (2 * h), rel=1e-4)
    assert weight == pytest.approx((2 * here - ahead - behind) / h**2, rel=1e-2)


@pytest.fixture(scope="module")
def chains():
    """400 random-walk Metropolis chains of 3,000 steps, which use nothing of the engine."""
    rng = np.random.default_rng(1)
    field = small_field(rng)
    precision = np.linalg.inv(dense(field))

    def log_posterior(eta):
        mean = np.exp(eta[:, SEEN.ravel()])
        fit = COUNTS[SEEN] * np.log(mean) - (COUNTS[SEEN] + 6) * np.log(6 + mean)
        return fit.sum(axis=1) - np.sum(eta @ precision * eta, axis=1) / 2

    eta, kept = rng.normal(size=(400, 12)), []
    height = log_posterior(eta)
    for step in range(3000):
        if step <= 1000 and step % 100 == 0:
            factor = 0.6 * np.linalg.cholesky(np.cov(eta.T))
        trial = eta + rng.normal(size=eta.shape) @ factor.T
        reached = log_posterior(trial)
        moves = np.log(rng.random(400)) < reached - height
        eta[moves], height[moves] = trial[moves], reached[moves]
        if step > 1000 and step % 20 == 0:
            kept.append(eta.copy())
    return field, np.vstack(kept)


def test_the_variational_posterior_matches_long_chains_where_the_mode_is_too_high(chains):
    field, draws = chains
    law, errors = NegativeBinomial(COUNTS[SEEN], 6.0), {}
    for nodes in (0, 9):
        found = approximate(field, law, nodes=nodes)
        assert found.converged
        mean, variance = (part.ravel() for part in found.gaussian.moments(field.own))
        assert np.sqrt(variance) == pytest.approx(draws.std(axis=0), rel=0.06)
        errors[nodes] = np.abs((mean - draws.mean(axis=0)) / draws.std(axis=0)).max()
    assert errors[9] < 0.04  # about four Monte Carlo errors
    assert errors[0] > 0.1


@pytest.mark.parametrize("nodes", [0, 15])
def test_the_evidence_matches_importance_sampling(chains, nodes):
    field, draws = chains
    seen, law = SEEN.ravel(), NegativeBinomial(COUNTS[SEEN], 6.0)
    proposal = stats.multivariate_t(draws.mean(axis=0)[seen], np.cov(draws[:, seen].T), df=10)
    eta = proposal.rvs(40_000, random_state=0)
    prior = stats.multivariate_normal(cov=dense(field)[np.ix_(seen, seen)])
    ratios = law.log_density(eta).sum(axis=1) + prior.logpdf(eta) - proposal.logpdf(eta)
    exact = logsumexp(ratios) - np.log(len(eta))
    assert approximate(field, law, nodes=nodes).log_evidence == pytest.approx(exact, abs=0.06)


def test_gradients_match_differences_of_the_evidence():
    field, law = small_field(np.random.default_rng(2)), NegativeBinomial(COUNTS[SEEN], 6.0)
    found = approximate(field, law, nodes=25, tol=1e-9)
    for name, gradient in zip(("own", "shared"), found.gaussian.gradients(), strict=True):
        change = getattr(small_field(np.random.default_rng(3)), name)
        moved = replace(field, **{name: getattr(field, name) + 1e-5 * change})
        rise = approximate(moved, law, found, nodes=25, tol=1e-9).log_evidence - found.log_evidence
        assert rise / 1e-5 == pytest.approx(np.sum(gradient * change), rel=1e-3)


@pytest.mark.parametrize("nodes", [0, 9])
def test_counts_of_millions_beside_zeros_converge_from_a_cold_start(nodes):
    counts = np.array([[3e6, 5e6, 4e6], [0, 0, 0.0]])
    own = np.tile(np.eye(3) + 50, (2, 1, 1))
    field = RowField(own, np.ones((1, 3, 3)), np.ones((2, 1)), counts >= 0)
    found = approximate(field, NegativeBinomial(counts.ravel(), 1e4), nodes=nodes)
    assert found.converged
    assert np.exp(found.gaussian.table[0]) == pytest.approx(counts[0], rel=1e-3)
    assert np.all(found.gaussian.table[1] < -2)


def test_the_search_and_its_spread_match_quadrature_over_a_variance():
    rng = np.random.default_rng(4)
    counts = rng.poisson(np.exp(3 + rng.normal(0, 0.6, 25))).astype(float)
    law = NegativeBinomial(counts, 1e3, offset=3.0)

    def build(point):
        own = np.full((25, 1, 1), np.exp(2 * point[0]))
        return RowField(own, np.zeros((1, 1, 1)), np.ones((25, 1)), np.ones((25, 1), bool)), law

    grid, eta = np.linspace(-2, 1, 301), np.linspace(-5, 5, 1001)[:, None]
    evidence = np.log(
        stats.norm.pdf(eta.T, 0, np.exp(grid)[:, None]) @ np.exp(law.log_density(eta))
    )
    exact = softmax(evidence.sum(axis=1) - grid**2 / 2)
    mean = exact @ grid
    sd = np.sqrt(exact @ (grid - mean) ** 2)

    optimum = search(build, lambda point: -(point[0] ** 2) / 2, [1.0], [(-5, 3)])
    assert optimum.converged
    assert optimum.point[0] == pytest.approx(grid[exact.argmax()], abs=0.015)
    points, _, shares = zip(*optimum.spread(1000, rng, 64), strict=True)
    draws = np.repeat(np.ravel(points), shares)
    assert len(draws) == 1000
    assert draws.mean() == pytest.approx(mean, abs=0.15 * sd)
    assert draws.std() == pytest.approx(sd, rel=0.15)

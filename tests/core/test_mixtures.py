import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skcbp.core.stats import mixture
from skcbp.core.stats.mixture import fit_mixture
from skcbp.core.stats.weights import thin


def two_lines(n, rng):
    """Points on two regression lines, and weights that make their shares 0.25 and 0.75."""
    x, upper = rng.standard_normal((n, 1)), rng.random((n, 1)) < 0.5
    y = np.where(upper, 9 + 0.5 * x, -x) + np.where(upper, 0.2, 0.4) * rng.standard_normal((n, 1))
    return x, y, np.where(upper[:, 0], 3.0, 1.0)


def test_weighted_em_finds_two_regressions():
    n, rng = 4000, np.random.default_rng(0)
    x, y, weights = two_lines(n, rng)
    fit = fit_mixture(y, weights, rng, covariates=x)
    order, error = np.argsort(fit.shares), 4 / np.sqrt(n / 2)
    centre = np.average(x[:, 0], weights=weights)
    assert_allclose(fit.shares[order], [0.25, 0.75], atol=0.4 * error)
    lines = [[-centre, -1], [9 + 0.5 * centre, 0.5]]
    assert_allclose(fit.coefficients[order, :, 0], lines, atol=0.4 * error)
    assert_allclose(fit.factors[order, 0, 0], [0.4, 0.2], rtol=error)


def test_em_gives_the_same_fit_without_its_table_of_products(monkeypatch):
    x, y, weights = two_lines(500, np.random.default_rng(1))
    quick = fit_mixture(y, weights, np.random.default_rng(2), covariates=x)
    monkeypatch.setattr(mixture, "_MAX_PRODUCTS", 0)
    lean = fit_mixture(y, weights, np.random.default_rng(2), covariates=x)
    assert lean.score == pytest.approx(quick.score)
    assert_allclose(lean.memberships, quick.memberships, atol=1e-9)


@given(st.integers(0, 100), st.sampled_from([0, 1e-9, 1e-4]))
def test_em_copes_with_points_that_the_covariates_determine(seed, noise):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((300, 2))
    y = np.c_[x @ [1, 2], np.sign(x[:, 0])] + noise * rng.standard_normal((300, 2))
    fit = fit_mixture(y, rng.exponential(size=300), rng, covariates=x)
    assert np.isfinite(fit.score)
    assert_allclose(fit.memberships.sum(axis=0), 1)


@given(st.integers(0, 1000), st.integers(1, 30))
def test_thinning_keeps_distinct_rows_and_all_the_weight(seed, n):
    rng = np.random.default_rng(seed)
    weights = rng.choice([0, 1, 1, 2.5, 40], 30) + np.eye(30)[0]
    rows, kept = thin(weights, n, rng)
    assert len(set(rows)) == n
    assert kept.sum() == pytest.approx(weights.sum())


def test_thinning_is_unbiased():
    rng, weights = np.random.default_rng(0), np.array([0.5, 9, 1, 2, 0.2, 3, 1])
    runs = np.array([np.bincount(*thin(weights, 4, rng), minlength=7) for _ in range(4000)])
    assert np.all(np.abs(runs.mean(axis=0) - weights) <= 4 * stats.sem(runs) + 1e-9)
    assert runs[:, 1].std() == 0

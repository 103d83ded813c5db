import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skcbp.models import GAndK

TRUTH = np.array([3.0, 1.0, 2.0, 0.5])


def test_without_skewness_and_tails_it_is_normal():
    sample = GAndK(20_000).simulate([[3, 2, 0, 0]], np.random.default_rng(0))[0]
    assert stats.kstest(sample, stats.norm(3, 2).cdf).pvalue > 1e-3


def test_quantile_at_one_standard_deviation():
    value = GAndK().simulate_from(TRUTH, [stats.norm.cdf(1)])
    assert value.item() == pytest.approx(3 + (1 + 0.8 * (1 - np.e**-2) / (1 + np.e**-2)) * 2**0.5)


@given(st.floats(0.01, 10), st.floats(-10, 10), st.floats(0, 10))
def test_quantiles_increase(scale, skewness, tails):
    quantiles = GAndK().simulate_from([0, scale, skewness, tails], np.linspace(0.001, 0.999, 99))
    assert np.all(np.diff(quantiles) > 0)


def test_equations_have_mean_zero_only_at_the_truth():
    model = GAndK(40_000)
    sample = model.simulate(TRUTH, np.random.default_rng(0))[0]
    bound = 4 * 0.5 / np.sqrt(len(sample))
    assert np.abs(model.equations(sample, TRUTH).mean(axis=0)).max() < bound
    for shift in 0.4 * np.eye(4):
        assert np.abs(model.equations(sample, TRUTH + shift).mean(axis=0)).max() > bound


def test_summary_agrees_with_numpy_quantiles():
    X = np.random.default_rng(0).gamma(2, size=(3, 50))
    q = np.quantile(X, [0.025, 0.25, 0.5, 0.75, 0.975], axis=1)
    spread = q[3] - q[1]
    skewness, kurtosis = (q[3] + q[1] - 2 * q[2]) / spread, (q[4] - q[0]) / spread
    expected = np.column_stack([q[2], np.log(spread), skewness, np.log(kurtosis)])
    np.testing.assert_allclose(GAndK().default_summary()(X), expected)


def test_negative_scale_is_refused():
    with pytest.raises(ValueError, match="B >= 0"):
        GAndK().simulate([[0, -1, 0, 0]], np.random.default_rng(0))

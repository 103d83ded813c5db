import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skcbp import simulate
from skcbp.models import MG1Queue


def naive_departures(low, high, rate, rng):
    departures = [0.0]
    for arrival in np.cumsum(rng.exponential(1 / rate, 50)):
        departures.append(max(arrival, departures[-1]) + rng.uniform(low, high))
    return np.diff(departures)


@pytest.mark.parametrize("params", [(1.0, 5.0, 0.2), (4.0, 7.0, 0.3)])
def test_departures_match_an_event_by_event_queue(params):
    rng = np.random.default_rng(0)
    ours = MG1Queue().simulate(np.tile(params, (4000, 1)), rng)
    naive = np.array([naive_departures(*params, rng) for _ in range(600)])
    for statistic in (lambda X: X[:, 0], lambda X: X[:, -1], lambda X: X.std(axis=1)):
        assert stats.ks_2samp(statistic(ours), statistic(naive)).pvalue > 0.001


def test_prior_is_uniform_on_the_band():
    prior = MG1Queue().prior
    draws = prior.sample(5000, 0)
    unit = np.column_stack([draws[:, 0] / 10, (draws[:, 1] - draws[:, 0]) / 10, draws[:, 2] * 3])
    assert stats.kstest(unit, "uniform").pvalue.min() > 0.001
    np.testing.assert_allclose(prior.logpdf(draws), np.log(3 / 100))
    assert not prior.contains(np.array([[5, 4, 0.1], [1, 12, 0.1], [1, 2, 0.4], [1, 2, 0]])).any()
    assert prior.logpdf([1, 2, 0.1]) == pytest.approx(np.log(3 / 100))


@given(st.integers(1, 30), st.integers(2, 25), st.integers(0, 1000))
def test_summary_is_the_quantiles_and_no_time_is_below_theta1(length, n_quantiles, seed):
    model = MG1Queue(length, n_quantiles=n_quantiles)
    X, y = simulate(model, 8, random_state=seed)
    expected = np.quantile(X, np.linspace(0, 1, n_quantiles), axis=1).T
    np.testing.assert_allclose(model.default_summary()(X), expected)
    assert np.all(y[:, :1] <= X)


def test_impossible_parameters_are_refused():
    with pytest.raises(ValueError, match="theta1 <= theta2"):
        MG1Queue().simulate([[3.0, 2.0, 0.1]], np.random.default_rng(0))

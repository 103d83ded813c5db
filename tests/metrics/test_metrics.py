import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn import pipeline as plain
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.preprocessing import StandardScaler

from skcbp import Posterior, Prior, RejectionABC, make_pipeline, metrics
from skcbp.exceptions import PosteriorWarning, SimulationWarning


def weighted_normal(mean, std, n=20_000):
    """A grid under normal weights, so that anything that drops them is far off."""
    grid = np.linspace(mean - 6 * std, mean + 9 * std, n)
    return Posterior(grid, stats.norm.pdf(grid, mean, std))


def test_scores_of_a_normal_posterior():
    posterior, z = weighted_normal(1.0, 2.0), (2.5 - 1.0) / 2.0
    crps = 2.0 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert metrics.crps([2.5], [posterior]) == pytest.approx(crps, rel=1e-5)
    assert metrics.energy_score([2.5], [posterior]) == pytest.approx(crps, rel=1e-5)
    assert metrics.amse([2.5], [posterior]) == pytest.approx(1.5**2 + 4, rel=1e-5)
    truths = [-3.0, -2.8, 4.8, 5.0, 1.0]
    assert metrics.interval_coverage(truths, [posterior] * 5) == 0.6
    assert metrics.coverage_error(truths, [posterior] * 5, prob=0.5) == pytest.approx(0.3)


@given(st.integers(1, 20), st.integers(1, 3), st.integers(0, 999))
def test_scores_match_naive_sums_over_repeated_draws(n, d, seed):
    rng = np.random.default_rng(seed)
    draws, counts, truth = rng.normal(size=(n, d)).round(1), rng.integers(1, 4, n), rng.random(d)
    scale, posterior = 1 + rng.random(d), Posterior(draws, counts)
    errors = (np.repeat(draws, counts, axis=0) - truth) / scale
    crps = np.abs(errors).mean(0) - np.abs(errors[:, None] - errors).mean((0, 1)) / 2
    energy = np.linalg.norm(errors, axis=1).mean() - cdist(errors, errors).mean() / 2
    options = {"scale": scale, "multioutput": "raw_values"}
    np.testing.assert_allclose(metrics.crps(truth, posterior, **options), crps)
    np.testing.assert_allclose(metrics.amse(truth, posterior, **options), (errors**2).mean(0))
    assert metrics.energy_score(truth, posterior, scale=scale) == pytest.approx(energy)


def test_energy_score_of_many_weighted_draws():
    draws = np.random.default_rng(0).normal(size=(3000, 2))
    posterior = Posterior(draws, np.exp(-(draws[:, 0] ** 2)))
    w = posterior.weights
    exact = w @ np.linalg.norm(draws - 1, axis=1) - w @ cdist(draws, draws) @ w / 2
    assert metrics.energy_score([1, 1], posterior) == pytest.approx(exact, rel=0.003)


def test_true_parameters_are_matched_by_name_and_weighted():
    posterior = Posterior([[1.0, 10.0]], names=["a", "b"])
    truth = pd.DataFrame({"b": [12.0], "a": [1.0]})
    assert metrics.amse(truth, [posterior], multioutput=[3, 1]) == 1.0


def test_distances_between_normals():
    ours, theirs = weighted_normal(1.0, 2.0, 4000), weighted_normal(0.5, 1.0, 4000)
    u = (np.arange(100_000) + 0.5) / 100_000
    shift = np.abs(stats.norm.ppf(u, 1, 2) - stats.norm.ppf(u, 0.5, 1)).mean()
    assert metrics.wasserstein(ours, theirs)[0] == pytest.approx(shift, rel=1e-3)
    standardized = metrics.wasserstein(theirs, ours, "theta0", standardize=True)
    assert standardized == pytest.approx(shift / 2, rel=1e-3)
    assert metrics.relative_mse(ours, theirs)[0] == pytest.approx((0.25 + 4) / 0.25, rel=1e-3)
    # The kernel widens both variances by 5%.
    ise = (1 / 2 + 1) / (2 * np.sqrt(np.pi)) - 2 * stats.norm.pdf(0.5, 0, np.sqrt(5))
    assert metrics.ise(ours, theirs)[0] == pytest.approx(ise, rel=0.05)
    kl = np.log(2) + (1 + 0.25) / 8 - 0.5
    assert metrics.kl_divergence(ours, theirs)[0] == pytest.approx(kl, rel=0.02)
    assert metrics.kl_divergence(ours, ours)[0] == metrics.ise(ours, ours)[0] == 0


def test_densities_survive_far_outliers():
    draws = np.random.default_rng(0).normal(size=2000)
    shifted = np.r_[draws + 1, 1e7]
    expected = 1 / np.sqrt(np.pi) - 2 * stats.norm.pdf(1, 0, np.sqrt(2))
    assert metrics.ise(shifted, np.r_[draws, -1e7])[0] == pytest.approx(expected, rel=0.15)


def test_discrete_parameters_compare_probabilities():
    prior = Prior({"k": stats.randint(0, 3)})
    ours, theirs = Posterior([0, 1, 2], [2, 1, 1], prior=prior), Posterior([0, 1], prior=prior)
    assert metrics.ise(ours, theirs, "k") == pytest.approx(2 / 16)
    assert metrics.kl_divergence(ours, theirs, "k") == pytest.approx(np.log(2) / 2)
    assert metrics.kl_divergence(theirs, ours, "k") == np.inf


def test_posteriors_are_matched_by_name():
    ours = Posterior([[1.0, 5.0]], names=["a", "b"], derived={"c": [2.0]})
    theirs = Posterior([[7.0, 1.0]], names=["b", "a"], derived={"c": [3.0]})
    np.testing.assert_array_equal(metrics.wasserstein(ours, theirs), [0, 2])
    assert metrics.wasserstein(ours, theirs, "c") == 1
    assert metrics.relative_mse(ours, [[2.0, 4.0]], "b") == 1 / 16


def test_c2st_approaches_the_best_accuracy():
    rng = np.random.default_rng(0)
    reference, error = 1000 + 50 * rng.normal(size=(1500, 1)), 4 * 0.5 / np.sqrt(3000)
    shifted = 1075 + 50 * rng.normal(size=(4000, 1))
    assert metrics.c2st(shifted, reference) == pytest.approx(stats.norm.cdf(0.75), abs=error)
    assert metrics.c2st(weighted_normal(1000, 50), reference) == pytest.approx(0.5, abs=error)
    with pytest.warns(PosteriorWarning, match="repeat"):
        metrics.c2st(np.repeat(reference[:3], 2, axis=0), reference)


@pytest.mark.parametrize(
    ("scorer", "metric"),
    [
        (metrics.amse_scorer, metrics.amse),
        (metrics.crps_scorer, metrics.crps),
        (metrics.energy_scorer, metrics.energy_score),
        (metrics.coverage_scorer, metrics.coverage_error),
    ],
)
def test_scorers_take_an_estimator_either_pipeline_or_a_search(scorer, metric):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(500, 2))
    X, scorer = rng.normal(y, 0.3), pickle.loads(pickle.dumps(scorer))
    expected = -metric(y[:8], RejectionABC(quantile=0.1).fit(X, y).predict_posterior(X[:8]))
    cv = ShuffleSplit(1, test_size=3, random_state=0)
    for estimator in (
        RejectionABC(quantile=0.1),
        plain.make_pipeline(StandardScaler(), RejectionABC(quantile=0.1)),
        make_pipeline(StandardScaler(), RejectionABC(quantile=0.1)),
        GridSearchCV(RejectionABC(), {"quantile": [0.1]}, scoring=scorer, cv=cv),
    ):
        assert scorer(estimator.fit(X, y), X[:8], y[:8]) == pytest.approx(expected)


def test_scorers_leave_out_failed_simulations():
    sampler = RejectionABC(quantile=0.5).fit([[0.0], [9.0]], [1.0, 5.0])
    with pytest.warns(SimulationWarning):
        assert metrics.amse_scorer(sampler, np.array([[8.0], [np.nan]]), [4.0, 0.0]) == -1


def test_bad_input():
    posterior = Posterior([[1.0, 2.0]], names=["a", "b"])
    with pytest.raises(TypeError, match="list of Posterior"):
        metrics.amse([[1, 2]], np.ones((1, 2)))
    for call, message in [
        (lambda: metrics.crps([1, 2, 3], [posterior]), r"shape \(1, 2\)"),
        (lambda: metrics.crps([1, 2], [posterior], scale=0), "scale"),
        (lambda: metrics.crps([1, 2], [posterior], multioutput="sum"), "multioutput"),
        (lambda: metrics.wasserstein(posterior, [1.0, 2.0]), "has 2 parameters"),
        (lambda: metrics.wasserstein(posterior, Posterior([[1, 2]])), "by position"),
        (lambda: metrics.ise(posterior, posterior), "one value only"),
        (lambda: metrics.relative_mse(posterior, [[0, 1]]), "reference is 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()

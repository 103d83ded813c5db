"""Fits that were once wrong with no warning. Each has an exact answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skcbp import SMCABC, FunctionSimulator, Prior, RegressionAdjustedABC
from skcbp.exceptions import ModelFitWarning, PosteriorWarning
from skcbp.samplers.checks.design import is_focused
from skcbp.samplers.checks.misfit import unlike_in_order
from skcbp.samplers.checks.shape import unused_shape
from skcbp.samplers.model_choice.neighbourhood import Neighbourhood, local_shares


def default(func, prior, budget):
    sampler = SMCABC(FunctionSimulator(func, prior), max_simulations=budget, random_state=0)
    return RegressionAdjustedABC(sampler)


def test_a_change_point_warns_that_its_shape_is_lost():
    rate, times = stats.gamma(2, scale=2), np.arange(40)
    fit = default(
        lambda p, rng: rng.poisson(np.where(times < p[:, 2:], p[:, :1], p[:, 1:2])),
        Prior({"before": rate, "after": rate, "k": stats.randint(1, 40)}),
        20_000,
    )
    with pytest.warns(PosteriorWarning) as caught:
        fit.fit(np.random.default_rng(3).poisson(np.where(times < 20, 5, 1.5)))
    assert any("shape of the posterior of parameter 2" in str(w.message) for w in caught)


def test_a_sufficient_summary_leaves_no_shape_and_a_poor_one_does():
    rng = np.random.default_rng(0)
    mean = rng.normal(size=(2_000, 1))
    data = rng.normal(mean, 2, (2_000, 30))
    assert unused_shape(data, data.mean(axis=1, keepdims=True), mean).passed
    assert not unused_shape(data, data[:, :10].mean(axis=1, keepdims=True), mean).passed


def test_a_trend_is_no_fit_for_independent_counts():
    prior, rng = Prior({"rate": stats.gamma(2, scale=4)}), np.random.default_rng(1)
    fit = default(lambda p, rng: rng.poisson(p, (len(p), 50)), prior, 5_000)
    with pytest.warns(ModelFitWarning, match="a trend"):
        fit.fit(rng.poisson(np.linspace(4, 12, 50)))
    data = 1.0 * rng.poisson(8, (600, 50))
    assert sum(not unlike_in_order(data[:500], row).passed for row in data[500:]) <= 2


def test_a_share_that_was_never_seen():
    counts, prior = np.array([240, 130, 30, 0]), Prior({"p": stats.dirichlet([1.0] * 4)})
    posterior = (
        default(lambda p, rng: rng.multinomial(400, p), prior, 10_000).fit(counts).posterior_
    )
    exact = stats.dirichlet(counts + 1)
    assert np.all(np.abs(posterior.mean() - exact.mean()) < 0.3 * exact.var() ** 0.5)
    assert_allclose(posterior.std(), exact.var() ** 0.5, rtol=0.2)


def test_a_large_hierarchy_is_sent_to_the_surrogate():
    blocks = {"mu": stats.norm(0, 5), "tau": stats.halfnorm(0, 2)}
    prior = Prior(blocks | {"theta": lambda p: stats.norm(p["mu"], p["tau"])}, sizes={"theta": 28})
    with pytest.warns(PosteriorWarning, match="Use SurrogateABC"):
        default(lambda p, rng: rng.normal(p[:, 2:]), prior, 50_000).fit(np.linspace(-2, 4, 28))


def test_raw_data_near_the_observation_tell_two_curves_apart():
    times, rng, grid = np.linspace(1, 20, 20), np.random.default_rng(0), np.linspace(2, 8, 600)
    curves = [lambda k: 10 * times / (times + k), lambda k: 10 * (1 - np.exp(-times / k)) * 0.85]
    observed = (curves[0](4.0) + curves[1](4.3)) / 2 + rng.normal(0, 0.4, 20)
    logs = [stats.norm.logpdf(observed, f(grid[:, None]), 0.4).sum(axis=1) for f in curves]
    exact = special.softmax(special.logsumexp(logs, axis=1))
    data = np.vstack([rng.normal(f(rng.uniform(2, 8, (15_000, 1))), 0.4) for f in curves])
    is_near = Neighbourhood.around(observed, data, len(data)).holds(data)
    codes = np.repeat([0, 1], 15_000)[is_near]
    shares, is_better = local_shares(data[is_near], codes, observed, lambda X: X[:, :1], 2)
    assert is_better
    assert_allclose(shares, exact, atol=0.1)


def test_a_table_of_several_rounds_is_known_as_focused():
    prior, rng = Prior({"a": stats.uniform(0, 3)}), np.random.default_rng(0)
    wide = prior.sample(500, rng)
    assert not is_focused(prior, wide)
    assert is_focused(prior, np.vstack([wide, rng.normal(2, 0.1, (1_000, 1))]))

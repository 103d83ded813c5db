import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import gammaln, logsumexp

from skcbp import ExactCBP
from skcbp.branching import (
    CBP,
    BinomialControl,
    CategoricalOffspring,
    DensityDependentControl,
    GeometricOffspring,
    NegativeBinomialOffspring,
    PoissonControl,
    PoissonOffspring,
    Trajectory,
    log_immigration,
)
from skcbp.branching.inference import IntractableError
from skcbp.datasets import load_family_tree, load_geometric_binomial
from tests.branching.inference import cases


@pytest.mark.parametrize("observe", list(cases.EXACT_POSTERIORS))
def test_reference_posteriors(observe):
    means, stds, correlation, log_evidence = cases.EXACT_POSTERIORS[observe]
    exact = ExactCBP(cases.GEOMETRIC).fit(load_geometric_binomial(observe))
    posterior = exact.posterior_
    np.testing.assert_allclose(posterior.mean(), means, atol=2e-5)
    np.testing.assert_allclose(posterior.std(), stds, atol=2e-5)
    assert exact.log_evidence_ == pytest.approx(log_evidence, abs=1e-3)
    draws = posterior.sample(20_000, random_state=0)
    assert np.corrcoef(draws.T)[0, 1] == pytest.approx(correlation, abs=0.02)


def test_prior_is_used():
    model = CBP(
        GeometricOffspring(stats.beta(3, 1)), BinomialControl(log_immigration, stats.beta(1, 3))
    )
    posterior = ExactCBP(model).fit(load_geometric_binomial()).posterior_
    np.testing.assert_allclose(posterior.mean(), [0.60369, 0.74491], atol=2e-5)


def test_intervals_match_conjugate_ones():
    data = load_geometric_binomial("progenitors")
    posterior = ExactCBP(cases.GEOMETRIC).fit(data).posterior_
    law = stats.beta(1 + data.sizes[1:].sum(), 1 + data.progenitors.sum())
    start = optimize.brentq(lambda q: law.pdf(law.ppf(q)) - law.pdf(law.ppf(q + 0.95)), 0.01, 0.04)
    expected = law.ppf([start, start + 0.95])
    np.testing.assert_allclose(posterior.hdi("theta"), expected, atol=0.015 * law.std())
    levels = [0.001, 0.3, 0.99]
    np.testing.assert_allclose(posterior.quantile("theta", levels), law.ppf(levels), atol=1e-4)


def test_narrow_posterior_in_a_wide_prior():
    sizes = np.array([1e6, 2.9e7, 8.41e8])
    exact = ExactCBP(CBP(PoissonOffspring(stats.expon(scale=1e6)))).fit(Trajectory(sizes))
    shape, rate = 1 + sizes[1:].sum(), 1e-6 + sizes[:-1].sum()
    assert exact.posterior_.mean("theta") == pytest.approx(shape / rate, abs=1e-6)
    assert exact.posterior_.std("theta") == pytest.approx(np.sqrt(shape) / rate, rel=1e-3)
    constant = np.sum(sizes[1:] * np.log(sizes[:-1]) - gammaln(sizes[1:] + 1)) - np.log(1e6)
    log_evidence = constant + gammaln(shape) - shape * np.log(rate)
    assert exact.log_evidence_ == pytest.approx(log_evidence, abs=1e-3)


def test_a_thin_curved_ridge_is_weighted_correctly():
    # The data fix only g = θγ. Under uniform priors γ then has density ∝ 1/γ on (g, 1).
    model = CBP(CategoricalOffspring(1, stats.dirichlet([1, 1])), BinomialControl())
    posterior = ExactCBP(model).fit(Trajectory([1e8, 2e7])).posterior_
    assert posterior.mean("gamma") == pytest.approx(0.8 / np.log(5), abs=1e-4)
    assert posterior.std("growth_rate") == pytest.approx(np.sqrt(0.16 / 1e8), rel=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        CBP(NegativeBinomialOffspring(), PoissonControl()),
        CBP(CategoricalOffspring(2), PoissonControl(prior=stats.lognorm(0.5))),
        CBP(CategoricalOffspring(2), BinomialControl(prior=stats.uniform(0.6, 0.3))),
        CBP(CategoricalOffspring(3), BinomialControl(prior=0.7)),
        CBP(PoissonOffspring(stats.uniform(0, 4)), BinomialControl(prior=stats.triang(0.5))),
        CBP(GeometricOffspring(), DensityDependentControl("ricker", stats.uniform(1, 30))),
        CBP(PoissonOffspring(), DensityDependentControl(prior=stats.randint(2, 6))),
        CBP(PoissonOffspring(stats.poisson(2)), BinomialControl(prior=0.5)),
        CBP(cases.OwnPoissonOffspring(), BinomialControl()),
    ],
)
def test_matches_weighted_prior_draws(model):
    data = Trajectory([3, 4, 3, 0])
    draws = model.prior.sample(30_000, np.random.default_rng(0))
    log_weights = model.log_likelihood(draws, data)
    weights = np.exp(log_weights - logsumexp(log_weights))
    error = 4 * np.sqrt(weights @ weights)
    exact = ExactCBP(model, n_nodes=2**14).fit(data)
    assert exact.log_evidence_ == pytest.approx(logsumexp(log_weights) - np.log(30_000), abs=error)
    assert np.all(
        np.abs(exact.posterior_.mean() - weights @ draws) < error * exact.posterior_.std()
    )


def test_refusals():
    with pytest.raises(IntractableError, match=r"three free parameters.*GibbsCBP"):
        ExactCBP(cases.CATEGORICAL).fit(load_family_tree())
    with pytest.raises(ValueError, match="probability zero"):
        ExactCBP(CBP(PoissonOffspring(0.0), BinomialControl())).fit(Trajectory([2, 3]))


def test_field_series(shared_data):
    def read(name):
        return Trajectory(pd.read_csv(shared_data / "field" / name)["count"])

    chinook = read("central_valley_fall_chinook.csv")
    posterior = ExactCBP(CBP(NegativeBinomialOffspring())).fit(chinook).posterior_
    assert 1e-5 < posterior.mean("dispersion") < 5e-5
    assert 0.02 < posterior.std("growth_rate") < 0.07
    gause = read("gause_paramecium_aurelia.csv").segments()
    posterior = ExactCBP(CBP(PoissonOffspring(), DensityDependentControl())).fit(gause).posterior_
    assert 520 < posterior.mean("capacity") < 580

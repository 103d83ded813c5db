import numpy as np
import pytest
from scipy import special, stats

from skcbp import MCMCABC, EmpiricalLikelihoodABC, FunctionSimulator, Prior, SyntheticLikelihoodABC
from skcbp.core.priors.support import Support
from skcbp.engines.proposal import Proposal
from tests.samplers.likelihood.problems import (
    METHODS,
    SAMPLERS,
    agrees,
    bounded,
    normal,
    quick,
    skewed,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("method", METHODS)
def test_defaults_match_the_closed_form(method):
    variance = 1 / (100 + 0.15**-2)
    mean = variance * (100 + 1.4 * 0.15**-2)
    assert normal().exact() == pytest.approx((mean, variance**0.5))
    assert agrees(normal().fit(method).posterior_, mean, variance**0.5)


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("make", [normal, bounded, skewed])
def test_each_driver_with_each_likelihood(make, method, sampler):
    problem = make()
    fitted = problem.fit(method, **quick(method, sampler))
    assert agrees(fitted.posterior_, *problem.exact())
    assert problem.prior.pdf(fitted.posterior_["mu"]).all()
    assert hasattr(fitted, "rhat_") == hasattr(fitted, "ess_") == (sampler == "mcmc")


def matches_quadrature(sampler):
    """Whether a driver has its own target's moments, to within Monte Carlo error."""
    fitted = bounded().fit("empirical", sampler=sampler, n_draws=2000, n_chains=8)
    posterior, grid = fitted.posterior_, np.arange(1.031, 1.6, 0.002)
    mass = special.softmax(fitted.log_likelihood(grid))
    std = np.sqrt(mass @ (grid - mass @ grid) ** 2)
    errors = posterior.mean("mu") - mass @ grid, posterior.std("mu") - std
    return np.abs(errors).max() < 3.5 * std / np.sqrt(posterior.ess)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_drivers_match_quadrature_of_the_same_likelihood(sampler):
    assert matches_quadrature(sampler)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("sampler", ["mcmc", "pmc"])
@pytest.mark.parametrize(
    ("owner", "name", "broken"),
    [
        (Support, "log_jacobian", lambda self, free: np.zeros(len(free))),
        (Proposal, "logpdf", lambda self, points, log_prior: np.zeros(len(points))),
    ],
)
def test_the_check_fails_without_the_jacobian_or_weights(monkeypatch, sampler, owner, name, broken):
    monkeypatch.setattr(owner, name, broken)
    assert not matches_quadrature(sampler)


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("method", ["kernel", "coupled"])
def test_a_wide_gaussian_kernel_adds_exactly_its_variance(method, sampler):
    # Redrawing the current state's estimate, or mishandling its key, would change this target.
    options = {"kernel": "gaussian", "tolerance": 0.1, "scale": None, "max_simulations": 100_000}
    posterior = normal().fit(method, sampler=sampler, **options).posterior_
    variance = 1 / (50 + 0.15**-2)
    error = 4 * np.sqrt(2 * variance / posterior.ess)
    assert posterior.mean("mu") == pytest.approx(variance * (50 + 1.4 * 0.15**-2), abs=error)
    assert posterior.std("mu") == pytest.approx(variance**0.5, abs=error)


@pytest.mark.parametrize("variant", ["unbiased", "shrinkage", "semiparametric"])
def test_synthetic_variants_on_correlated_summaries(variant):
    covariance = np.array([[1.0, 0.6], [0.6, 2.0]])
    prior = Prior({"a": stats.norm(2, 1), "b": stats.norm(0, 3)})
    model = FunctionSimulator(
        lambda p, rng: p + rng.multivariate_normal([0, 0], covariance, len(p)), prior
    )
    abc = SyntheticLikelihoodABC(model, method=variant, max_simulations=200_000, random_state=0)
    posterior = abc.fit([0.0, 1.0]).posterior_
    exact = np.linalg.inv(np.linalg.inv(covariance) + np.diag([1, 1 / 9]))
    mean = exact @ (np.linalg.solve(covariance, [0, 1]) + np.array([2, 0]))
    assert all(agrees(posterior, mean[j], exact[j, j] ** 0.5, name) for j, name in enumerate("ab"))


@pytest.mark.parametrize("method", METHODS)
def test_a_vague_prior(method):
    problem = normal(stats.norm(300, 1e4))
    assert agrees(problem.fit(method, **quick(method)).posterior_, 1, 0.1)


@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_matter(method):
    small, large = (normal(unit=u).fit(method, **quick(method)).posterior_ for u in (1e-13, 1e9))
    assert small.mean("mu") * 1e22 == pytest.approx(large.mean("mu"), rel=1e-6)
    assert small.std("mu") * 1e22 == pytest.approx(large.std("mu"), rel=1e-6)


def test_empirical_likelihood_finds_a_small_hull_in_three_dimensions():
    data = np.random.default_rng(0).normal([5e3, 0, -2e-9], [1, 1, 1e-12], (100, 3))
    prior = Prior({"a": stats.norm(0, 1e4), "b": stats.cauchy(0, 100), "c": stats.norm(0, 1e-8)})
    abc = EmpiricalLikelihoodABC(prior, np.subtract, n_columns=3, n_draws=1500, random_state=0)
    posterior = abc.fit(data).posterior_
    for name, column in zip("abc", data.T, strict=True):
        assert agrees(posterior, column.mean(), stats.sem(column), name)


@pytest.mark.parametrize("sampler", ["mcmc", "pmc"])
def test_discrete_and_simplex_parameters_with_exact_matches(sampler):
    prior = Prior({"n": stats.poisson(6), "p": stats.dirichlet([1, 2, 3])})

    def simulate(params, rng):
        assert prior.contains(params).all()
        heads = rng.binomial(params[:, 0].astype(int), 0.5)
        return np.column_stack([heads, rng.binomial(5, params[:, 1])])

    abc = MCMCABC(FunctionSimulator(simulate, prior), sampler=sampler, tolerance=0, random_state=0)
    posterior = abc.set_params(max_simulations=300_000).fit([4, 2]).posterior_
    assert agrees(posterior, 4 + 3, np.sqrt(3), "n")
    assert agrees(posterior, stats.beta(3, 8).mean(), stats.beta(3, 8).std(), "p0")


@pytest.mark.parametrize("estimator", [MCMCABC, SyntheticLikelihoodABC])
def test_two_modes_keep_their_masses(estimator):
    prior = stats.norm(0.3, 1.5)
    model = FunctionSimulator(lambda p, rng: rng.normal(p**2, 0.3), Prior({"mu": prior}))
    posterior = estimator(model, max_simulations=200_000, random_state=0).fit([4.0]).posterior_
    exact = prior.pdf(2) / (prior.pdf(2) + prior.pdf(-2))
    error = 4 * 0.5 / np.sqrt(posterior.ess)
    assert posterior.weights @ (posterior["mu"] > 0) == pytest.approx(exact, abs=error)

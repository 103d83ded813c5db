import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from statsmodels.emplike.descriptive import DescStat

from skcbp import BootstrapLikelihoodABC, CoupledABC, EmpiricalLikelihoodABC, Prior
from skcbp.samplers.likelihood import CoupledFunctionSimulator, densities
from skcbp.samplers.likelihood.coupling import keyed_uniforms
from skcbp.samplers.likelihood.empirical import log_likelihood_ratio
from tests.samplers.likelihood.problems import agrees, normal, skewed

COVARIANCE = np.array([[1.0, 0.7], [0.7, 2.0]])
FLAT = Prior({"mu": stats.norm(0, 100)})


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_empirical_likelihood_matches_statsmodels():
    data = np.random.default_rng(0).gamma(2, size=40)
    abc = EmpiricalLikelihoodABC(FLAT, np.subtract, n_draws=300, random_state=0).fit(data)
    means = np.linspace(*np.quantile(data, [0.1, 0.9]), 9)
    expected = [DescStat(data).test_mean(mean)[0] for mean in means]
    np.testing.assert_allclose(-2 * abc.log_likelihood(means), expected, rtol=1e-6)
    assert np.isneginf(abc.log_likelihood([data.min(), data.max(), data.max() + 1e-9, 1e300])).all()
    assert np.isfinite(abc.log_likelihood([data.min() + 1e-9, data.max() - 1e-9])).all()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_empirical_likelihood_of_two_means_ignores_units_and_redundant_equations():
    data = np.random.default_rng(0).normal(size=(50, 2))
    mean = np.array([0.3, -0.1])
    expected = -DescStat(data).mv_test_mean(mean)[0] / 2
    values = data - mean
    padded = np.column_stack([values * [1e-13, 1e9], values.sum(axis=1), np.zeros(50)])
    for equations in (values, padded):
        assert log_likelihood_ratio(equations[None]) == pytest.approx(expected)
    assert log_likelihood_ratio(np.zeros((1, 5, 2))) == 0


@given(st.integers(0, 10**6), st.integers(1, 4), st.booleans())
def test_empirical_likelihood_is_positive_just_inside_the_hull(seed, n_equations, on_lattice):
    values = np.random.default_rng(seed).normal(0.4, 1, (8, n_equations))
    values = np.rint(values) if on_lattice else values
    # The largest weight that every observation can have under the constraints.
    constraints = np.vstack([values.T, np.ones(8)])
    program = optimize.linprog(
        -np.eye(9)[8],
        A_eq=np.c_[constraints, constraints.sum(axis=1)],
        b_eq=np.eye(n_equations + 1)[-1],
    )
    inside = program.success and program.x[8] > 1e-9
    assert np.isfinite(log_likelihood_ratio(values[None])[0]) == inside


def test_gaussian_density_matches_scipy_and_skips_failures():
    gaps = np.random.default_rng(0).multivariate_normal([1, -1], COVARIANCE, (2, 30))
    gaps[1, :7] = np.nan
    for shrinkage in (0.0, 0.4):
        for value, rows in zip(
            densities.gaussian(gaps, shrinkage), (gaps[0], gaps[1, 7:]), strict=True
        ):
            covariance = np.cov(rows.T) * (1 - shrinkage * (1 - np.eye(2)))
            expected = stats.multivariate_normal(rows.mean(axis=0), covariance).logpdf([0, 0])
            assert value == pytest.approx(expected)
    for density in (densities.unbiased, densities.semiparametric):
        assert density(gaps)[1] == pytest.approx(density(gaps[1:, 7:])[0])


def test_unbiased_density_is_unbiased_where_the_plain_one_is_not():
    gaps = np.random.default_rng(0).multivariate_normal([1, -1], COVARIANCE, (30_000, 8))
    exact = stats.multivariate_normal([1, -1], COVARIANCE).pdf([0, 0])
    assert stats.ttest_1samp(np.exp(densities.unbiased(gaps)), exact).pvalue > 1e-3
    assert stats.ttest_1samp(np.exp(densities.gaussian(gaps)), exact).pvalue < 1e-6


def test_semiparametric_density_follows_skewed_margins():
    scores = np.random.default_rng(0).multivariate_normal([0, 0], COVARIANCE, (1, 20_000))
    point = np.array([0.7, 0.9])
    exact = stats.multivariate_normal([0, 0], COVARIANCE).logpdf(3 * np.log(point))
    exact += np.log(3 / point).sum()
    gaps = np.exp(scores / 3) - point
    assert densities.semiparametric(gaps) == pytest.approx(exact, abs=0.1)
    assert densities.gaussian(gaps) != pytest.approx(exact, abs=0.3)


def test_shrinkage_needs_fewer_replicates_than_summaries():
    gaps = np.random.default_rng(0).normal(size=(1, 20, 40))
    assert np.isnan(densities.gaussian(gaps))
    assert densities.gaussian(gaps, None) == pytest.approx(40 * stats.norm.logpdf(0), abs=4)


def test_only_the_nested_bootstrap_sees_that_the_spread_grows_with_the_mean():
    problem = skewed()
    means = problem.data.mean() * np.array([0.78, 1.3])
    exact = np.diff(np.log(problem.sampling.density(means, problem.data.mean())))
    nested, pivot = (
        np.diff(
            BootstrapLikelihoodABC(
                FLAT, np.mean, method=method, n_inner=30, n_draws=300, random_state=0
            )
            .fit(problem.data)
            .log_likelihood(means)
        )
        for method in ("nested", "pivot")
    )
    assert abs(nested - exact) < 0.6 < abs(pivot - exact)


def test_pivot_bootstrap_matches_the_closed_form():
    abc = BootstrapLikelihoodABC(normal().simulator.prior, np.mean, method="pivot", random_state=0)
    assert agrees(abc.fit(normal().data).posterior_, *normal().exact())


def test_resampling_whole_clusters_widens_the_posterior():
    values = np.random.default_rng(0).normal(size=50)

    def clusters(data, rng):
        return rng.choice(data.reshape(50, 4), 50).ravel()

    abc = BootstrapLikelihoodABC(FLAT, np.mean, method="pivot", resample=clusters, n_draws=1000)
    posterior = abc.set_params(random_state=0).fit(np.repeat(values, 4)).posterior_
    assert agrees(posterior, values.mean(), stats.sem(values))


def test_bootstrap_of_a_regression_resamples_pairs():
    rng = np.random.default_rng(0)
    x = rng.normal(2, 1, 200)
    data = np.column_stack([x, 1 + 3 * x + rng.normal(size=200)])

    def line(data):
        x, y = (data - data.mean(axis=0)).T
        return data[:, 1].mean() - x @ y / (x @ x) * data[:, 0].mean(), x @ y / (x @ x)

    prior = Prior({"a": stats.norm(0, 50), "b": stats.norm(0, 50)})
    abc = BootstrapLikelihoodABC(
        prior, line, n_columns=2, n_resamples=100, n_inner=40, n_draws=1500
    )
    posterior, fit = abc.set_params(random_state=0).fit(data).posterior_, stats.linregress(*data.T)
    assert agrees(posterior, fit.intercept, fit.intercept_stderr, "a")
    assert agrees(posterior, fit.slope, fit.stderr, "b")


def test_keyed_uniforms_are_splitmix64_and_look_independent():
    assert keyed_uniforms(np.array([0]), 1).item() == pytest.approx(
        0xE220A8397B1DCDAF / 2**64, 1e-14
    )
    uniforms = keyed_uniforms(np.arange(20_000), 4)
    assert stats.kstest(uniforms.ravel(), "uniform").pvalue > 1e-3
    assert np.abs(np.corrcoef(uniforms.T) - np.eye(4)).max() < 4 / np.sqrt(20_000)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("sampler", ["mcmc", "pmc"])
@pytest.mark.parametrize("vectorized", [True, False])
def test_coupling_gives_different_parameters_the_same_numbers(sampler, vectorized):
    seen = {}

    def shift(mu, uniforms):
        for value, number in zip(mu.ravel(), uniforms.ravel(), strict=True):
            seen.setdefault(number, set()).add(value)
        return mu + uniforms

    model = CoupledFunctionSimulator(shift, FLAT, 1, vectorized=vectorized)
    CoupledABC(model, sampler=sampler, max_simulations=1000, random_state=0).fit([0.0])
    assert sum(len(values) for values in seen.values() if len(values) > 1) > 50

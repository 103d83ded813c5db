"""Simulation with good and bad years, immigrants and errors of counting, against exact pmfs."""

import numpy as np
import pytest
from scipy import stats

from skcbp import branching as b
from skcbp.branching import CBP
from skcbp.branching.simulation.first_sizes import draw_sizes
from tests.branching.likelihood.filtering.twins import transitions

N, TOP = 20_000, 200
YEARS, ARRIVALS = b.LogNormalEnvironment(shocks=0.1), b.PoissonImmigration()
FULL = b.LogNormalEnvironment(wandering=True, regulated=True)


def p_value(draws, pmf):
    """Of a chi-square test on about twenty cells of equal mass."""
    edges = np.unique(np.searchsorted(np.cumsum(pmf), np.linspace(0.05, 0.95, 19)))
    expected = np.diff(np.cumsum(pmf)[edges], prepend=0, append=1) * len(draws)
    found = np.bincount(np.searchsorted(edges, draws), minlength=len(expected))
    return stats.chisquare(
        found[expected > 1e-6], expected[expected > 1e-6], sum_check=False
    ).pvalue


def in_numpy(law):
    """A subclass runs through its own methods, and not in the kernel."""
    return type("Own", (type(law),), {})(**law.get_params())


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("offspring", "control", "environment", "params"),
    [
        (b.PoissonOffspring(), None, YEARS, [0.9, 0.1]),
        (b.PoissonOffspring(), None, FULL, [1.0, 0.15, 1.5, 0.9, 20, 0.3]),
        (b.SurvivalOffspring(), None, YEARS, [1.1, 0.8, 0.1]),
        (b.GeometricOffspring(), b.BinomialControl(), YEARS, [0.55, 0.7, 0.1]),
        (b.CategoricalOffspring(2), b.PoissonControl(), YEARS, [0.2, 0.5, 0.3, 0.9, 0.1]),
        (b.BinomialOffspring(3), b.DensityDependentControl("gompertz"), YEARS, [0.6, 15, 0.1]),
    ],
)
def test_two_steps_follow_the_exact_law(offspring, control, environment, params, compiled):
    arrivals, params = ARRIVALS if compiled else in_numpy(ARRIVALS), [*params, 1.5]
    model = CBP(offspring, control, environment=environment, immigration=arrivals, z0=8)
    assert model.releases_gil == compiled
    matrices, moves, first = transitions(model, params, TOP // 2, n_factors=801)
    pmf = np.einsum("s,sj,st,tjk->k", first, matrices[:, 8], moves, matrices, optimize=True)
    rows = model.set_params(n_generations=2).simulate([params] * N, np.random.default_rng(0))
    assert p_value(rows[:, 2], pmf) > 1e-3
    assert p_value(rows[:, 1], pmf) < 1e-6


@pytest.mark.parametrize("count", [0, 1, 25])
@pytest.mark.parametrize(
    ("law", "params"),
    [
        (b.PoissonCounting(), []),
        (b.BinomialCounting(), [0.3]),
        (b.BinomialCounting(), [0.97]),
        (b.LogNormalCounting(), [0.4]),
        (b.LogNormalCounting(outliers=0.1), [0.1]),
    ],
)
def test_counts_and_first_sizes_follow_the_pmf(law, params, count):
    rng, rows, sizes = np.random.default_rng(0), np.tile(params, (N, 1)), np.arange(10.0 * TOP)
    weights = np.exp(law.log_pmf(count, sizes, rows[0])) / (1 + sizes)
    drawn = draw_sizes(np.full(N, float(count)), law, rows, rng)
    assert not p_value(drawn, weights / weights.sum()) < 1e-4  # NaN if only one size is likely
    assert drawn.mean() == pytest.approx(np.average(sizes, weights=weights), rel=0.1, abs=0.01)
    pmf = np.exp(law.log_pmf(sizes, count + 3.0, rows[0]))
    assert pmf.sum() == pytest.approx(1)
    assert p_value(law.sample(np.full(N, count + 3.0), rows, rng), pmf) > 1e-4


@pytest.mark.parametrize("parents", [1, 9, 40, 3000])
def test_the_survival_law_is_a_binomial_plus_a_poisson_count(parents):
    totals = np.rint(parents * np.array([0, 0.7, 1.0, 1.1, 1.6]))
    j = np.arange(parents + 1)[:, None]
    terms = stats.binom.logpmf(j, parents, 0.8) + stats.poisson.logpmf(totals - j, 0.3 * parents)
    found = b.SurvivalOffspring().log_pmf_total(totals, parents, np.array([1.1, 0.8]))
    assert found == pytest.approx(np.logaddexp.reduce(terms), abs=1e-7)


def test_growth_rate_is_the_mean_ratio_and_trend_the_median():
    model = CBP(b.PoissonOffspring(), b.BinomialControl(), environment=YEARS, z0=10**7)
    assert model.prior.names == ("theta", "gamma", "environment_sd")
    params = [1.5, 0.7, 0.15]
    ratios = model.set_params(n_generations=1).simulate([params] * N, np.random.default_rng(0))
    ratios, derived = ratios[:, 1] / 1e7, model.derived(params)
    assert ratios.mean() == pytest.approx(derived["growth_rate"], abs=4 * ratios.std() / N**0.5)
    assert np.median(ratios) == pytest.approx(derived["trend"], rel=0.006)


def test_laws_that_users_write():
    class Droughts(b.EnvironmentLaw):
        domains = {"drought": (0, 1)}  # noqa: RUF012
        default_priors = {"drought": stats.uniform()}  # noqa: RUF012

        def sample(self, params, rng):
            return np.where(rng.random(len(params)) < params[:, 0], 0.5, 1.0)

        def mean(self, params):
            return 1 - params[..., 0] / 2

    class Ten(b.ImmigrationLaw):
        def sample(self, params, rng):
            return np.full(len(params), 10)

    class ToHundreds(b.CountingLaw):
        def sample(self, sizes, params, rng):
            return np.round(sizes, -2)

    laws = {"environment": Droughts(), "immigration": Ten(), "counting": ToHundreds()}
    model = CBP(b.BinomialOffspring(1, prior=1.0), **laws, z0=1000, n_generations=1)
    rows = model.simulate([[0.25]] * 2000, np.random.default_rng(0))
    assert set(rows[:, 1]) == {500, 1000}
    assert np.mean(rows[:, 1] == 500) == pytest.approx(0.25, abs=0.04)
    with pytest.warns(UserWarning, match="last count alone"):
        future = b.forecast([0.0], 2, model=model, data=[900, 1000], random_state=0)
    assert (set(future.paths[:, 1]), set(future.counts[:, 1])) == ({1020}, {1000})


def test_a_tree_refuses_noise_that_a_generation_shares():
    class Shared(b.PoissonOffspring):
        def sample_total(self, parents, params, rng):
            return rng.poisson(parents * params[:, 0] * rng.gamma(4, 1 / 4, len(parents)))

        def log_pmf_total(self, total, parents, params):
            return stats.nbinom.logpmf(total, 4, 4 / (4 + parents * params[..., 0]))

    for model in (
        CBP(Shared()),
        CBP(b.PoissonOffspring(), environment=b.LogNormalEnvironment(0.1)),
    ):
        with pytest.raises(ValueError, match="environment="):
            model.set_params(observe="tree").simulate([[1.0]], np.random.default_rng(0))

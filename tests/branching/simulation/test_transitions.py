"""Simulated transitions against exact laws, on both paths and across each switch of algorithm."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

from skcbp.branching import (
    CBP,
    BinomialControl,
    BinomialOffspring,
    CategoricalOffspring,
    DensityDependentControl,
    DeterministicControl,
    GeometricOffspring,
    NegativeBinomialControl,
    NegativeBinomialOffspring,
    PoissonControl,
    PoissonOffspring,
    log_immigration,
)
from skcbp.branching.simulation import draws as kernels
from skcbp.branching.simulation import generator
from tests.branching.helpers import ALPHA, convolution_power, fit_p_value, from_pmf, on_path

N = 60_000
P = [0.1, 0.25, 0.0, 0.65]
REJECTION, MIXTURE, ODDS = kernels.REJECTION_ABOVE, kernels.MIXTURE_ABOVE, kernels.MAX_SEARCH_ODDS
both_paths = pytest.mark.parametrize("path", ["compiled", "general"])


def run(offspring, control, params, z0, path, n=N, **settings):
    settings = {"n_generations": 1, "observe": "progenitors", **settings}
    model = CBP(on_path(offspring, path), control, z0=z0, **settings)
    assert model.releases_gil == (path == "compiled")
    return model.simulate(np.tile(params, (n, 1)), np.random.default_rng(z0 % 1000))


def negative_binomial(shape, odds):
    return stats.nbinom(shape, 1 / (1 + odds))


def offspring_cases():
    for mean in [0.02, 1.3, 9, REJECTION - 0.1, REJECTION, 300, 1e6, 0.9e10, 1.1e10]:
        yield PoissonOffspring(), [mean / 3], 3, stats.poisson(mean)
    for z0 in [1, 7, int(REJECTION) - 1, int(REJECTION), 500, 10**7]:
        for p in [0.03, 0.5, 0.8]:
            yield BinomialOffspring(2), [p], z0, stats.binom(2 * z0, p)
    for z0, mean in [(10**15 // 2, 3), (10**15, 3), (10**15, 50), (10**40, 50)]:
        yield BinomialOffspring(2), [mean / (2 * z0)], z0, stats.poisson(mean)
    for z0, odds in [
        *((z0, 1) for z0 in [1, 5, int(MIXTURE) - 1, int(MIXTURE) + 1, 10**6]),
        *((z0, odds) for z0 in [1, 21] for odds in [0.01, ODDS - 0.01, ODDS + 0.01, 200]),
    ]:
        yield GeometricOffspring(), [odds / (1 + odds)], z0, negative_binomial(z0, odds)
    for z0, dispersion in [(3, 0.3), (1, 0.999), (1, 1.001), (2, 0.1), (10, 1e4), (90, 1e4)]:
        exact = negative_binomial(z0 * dispersion, 1.1 / dispersion)
        yield NegativeBinomialOffspring(), [1.1, dispersion], z0, exact
    for z0 in [100, 20_000, 300_000]:  # a salmon run's dispersion
        yield NegativeBinomialOffspring(), [1.1, 2e-5], z0, negative_binomial(z0 * 2e-5, 1.1 / 2e-5)
    for z0 in [1, 4, 60, 400]:
        yield CategoricalOffspring(3), P, z0, from_pmf(convolution_power(P, z0))


@both_paths
@pytest.mark.parametrize(("law", "params", "z0", "exact"), list(offspring_cases()))
def test_children_follow_the_exact_law(law, params, z0, exact, path):
    assert fit_p_value(run(law, None, params, z0, path)[:, 1], exact) > ALPHA


def test_the_test_of_fit_rejects_slightly_wrong_laws():
    draws = run(PoissonOffspring(), None, [40.0], 1, "compiled")[:, 1]
    assert fit_p_value(draws, stats.poisson(40.3)) < ALPHA
    assert fit_p_value(draws, stats.binom(600, 40 / 600)) < ALPHA


@both_paths
@pytest.mark.parametrize("z0", [3 * 10**9, 9 * 10**9, 10**11, 10**15, 10**17, 10**19, 10**24])
@pytest.mark.parametrize(
    ("law", "params", "mean", "variance"),
    [
        (PoissonOffspring(), [1.5], 1.5, 1.5),
        (BinomialOffspring(3), [0.75], 2.25, 0.5625),
        (GeometricOffspring(), [0.75], 3, 12),
        (CategoricalOffspring(2), [0.25, 0.25, 0.5], 1.25, 0.6875),
    ],
)
def test_huge_generations_are_normal(law, params, mean, variance, z0, path):
    draws = run(law, None, params, z0, path, n=20_000)[:, 1]
    scores = (draws - z0 * mean) / (z0 * variance) ** 0.5
    assert stats.kstest(scores, "norm").pvalue > ALPHA


@both_paths
@pytest.mark.parametrize("z0", [1, 8, 45, 150, 4095, 4096, 10**6])
def test_progenitors_follow_the_exact_law(z0, path):
    immigrants = z0 + int(np.log(z0))
    for control, value, exact in [
        (BinomialControl(log_immigration), 0.7, stats.binom(immigrants, 0.7)),
        (BinomialControl(lambda k: 2 * k + 1), 0.3, stats.binom(2 * z0 + 1, 0.3)),
        (PoissonControl(np.sqrt), 1.4, stats.poisson(1.4 * z0**0.5)),
        (NegativeBinomialControl(), 0.8, negative_binomial(z0, 0.8)),
        (DensityDependentControl("ricker"), 2 * z0, stats.binom(z0, 3**-0.5)),
        (DensityDependentControl("beverton_holt"), 3 * z0, stats.binom(z0, 0.6)),
    ]:
        rows = run(PoissonOffspring(), control, [3.0, value], z0, path, n=30_000)
        assert fit_p_value(rows[:, 2], exact) > ALPHA, control


@both_paths
def test_several_steps_follow_the_transition_matrix(path):
    """Immigration, so that zero does not absorb; and a gap."""
    states = np.arange(250)
    to_parents = stats.binom.pmf(states, states[:, None] + 1, 0.6)
    to_children = stats.poisson.pmf(states, 1.3 * states[:, None])
    exact = np.linalg.matrix_power(to_parents @ to_children, 5)[2]
    control = BinomialControl(lambda k: k + 1)
    settings = {"n_generations": 5, "observe": "sizes", "missing_sizes": [2, 4]}
    rows = run(PoissonOffspring(), control, [1.3, 0.6], 2, path, **settings)
    assert fit_p_value(rows[:, 3], from_pmf(exact)) > ALPHA


@both_paths
def test_each_path_keeps_its_own_parameters(path):
    """Paths die, pause for the size function, and fill several blocks."""
    rng = np.random.default_rng(0)
    params = rng.uniform([0.3, 0.4], [4, 1], (40_000, 2))
    control = BinomialControl(lambda k: k + (k > 3))
    model = CBP(on_path(PoissonOffspring(), path), control, n_generations=9, observe="progenitors")
    rows = model.simulate(params, rng)
    sizes, parents = rows[:, :10], rows[:, 10:]
    theta, gamma = params[:, :1], params[:, 1:]
    exposure = control.size(sizes[:, :-1])
    assert (exposure > 5000).any()
    for count, mean, variance in [
        (parents, exposure * gamma, exposure * gamma * (1 - gamma)),
        (sizes[:, 1:], parents * theta, parents * theta),
    ]:
        assert (count[mean == 0] == 0).all()
        used = variance > 3
        scores = (count - mean)[used] / np.sqrt(variance[used])
        assert abs(scores.mean()) < 5 / np.sqrt(scores.size)
        assert abs(scores.var() - 1) < 5 * np.sqrt(2.4 / scores.size)


@both_paths
@pytest.mark.parametrize(
    ("law", "params", "family", "total"),
    [
        (CategoricalOffspring(3), P, from_pmf(P), from_pmf(convolution_power(P, 20))),
        (BinomialOffspring(4), [0.3], stats.binom(4, 0.3), stats.binom(80, 0.3)),
        (PoissonOffspring(), [2.5], stats.poisson(2.5), stats.poisson(50)),
        (GeometricOffspring(), [0.6], negative_binomial(1, 1.5), negative_binomial(20, 1.5)),
        (GeometricOffspring(), [0.98], negative_binomial(1, 49), negative_binomial(20, 49)),
    ],
)
def test_trees_follow_the_exact_law(law, params, family, total, path):
    rows = run(law, None, params, 20, path, n=10_000, observe="tree", tree_width=3)
    assert fit_p_value(rows[:, 1], total) > ALPHA
    for k in range(3):
        assert fit_p_value(rows[:, 3 + k], stats.binom(20, family.pmf(k))) > ALPHA


@both_paths
def test_deterministic_control_is_applied_in_every_generation(path):
    control = DeterministicControl(lambda k: np.clip(k, 7, 20))
    rows = run(BinomialOffspring(4), control, [0.27], 0, path, n=200, n_generations=40)
    np.testing.assert_array_equal(rows[:, 41:], np.clip(rows[:, :40], 7, 20))


def test_normal_draws_are_right_in_the_tails():
    @njit
    def normals(out, state):
        for i in range(out.size):
            out[i], state = generator.normal(state)

    draws = np.empty(4_000_000)
    normals(draws, np.uint64(1))
    edges = np.linspace(-4.4, 4.4, 89)
    observed = np.bincount(np.searchsorted(edges, draws), minlength=90)
    expected = draws.size * np.diff(stats.norm.cdf(edges), prepend=0, append=1)
    assert stats.chisquare(observed, expected).pvalue > ALPHA

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from skcbp.branching import (
    CBP,
    BinomialControl,
    BinomialOffspring,
    CategoricalOffspring,
    ControlLaw,
    DensityDependentControl,
    DeterministicControl,
    GeometricOffspring,
    NegativeBinomialControl,
    NegativeBinomialOffspring,
    OffspringLaw,
    PoissonControl,
    PoissonOffspring,
    log_immigration,
)
from tests.branching.helpers import convolution_power, from_pmf, on_path

P = [0.1, 0.25, 0.3, 0.35]
COUNTS = np.arange(-1.0, 60)


@pytest.mark.parametrize(
    ("law", "params", "exact"),
    [
        (GeometricOffspring(), [0.6], lambda n: stats.nbinom(n, 0.4)),
        (PoissonOffspring(), [1.7], lambda n: stats.poisson(1.7 * n)),
        (BinomialOffspring(3), [0.2], lambda n: stats.binom(3 * n, 0.2)),
        (NegativeBinomialOffspring(), [1.5, 0.5], lambda n: stats.nbinom(0.5 * n, 0.25)),
        (CategoricalOffspring(3), P, lambda n: from_pmf(convolution_power(P, n))),
    ],
)
def test_offspring_pmf_and_moments_agree_with_scipy(law, params, exact):
    params = np.array(params)
    table = law.log_pmf_total(COUNTS, np.array([[0], [1], [9]]), params)
    np.testing.assert_array_equal(table[0], np.where(COUNTS == 0, 0, -np.inf))
    np.testing.assert_allclose(table[1:], [exact(n).logpmf(COUNTS) for n in (1, 9)], rtol=1e-10)
    np.testing.assert_allclose([law.mean(params), law.variance(params)], exact(1).stats())


@pytest.mark.parametrize(
    ("law", "params", "exact"),
    [
        (BinomialControl(log_immigration), [0.7], stats.binom(14, 0.7)),
        (PoissonControl(lambda k: k / 5), [0.7], stats.poisson(0.7 * 2.4)),
        (NegativeBinomialControl(), [0.25], stats.nbinom(12, 0.8)),
        (DensityDependentControl("beverton_holt"), [24], stats.binom(12, 0.5)),
        (DensityDependentControl("ricker"), [24], stats.binom(12, 3**-0.5)),
        (DeterministicControl(lambda k: k // 5), [], stats.binom(2, 1)),
    ],
)
def test_control_pmf_and_moments_agree_with_scipy(law, params, exact):
    arguments = (12, np.array(params, dtype=float), 3.0)
    np.testing.assert_allclose(law.log_pmf(COUNTS, *arguments), exact.logpmf(COUNTS), rtol=1e-10)
    np.testing.assert_allclose([law.mean(*arguments), law.variance(*arguments)], exact.stats())
    assert law.max_progenitors(12) == exact.support()[1]


@pytest.mark.parametrize("form", ["beverton_holt", "ricker"])
def test_the_mean_map_crosses_at_the_capacity(form):
    law, capacity = DensityDependentControl(form), np.array([500.0])
    assert 2.5 * law.mean(500, capacity, 2.5) == pytest.approx(500)
    assert law.mean(900, capacity, 0.8) == 900


@given(st.lists(st.sampled_from([0, 0.001, 0.2, 1]), min_size=2, max_size=5), st.integers(0, 40))
def test_categorical_totals_agree_with_plain_convolution(weights, parents):
    p = np.array([*weights, 0.3]) / (sum(weights) + 0.3)
    exact = convolution_power(p, parents)
    got = CategoricalOffspring(len(weights)).log_pmf_total(np.arange(exact.size), parents, p)
    np.testing.assert_allclose(np.exp(got), exact, rtol=1e-6, atol=1e-14)


def test_categorical_totals_do_not_underflow():
    totals = np.array([5, 40_000, 90_000, 299_990])
    got = CategoricalOffspring(3).log_pmf_total(totals, 1e5, stats.binom.pmf(range(4), 3, 0.3))
    np.testing.assert_allclose(got, stats.binom.logpmf(totals, 300_000, 0.3), rtol=1e-8)


@pytest.mark.parametrize(
    ("law", "params"),
    [
        (GeometricOffspring(), [0]),
        (PoissonOffspring(), [0]),
        (BinomialOffspring(2), [1]),
        (NegativeBinomialOffspring(), [1, 0]),
        (CategoricalOffspring(2), [0, 0, 1]),
    ],
)
def test_pmfs_sum_to_one_on_the_boundary(law, params):
    assert logsumexp(law.log_pmf_total(COUNTS, 4, np.array(params, float))) == pytest.approx(0)


def test_log_immigration():
    np.testing.assert_array_equal(log_immigration([0, 1, 2, 3, 7, 8]), [0, 1, 2, 4, 8, 10])


def test_numbers_fix_parameters():
    model = CBP(NegativeBinomialOffspring({"theta": 2}), BinomialControl())
    assert model.prior.names == ("dispersion", "gamma")
    derived = model.derived([[0.5, 0.25]])
    assert {name: value.tolist() for name, value in derived.items()} == {
        "offspring_mean": [2],
        "offspring_variance": [10],
        "growth_rate": [0.5],
    }
    doubling = CBP(CategoricalOffspring(2, prior=[0, 0, 1]), n_generations=3)
    assert doubling.prior.names == ()
    assert doubling.simulate(np.empty((1, 0)), np.random.default_rng(0)).tolist() == [[1, 2, 4, 8]]


def test_default_priors_reach_field_values():
    prior = CBP(NegativeBinomialOffspring(), DensityDependentControl("ricker")).prior
    for name, values in [("dispersion", [2e-5, 100]), ("capacity", [550, 1e6])]:
        assert np.all(np.abs(prior.distributions[name].cdf(values) - 0.5) < 0.4)


@pytest.mark.parametrize(
    ("offspring", "control", "message"),
    [
        (GeometricOffspring(stats.gamma(1)), None, r"theta .* support \[0, inf\]"),
        (PoissonOffspring(stats.norm(1)), None, "outside the domain"),
        (PoissonOffspring(stats.gamma), None, "frozen"),
        (PoissonOffspring("flat"), None, "frozen"),
        (PoissonOffspring({"mean": 1}), None, "mean.*theta"),
        (NegativeBinomialOffspring(stats.gamma(1)), None, "dict"),
        (CategoricalOffspring(3, stats.dirichlet([1, 1])), None, "4 concentrations"),
        (CategoricalOffspring(1, [0.5, 0.6]), None, "sum to 1"),
        (CategoricalOffspring(0), None, "max_offspring"),
        (PoissonOffspring(), BinomialControl(prior=1.5), "gamma .* fixed at 1.5"),
        (PoissonOffspring(), DensityDependentControl("logistic"), "ricker"),
        (BinomialControl(), None, "offspring must be"),
        (PoissonOffspring(), BinomialControl, "control must be"),
    ],
)
def test_bad_laws_and_priors(offspring, control, message):
    with pytest.raises(ValueError, match=message):
        _ = CBP(offspring, control).prior


@pytest.mark.parametrize("path", ["compiled", "general"])
@pytest.mark.parametrize(
    ("size", "message"),
    [
        (lambda k: k - 9, "gives -4 for a population of 5"),
        (lambda k: k / 2, "whole numbers, but gives 2.5"),
        (lambda k: k * np.nan, "gives nan"),
        (lambda k: min(k, 3), "np.clip"),
        (lambda k: k[:1], "one value per size"),
        (7, "must be a function"),
    ],
)
def test_bad_size_functions(size, message, path):
    model = CBP(on_path(PoissonOffspring(), path), BinomialControl(size), z0=5)
    with pytest.raises(ValueError, match=message):
        model.simulate(np.full((3, 2), 0.5), np.random.default_rng(0))


@pytest.mark.parametrize("path", ["compiled", "general"])
def test_a_size_function_need_only_work_on_the_sizes_that_occur(path):
    for size in [lambda k: k + np.floor(np.log(k)), lambda k: np.arange(100)[k.astype(int)] + 1]:
        twins = on_path(BinomialOffspring(2), path)
        model = CBP(twins, DeterministicControl(size), n_generations=1, z0=3)
        assert model.simulate([[1.0]], np.random.default_rng(0)).tolist() == [[3, 8]]


class Twins(OffspringLaw):
    domains = {"q": (0, 1)}  # noqa: RUF012
    default_priors = {"q": stats.uniform()}  # noqa: RUF012

    def sample_total(self, parents, params, rng):
        return 2 * rng.binomial(parents.astype(int), params[:, 0])

    def mean(self, params):
        return 2 * params[..., 0]

    def variance(self, params):
        return 4 * params[..., 0] * (1 - params[..., 0])


class Restocking(ControlLaw):
    def sample(self, sizes, params, offspring_mean, rng):
        return sizes + 1

    def rate(self, params):
        return np.ones(params.shape[:-1])


def test_laws_written_by_a_user():
    model = CBP(Twins(), Restocking(), n_generations=3, z0=0, observe="last_progenitors")
    rows = model.simulate([[1.0], [0.0]], np.random.default_rng(0))
    assert rows.tolist() == [[0, 2, 6, 14, 7], [0, 0, 0, 0, 1]]
    assert model.prior.names == ("q",)
    assert not model.releases_gil
    assert np.isfinite(model.default_summary().transform(model.trajectory(rows[0]))).all()


def test_a_subclass_that_samples_is_not_bypassed():
    class Triplets(PoissonOffspring):
        def sample_total(self, parents, params, rng):
            return 3 * parents

    class Rescue(BinomialControl):
        def sample(self, sizes, params, offspring_mean, rng):
            return np.maximum(sizes, 1)

    rng = np.random.default_rng(0)
    model = CBP(Triplets(), Rescue(), n_generations=2, z0=0)
    assert model.simulate([[0.1, 0.1]], rng).tolist() == [[0, 3, 9]]
    assert model.as_row([0, 3, 9]).tolist() == [0, 3, 9]
    with pytest.raises(ValueError, match="log_pmf_total"):
        model.set_params(observe="tree").simulate([[0.1, 0.1]], rng)


@pytest.mark.parametrize(("draw", "message"), [([0.5, 1], "0.5 in generation 0"), (1, "shape")])
def test_bad_draws_from_a_users_law(draw, message):
    class Broken(Twins):
        def sample_total(self, parents, params, rng):
            return draw

    with pytest.raises(ValueError, match=f"Broken.sample_total .*{message}"):
        CBP(Broken()).simulate([[0.5], [0.5]], np.random.default_rng(0))

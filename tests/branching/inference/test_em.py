import numpy as np
import pytest
from scipy import stats

from skcbp import EMCBP
from skcbp.branching import (
    CBP,
    BinomialControl,
    BinomialOffspring,
    CategoricalOffspring,
    NegativeBinomialControl,
    NegativeBinomialOffspring,
    PoissonControl,
    PoissonOffspring,
    Trajectory,
)
from skcbp.branching.inference import compare_models
from skcbp.datasets import load_family_tree, load_geometric_binomial
from skcbp.exceptions import ConvergenceWarning, IdentifiabilityWarning
from tests.branching.inference import cases, naive, studies

quiet = pytest.mark.filterwarnings("ignore::skcbp.exceptions.IdentifiabilityWarning")


def fit(model, data, **options):
    return EMCBP(model, random_state=0, **options).fit(data)


@pytest.mark.parametrize(
    ("observe", "expected"),
    [
        ("tree", [0.1027, 0.2765, 0.3389, 0.2820, 0.6087, 1.8002, 0.9293, 1.0957]),
        ("progenitors", [0.1211, 0.2528, 0.3308, 0.2953, 0.6087, 1.8002, 0.9927, 1.0957]),
    ],
)
def test_published_estimates(observe, expected):
    em = fit(cases.CATEGORICAL, load_family_tree(observe))
    np.testing.assert_allclose(list(em.estimates_.values()), expected, atol=5e-4)
    assert em.converged_
    assert em.unidentified_ == ()


def test_published_ranking():
    controls = {"b": BinomialControl(), "p": PoissonControl(), "n": NegativeBinomialControl()}
    models = {f"{k}b": CBP(CategoricalOffspring(k), controls["b"]) for k in (2, 4, 5, 6)}
    models |= {f"3{name}": CBP(CategoricalOffspring(3), law) for name, law in controls.items()}
    table = compare_models(models, load_family_tree("progenitors"), random_state=0)
    assert table.index.tolist() == ["4b", "3b", "5b", "6b", "3p", "3n", "2b"]
    expected = [-164.8032, -166.2663, -164.8032, -164.8032, -170.9058, -176.1572, -np.inf]
    np.testing.assert_allclose(table["log_likelihood"], expected, atol=1e-3)
    np.testing.assert_allclose(table["aicc"][:2], [340.6973, 341.2469], atol=1e-3)
    assert table["weight"].sum() == pytest.approx(1)
    assert "max_offspring" in table.loc["2b", "note"]
    unnamed = compare_models([models["3p"]], load_family_tree())
    assert unnamed.index[0] == "CategoricalOffspring(3) + PoissonControl()"


def test_matches_plain_em_with_patchy_progenitors():
    full = load_family_tree("progenitors")
    data = Trajectory(full.sizes[:19], np.where(np.arange(18) % 2, np.nan, full.progenitors[:18]))
    expected, n_plain = naive.plain_em(data, np.full(4, 0.25), 0.5, tol=1e-7)
    em = fit(cases.CATEGORICAL, data, n_init=1)
    np.testing.assert_allclose(em.params_, expected, atol=1e-3)
    assert 10 * em.n_iter_ < n_plain


@pytest.mark.parametrize(
    "control", [BinomialControl(), PoissonControl(), NegativeBinomialControl()]
)
def test_sizes_alone_identify_only_products(control):
    with pytest.warns(
        IdentifiabilityWarning, match=r"Identified: growth_rate = 1.096, gamma \* p1"
    ):
        em = fit(CBP(CategoricalOffspring(3), control), load_family_tree("sizes"))
    intervals = em.confidence_intervals()
    assert set(em.unidentified_) == set(intervals) - {"growth_rate"}
    assert intervals["p2"] == (0, 1)
    assert intervals["growth_rate"] == pytest.approx((1.046, 1.146), abs=0.025)
    assert em.standard_errors_["gamma"] > 0.1
    assert em.simulator.prior.contains(em.posterior_.samples).all()
    if isinstance(control, BinomialControl):
        assert em.log_likelihood_ == pytest.approx(-102.7598, abs=1e-3)
        np.testing.assert_allclose(
            em.params_[1:4] * em.params_[4], [0.203, 0.216, 0.154], atol=1e-3
        )


@pytest.mark.parametrize("z0", [200, 10**8])
@pytest.mark.parametrize("control", [BinomialControl(), PoissonControl()])
def test_parametric_ridges_are_detected(control, z0):
    model = CBP(BinomialOffspring(1), control, n_generations=6, z0=z0)
    with pytest.warns(IdentifiabilityWarning, match="do not identify theta, gamma"):
        em = fit(model, model.simulate([[0.9, 0.8]], np.random.default_rng(0)))
    assert "growth_rate" not in em.unidentified_


@pytest.mark.parametrize("sizes", [[10] * 8, [1000] * 8, [1000, 1100], [10, 12, 15, 17, 20]])
def test_a_steady_series_identifies_the_mean_but_not_the_dispersion(sizes):
    with pytest.warns(IdentifiabilityWarning, match="do not identify dispersion"):
        em = fit(CBP(NegativeBinomialOffspring()), Trajectory(sizes), n_init=1)
    assert not {"theta", "growth_rate"} & set(em.unidentified_)
    # The interval holds the one for Poisson offspring, which is the limit of large dispersion.
    mean = sum(sizes[1:]) / sum(sizes[:-1])
    reach = 1.95 * np.sqrt(mean / sum(sizes[:-1]))
    low, high = em.confidence_intervals()["growth_rate"]
    assert mean - 3 * reach < low < mean - reach
    assert mean + reach < high < mean + 3 * reach


def test_instant_extinction_does_not_identify_the_mean_of_an_erratic_law():
    with pytest.warns(IdentifiabilityWarning, match="Identified: nothing"):
        fit(CBP(NegativeBinomialOffspring()), Trajectory([10, 0]), n_init=1)


def test_intervals_with_the_whole_tree_follow_the_asymptotic_formulas():
    data = load_family_tree()
    em = fit(cases.CATEGORICAL, data)
    *p, gamma, mean, variance, _ = em.estimates_.values()
    p, parents, exposure = np.array(p), data.progenitors.sum(), data.sizes[:-1].sum()
    control_variance = gamma * (1 - gamma)
    variances = [
        *(p * (1 - p) / parents),
        control_variance / exposure,
        variance / parents,
        (p @ (np.arange(4) - mean) ** 4 - variance**2) / parents,
        (gamma * variance + mean**2 * control_variance) / exposure,
    ]
    widths = np.diff(list(em.confidence_intervals(0.9).values())).ravel()
    np.testing.assert_allclose(widths, 2 * stats.norm.ppf(0.95) * np.sqrt(variances), rtol=1e-4)
    np.testing.assert_allclose(em.transform(data)[0, 5:], np.sqrt(variances[:5]), rtol=1e-4)
    np.testing.assert_allclose(em.posterior_.std(), np.sqrt(variances[:5]), rtol=0.07)


def test_an_estimate_on_a_bound_keeps_an_honest_interval():
    em = fit(CBP(PoissonOffspring()), Trajectory([10, 0]))
    assert em.params_[0] == 0
    # The log-likelihood is −10 θ.
    assert em.confidence_intervals()["theta"] == pytest.approx((0, 1.92 / 10), abs=0.005)


def test_coverage():
    model = CBP(CategoricalOffspring(3), BinomialControl(), z0=10, observe="tree")
    rates = studies.coverage(model, np.array([0.1, 0.27, 0.34, 0.29, 0.6]), 200, seed=0)
    assert all(abs(rate - 0.95) < 3.3 * np.sqrt(0.95 * 0.05 / 200) for rate in rates.values())


@quiet
@pytest.mark.parametrize(("offspring", "control"), cases.PAIRS)
def test_every_pair_climbs_to_the_top(offspring, control):
    model, truth, data = cases.simulated(offspring, control, observe="last_progenitors")
    em = fit(model, data, n_init=2)
    assert np.all(np.diff(em.log_likelihood_path_) >= 0)
    assert em.log_likelihood_ == pytest.approx(model.log_likelihood(em.params_, data))
    rng = np.random.default_rng(0)
    # Points between the estimate and other valid ones are valid too.
    others = np.vstack([truth, model.prior.sample(60, rng)])
    nearby = em.params_ + np.geomspace(1, 1e-3, 61)[:, None] * (others - em.params_)
    assert model.log_likelihood(nearby, data).max() < em.log_likelihood_ + 1e-5


@quiet
def test_categorical_law_at_large_counts():
    model = CBP(CategoricalOffspring(3), BinomialControl(), z0=100_000, n_generations=10)
    truth = [0.1, 0.27, 0.34, 0.29, 0.56]
    row = model.simulate([truth], np.random.default_rng(0))[0]
    em = fit(model, row, n_init=1)
    assert em.estimates_["growth_rate"] == pytest.approx(row[1:].sum() / row[:-1].sum(), abs=1e-5)
    assert em.log_likelihood_ > model.log_likelihood(truth, row)
    assert "gamma" in em.unidentified_


def test_bootstrap():
    model, _, data = cases.simulated("poisson", "binomial", z0=100, observe="progenitors")
    em = fit(model, data)
    replicates = em.bootstrap(200)
    assert list(replicates) == list(em.estimates_)
    np.testing.assert_allclose(replicates.std(), list(em.standard_errors_.values()), rtol=0.25)
    assert em.set_params(n_jobs=2).bootstrap(20).equals(replicates[:20])
    assert not em.bootstrap(20, random_state=1).equals(replicates[:20])


def test_bootstrap_redraws_extinct_paths():
    em = fit(CBP(PoissonOffspring()), Trajectory([1, 2, 1, 2]))
    assert em.bootstrap(50)["theta"].min() >= 1
    assert em.bootstrap(50, surviving=False)["theta"].min() == 0


def test_too_few_iterations_warn():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        em = fit(cases.GEOMETRIC, load_geometric_binomial(), n_init=1, max_iter=1)
    assert not em.converged_
    assert em.n_iter_ == 1

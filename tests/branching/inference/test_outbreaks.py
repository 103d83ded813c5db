import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp

from skcbp import EMCBP, ExactCBP, GibbsCBP, compare_models
from skcbp.branching import (
    CBP,
    BinomialControl,
    BinomialCounting,
    BinomialOffspring,
    CategoricalOffspring,
    DeterministicControl,
    FamilySizes,
    GeometricOffspring,
    LogNormalCounting,
    LogNormalEnvironment,
    NegativeBinomialOffspring,
    Outbreaks,
    PoissonImmigration,
    PoissonOffspring,
    Trajectory,
    forecast,
    log_immigration,
)
from skcbp.datasets import load_measles_outbreaks
from skcbp.exceptions import IdentifiabilityWarning
from tests.branching.outbreak_cases import log_seen, log_true_sizes, shared_outbreaks

MODEL = CBP(NegativeBinomialOffspring())
POISSON = CBP(PoissonOffspring())
MEASLES = load_measles_outbreaks()
CENSUS = Trajectory([20, 17, 12, 13, 8])
FAMILIES = FamilySizes([0, 0, 1, 0, 2, 0, 1, 1, 0, 3])


def assert_matches_grid(posterior, values, log_density, tolerance):
    """Means and standard deviations by name, in units of the latter."""
    weights = np.exp(log_density - logsumexp(log_density))
    for name, grid in values.items():
        draws = np.log(posterior[name])
        mean = np.sum(weights * np.log(grid))
        sd = np.sqrt(np.sum(weights * (np.log(grid) - mean) ** 2))
        found = posterior.weights @ draws
        assert found == pytest.approx(mean, abs=tolerance * sd)
        assert np.sqrt(posterior.weights @ (draws - found) ** 2) == pytest.approx(sd, rel=tolerance)


def test_the_log_likelihoods_of_the_r_package_epichains():
    data = Outbreaks([1, 1, 4, 7])
    assert MODEL.log_likelihood([0.5, 0.2], data) == pytest.approx(-9.13437, abs=5e-6)
    assert POISSON.log_likelihood([0.5], data) == pytest.approx(-8.60720, abs=5e-6)
    assert MODEL.log_likelihood([[-1, 1], [0, 1]], data).tolist() == [-np.inf, -np.inf]


@pytest.mark.parametrize(
    ("name", "R", "k", "log_likelihood"),
    [
        ("measles", 0.50893, 0.31993, -189.0781),
        ("mers", 0.47115, 0.25727, -55.2984),
        ("mpox", 0.29665, 0.35867, -110.7514),
        ("ebola", 0.66207, 0.19375, -144.8064),
    ],
)
def test_published_estimates(request, name, R, k, log_likelihood):
    is_ours = name == "measles"
    data = MEASLES if is_ours else shared_outbreaks(request.getfixturevalue("shared_data"), name)
    em = EMCBP(MODEL, n_init=2, random_state=0).fit(data)
    assert em.params_ == pytest.approx([R, k], abs=5e-6)
    assert em.log_likelihood_ == pytest.approx(log_likelihood, abs=5e-5)
    if name in ("measles", "mers"):
        ends, digits = ((0.398, 0.654), 3) if is_ours else ((0.29, 0.80), 2)
        assert tuple(np.round(em.confidence_intervals()["theta"], digits)) == ends


def test_a_profile_interval_may_be_open_at_one_end():
    counts = np.repeat([0, 1, 2, 3], [14, 15, 8, 3])
    with pytest.warns(IdentifiabilityWarning, match="dispersion"):
        em = EMCBP(MODEL, n_init=1).fit(FamilySizes(counts))

    def excess(k):  # the best R is the mean, whatever k
        return log_true_sizes(counts.mean(), k, 0, counts).sum() - em.log_likelihood_ + 1.920729

    ends = em.confidence_intervals()["dispersion"]
    assert ends == pytest.approx((optimize.brentq(excess, 0.1, 100), 1e4), rel=1e-3)


@pytest.mark.filterwarnings("ignore::skcbp.exceptions.IdentifiabilityWarning")
def test_a_profile_interval_follows_a_bent_region():
    sizes, k = np.array([1, 1, 4, 7]), np.geomspace(1e-3, 1e4, 2_000)[:, None]
    em = EMCBP(MODEL, n_init=1).fit(Outbreaks(sizes))
    for R in em.confidence_intervals()["theta"]:
        best = log_true_sizes(R, k, 1, sizes).sum(axis=1).max()
        assert em.log_likelihood_ - best == pytest.approx(1.920729, abs=1e-4)


def test_everything_at_once_is_the_sum_of_its_terms():
    sizes, index_cases, floors = [2, 2, 5, 9, 140], [1, 1, 3, 1, 2], [2, 2, 1, 3, 1]
    censored = [False, True, False, True, False]
    data = Outbreaks(sizes, index_cases=index_cases, censored=censored, min_size=floors)
    model = CBP(NegativeBinomialOffspring(), counting=BinomialCounting())
    for R in (0.6, 1.7):
        exact = stats.nbinom.logpmf(FAMILIES.counts, 0.8, 0.8 / (0.8 + 0.4 * R)).sum()
        for size, n, floor, bound in zip(sizes, index_cases, floors, censored, strict=True):
            exact += log_seen(R, 0.8, n, 0.4, size, 3_000, at_least=bound)
            exact -= log_seen(R, 0.8, n, 0.4, floor, 3_000, at_least=True)
        assert model.log_likelihood([R, 0.8, 0.4], [data, FAMILIES]) == pytest.approx(exact)


def test_the_posterior_and_the_evidence_match_a_grid():
    edges = np.linspace(np.log(0.15), np.log(3), 121), np.linspace(np.log(1e-2), np.log(1e4), 241)
    R, k = np.meshgrid(*(np.exp(e[1:] / 2 + e[:-1] / 2) for e in edges))
    sizes, counts = np.unique(MEASLES.sizes, return_counts=True)
    logs = log_true_sizes(R[..., None], k[..., None], 1, sizes) @ counts
    logs += np.log(R) - R - np.log(np.log(1e12)) + sum(np.log(e[1] - e[0]) for e in edges)
    exact = ExactCBP(MODEL).fit(MEASLES)
    assert_matches_grid(exact.posterior_, {"theta": R, "dispersion": k}, logs, 0.002)
    assert exact.log_evidence_ == pytest.approx(logsumexp(logs), abs=1e-4)


def test_a_plateau_in_k_keeps_its_mass():
    """It runs out of the quadrature's first box, in a band that is narrow in R."""
    sizes, edges = np.array([2, 2, 3, 2, 5, 9]), np.linspace(np.log(1e-8), np.log(1e4), 101)
    R, k = np.exp(np.meshgrid(np.arange(-16, 3, 0.1), edges[1:] / 2 + edges[:-1] / 2))
    logs = log_true_sizes(R[..., None], k[..., None], 1, sizes).sum(axis=2) + np.log(R) - R
    logs -= 6 * np.log(-np.expm1(-k * np.log1p(R / k)))
    exact = ExactCBP(MODEL).fit(Outbreaks(sizes, min_size=2))
    assert_matches_grid(exact.posterior_, {"theta": R, "dispersion": k}, logs, 0.005)
    assert exact.log_evidence_ == pytest.approx(logsumexp(logs) + np.log(0.1 / 100), abs=1e-3)


def test_censored_outbreaks_from_a_least_size_match_a_grid():
    data = Outbreaks([2, 2, 3, 6, 15, 40, 40], censored=[0, 0, 0, 0, 0, 1, 1], min_size=2)
    R = np.linspace(0.01, 4, 400)[:, None]
    j = np.arange(1, 40)
    borel = stats.poisson.pmf(j - 1, j * R) / j
    logs = np.log(borel[:, [1, 1, 2, 5, 14]]).sum(axis=1) - 7 * np.log1p(-borel[:, 0]) - R[:, 0]
    logs += 2 * np.log(np.maximum(1 - borel.sum(axis=1), 1e-300))
    assert_matches_grid(ExactCBP(POISSON).fit(data).posterior_, {"theta": R[:, 0]}, logs, 0.002)


def test_all_three_estimators_pool_outbreaks_families_and_a_census():
    """Poisson offspring are conjugate: every parent adds exposure, and every child an event."""
    data = [Outbreaks([2, 2, 7, 30], index_cases=2), CENSUS, FAMILIES]
    children, parents = (41 - 8) + 50 + 8, 41 + 62 + 10
    exact = stats.gamma(1 + children, scale=1 / (1 + parents))
    posterior = ExactCBP(POISSON).fit(data).posterior_
    assert (posterior.mean("theta"), posterior.std("theta")) == pytest.approx(
        (exact.mean(), exact.std()), rel=1e-4
    )
    assert EMCBP(POISSON, n_init=1).fit(data).params_ == pytest.approx(children / parents)
    gibbs = GibbsCBP(POISSON, n_chains=2, n_draws=500, n_warmup=0, random_state=0).fit(data)
    assert gibbs.posterior_.mean("theta") == pytest.approx(
        exact.mean(), abs=4 * exact.std() / np.sqrt(gibbs.ess_["theta"])
    )
    assert gibbs.progenitors_.shape == (1_000, 4)


def test_gibbs_needs_no_census():
    model = CBP(CategoricalOffspring(3))
    gibbs = GibbsCBP(model, n_chains=2, n_draws=600, n_warmup=0, random_state=0).fit(FAMILIES)
    exact = stats.dirichlet(0.5 + np.bincount(FAMILIES.counts.astype(int)))
    errors = (gibbs.posterior_.mean() - exact.mean()) / np.sqrt(exact.var() / gibbs.posterior_.ess)
    assert np.abs(errors).max() < 4


def test_families_tell_the_offspring_law_from_the_control():
    model = CBP(PoissonOffspring(), BinomialControl())
    em = EMCBP(model, n_init=1).fit([CENSUS, FamilySizes(np.repeat([0, 1, 2, 3], 100))])
    assert em.unidentified_ == ()
    assert em.params_ == pytest.approx([1.5, 50 / 62 / 1.5], rel=0.05)  # the moment estimates


def test_missed_cases_confound_r_and_detection_in_families():
    model = CBP(PoissonOffspring(), counting=BinomialCounting())
    with pytest.warns(IdentifiabilityWarning, match="theta, detection"):
        EMCBP(model, n_init=1).fit(FamilySizes(np.tile(FAMILIES.counts, 50)))


def test_comparing_scoring_predicting_and_the_bootstrap():
    models = {"poisson": POISSON, "geometric": CBP(GeometricOffspring()), "free": MODEL}
    table = compare_models(models, MEASLES, n_init=1)
    assert table.index.tolist() == ["free", "geometric", "poisson"]
    assert table.loc["free", "aicc"] == pytest.approx(2 * 189.0781 + 4 + 12 / 162, abs=1e-3)
    em = EMCBP(POISSON, n_init=1, random_state=0).fit(MEASLES)
    assert em.score(FAMILIES) == pytest.approx(POISSON.log_likelihood(em.params_, FAMILIES))
    assert em.predict([Outbreaks([1, 3]), FAMILIES])[:, 0] == pytest.approx([0.5, 0.8], abs=1e-5)
    # Forty replicates give a standard deviation to 11%.
    assert em.bootstrap(40)["theta"].std() == pytest.approx(em.standard_errors_["theta"], rel=0.4)


@pytest.mark.parametrize(
    ("laws", "message"),
    [
        ({"control": BinomialControl()}, "control=None"),
        ({"control": DeterministicControl(log_immigration)}, "control=None"),
        ({"immigration": PoissonImmigration()}, "never ends"),
        ({"environment": LogNormalEnvironment()}, "environment=None"),
        ({"counting": LogNormalCounting()}, "BinomialCounting"),
    ],
)
def test_laws_that_do_not_apply_are_refused(laws, message):
    model = CBP(PoissonOffspring(), **laws)
    for use in (ExactCBP(model).fit, model.like):
        with pytest.raises(ValueError, match=message):
            use(MEASLES)


def test_families_that_share_their_luck_are_refused():
    class SharedLuck(PoissonOffspring):
        def log_pmf_total(self, total, parents, params):
            return stats.nbinom.logpmf(total, 2, 2 / (2 + parents * params[..., 0]))

    with pytest.raises(ValueError, match="independent families"):
        CBP(SharedLuck()).log_likelihood([0.5], MEASLES)


def test_a_forecast_does_not_take_outbreaks_for_a_census():
    fit = ExactCBP(POISSON, n_nodes=256).fit(MEASLES)
    with pytest.raises(ValueError, match="no last size"):
        forecast(fit, 3)
    assert forecast(fit, 1, data=1_000, random_state=0).paths.mean() == pytest.approx(509, abs=5)


def test_impossible_families_are_named():
    with pytest.raises(ValueError, match=r"row 9 has 3 children.*n_trials"):
        ExactCBP(CBP(BinomialOffspring(2))).fit(FAMILIES)

"""`Posterior.logpdf`, `mode` and `to_prior`, against the densities that the draws came from."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcbp import SMCABC, FunctionSimulator, Posterior, Prior
from skcbp.core.priors.agreement import _examine
from skcbp.exceptions import PosteriorWarning
from tests.samplers.problems import Problem, assert_matches

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("prior", "exact", "mode"),
    [
        (stats.expon(scale=4), stats.gamma(3), 2),
        (stats.uniform(), stats.beta(1, 6), 0),
        (stats.norm(0, 3), stats.gumbel_r(1), 1),
        (stats.randint(0, 60), stats.poisson(20.5), 20),
        (stats.randint(0, 4), stats.binom(3, 0.3), 1),
    ],
)
def test_weighted_draws_give_the_density_and_its_mode(prior, exact, mode):
    log = "logpmf" if hasattr(exact.dist, "pmf") else "logpdf"
    draws = prior.rvs(20_000, random_state=0)
    weights = np.exp(getattr(exact, log)(draws) - getattr(prior, log)(draws))
    posterior = Posterior(
        draws, weights, prior=Prior({"x": prior}), derived={"y": 2.0 * draws + 0.5}
    )
    grid = exact.ppf(np.linspace(0.05, 0.95, 10))
    assert_allclose(posterior.logpdf(grid[:, None]), getattr(exact, log)(grid), atol=0.12)
    assert posterior.mode()[0] == pytest.approx(mode, abs=0.25 * exact.std())
    assert posterior.mode("x") == pytest.approx(mode, abs=0.25 * exact.std())
    assert posterior.logpdf([-1e3 if prior.support()[0] == 0 else np.inf]) == -np.inf


def test_modes_stay_apart_and_a_derived_quantity_has_one():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(4000, 2)) @ [[1, 0.8], [0, 0.6]] + 9 * (rng.random((4000, 1)) < 0.3)
    posterior = Posterior(draws, derived={"sum": draws.sum(axis=1)})
    normal = stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]])
    points = np.array([[0.5, 0], [9, 9.5], [-1, -1]])
    exact = np.log(0.7 * normal.pdf(points) + 0.3 * normal.pdf(points - 9))
    assert_allclose(posterior.logpdf(points), exact, atol=0.15)
    assert posterior.logpdf([4.5, 4.5]) < -9
    assert_allclose([*posterior.mode(), posterior.mode("sum")], 0, atol=0.2)


def test_the_new_prior_draws_from_its_own_density_and_keeps_the_old_limits(tmp_path):
    blocks = {"p": stats.dirichlet([2, 3, 4]), "k": stats.binom(2, 0.4), "m": stats.poisson(30)}
    old = Prior(blocks | {"n": 50}, constraint=lambda p: p["p0"] < p["p1"])
    posterior = Posterior(old.sample(3000, 0), prior=old)
    new = posterior.to_prior()
    assert _examine(new, np.random.default_rng(0)) == 0  # They agree, and the mass is one.
    draws = new.sample(3000, 1)
    assert old.contains(draws).all() and new.constants == {"n": 50}
    assert_allclose(draws.mean(axis=0), posterior.mean(), rtol=0.06)
    posterior.save(tmp_path / "p")
    loaded = Posterior.load(tmp_path / "p")
    with pytest.warns(PosteriorWarning, match="constraint="):
        assert list(loaded.to_prior().naming(draws)) == ["p", "k", "m", "n"]
    assert_array_equal(loaded.to_prior(constraint=old.constraint).sample(3000, 1), draws)


def test_two_data_sets_in_turn_give_the_posterior_of_both(tmp_path):
    def counts(p, rng):
        return rng.poisson(p["exposure"] * p["rate"])

    def fit(prior, count):
        model = FunctionSimulator(counts, prior, named=True)
        return SMCABC(model, max_simulations=30_000, random_state=0).fit([count]).posterior_

    fit(Prior({"rate": stats.gamma(2), "exposure": 3}), 4).save(tmp_path / "first")
    second = fit(Posterior.load(tmp_path / "first").to_prior(), 8)
    exact = stats.gamma(14, scale=1 / 7)
    assert_matches(second, Problem(None, [], exact.mean(), exact.std()), bias=0.08)


def test_too_few_draws_for_a_prior_are_named():
    with pytest.warns(PosteriorWarning, match="too small"):
        assert np.isfinite(Posterior([[0.0, 1], [1, 1], [3, 1]]).to_prior().sample(3, 0)).all()

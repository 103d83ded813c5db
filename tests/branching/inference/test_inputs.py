"""Every estimator with inputs. Under Poisson offspring and exact counts there are closed forms."""

import numpy as np
import pytest
from scipy import stats

from skcbp import EMCBP, ExactCBP, GibbsCBP, RegressionAdjustedABC, RejectionABC, forecast
from skcbp.branching import CBP, BinomialControl, PoissonOffspring, Trajectory
from skcbp.branching.likelihood.steps import ImpossibleDataError
from skcbp.exceptions import CheckpointError

SIZES = np.array([40, 47, 41, 55, 49, 66, 58, 63, 50])
REMOVED, ADDED = np.array([3, 15, 0, 20, 0, 18, 9, 22, 5]), np.array([0, 0, 4, 0, 6, 0, 0, 0, 0])
RAIN = np.array([2.0, 1, 3, 5, 1, 4, 2, 0, 3])
DATA = Trajectory(SIZES, removed=REMOVED, added=ADDED)
NET = (REMOVED - ADDED)[:-1]
TOTALS = {"before": (SIZES[:-1] - NET, SIZES[1:]), "after": (SIZES[:-1], SIZES[1:] + NET)}


@pytest.mark.parametrize("timing", TOTALS)
def test_each_estimator_finds_the_closed_form(timing):
    parents, children = (part.sum() for part in TOTALS[timing])
    exact = stats.gamma(30 + children, scale=1 / (25 + parents))
    model = CBP(PoissonOffspring(stats.gamma(30, scale=1 / 25)), timing=timing)
    assert EMCBP(model).fit(DATA).params_ == pytest.approx([children / parents])
    abc = RejectionABC(model.like(DATA), n_simulations=30_000, random_state=0)
    for estimator, tolerance in (
        (ExactCBP(model, n_nodes=512), 0.01),
        (GibbsCBP(model, n_chains=2, n_draws=500, random_state=0), 0.15),
        (RegressionAdjustedABC(abc), 0.2),
    ):
        posterior = estimator.fit(DATA).posterior_
        assert posterior.mean("theta") == pytest.approx(exact.mean(), abs=tolerance * exact.std())
        assert posterior.std("theta") == pytest.approx(exact.std(), rel=tolerance)
        assert forecast(estimator, 1, n_paths=100).removed.tolist() == [[5]] * 100


def test_a_covariate_is_a_poisson_regression():
    data = DATA.replace(covariates={"rain": RAIN})
    model = CBP(PoissonOffspring(), covariates=["rain"])
    (parents, children), x = TOTALS["before"], stats.zscore(RAIN[:-1])
    exact = ExactCBP(model, n_nodes=2048).fit(data).posterior_
    assert exact.names == ("theta", "effect_rain")
    grid = np.stack(np.meshgrid(np.linspace(0.9, 1.6, 99), np.linspace(-0.3, 0.4, 99)), -1)
    grid = grid.reshape(-1, 2)
    means = grid[:, :1] * np.exp(grid[:, 1:] * x) * parents
    weights = np.exp(stats.poisson.logpmf(children, means).sum(axis=1) + model.prior.logpdf(grid))
    mean = np.average(grid, 0, weights)
    assert (exact.mean() - mean) / exact.std() == pytest.approx([0, 0], abs=0.03)
    abc = RejectionABC(model.like(data), n_simulations=60_000, random_state=0)
    found = RegressionAdjustedABC(abc).fit(data).posterior_
    assert (found.mean() - mean) / exact.std() == pytest.approx([0, 0], abs=0.3)
    assert found.std() == pytest.approx(exact.std(), rel=0.25)


def test_held_out_data_keep_the_scale_of_the_fitted_covariate():
    data = Trajectory(SIZES, covariates={"rain": RAIN})
    fit = EMCBP(CBP(PoissonOffspring(), covariates=["rain"]), n_init=1).fit(data)
    (theta, effect), wet = fit.params_, Trajectory([50, 70, 60], covariates={"rain": [9, 7, 0]})
    x = (np.array([9, 7]) - RAIN[:-1].mean()) / RAIN[:-1].std()
    expected = stats.poisson.logpmf([70, 60], theta * np.exp(effect * x) * [50, 70]).sum()
    assert fit.score(wet) == pytest.approx(expected, abs=0.02)


def test_progenitors_come_from_those_who_were_left():
    parents = np.array([30, 25, 33, 30, 41, 35, 40, 30])
    em = EMCBP(CBP(PoissonOffspring(), BinomialControl())).fit(DATA.replace(progenitors=parents))
    assert em.estimates_["gamma"] == pytest.approx(parents.sum() / TOTALS["before"][0].sum())
    assert em.bootstrap(40, random_state=0)["gamma"].mean() == pytest.approx(
        em.params_[1], abs=0.02
    )


def test_a_catch_that_left_none_says_only_that_few_were_born():
    data = Trajectory([4, 0, 3], removed=[5, 0, 0], added=[0, 3, 0])
    value = CBP(PoissonOffspring(), timing="after").log_likelihood([1.5], data)
    assert value == pytest.approx(stats.poisson.logcdf(5, 6), abs=1e-3)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_impossible_management_is_named():
    with pytest.raises(ImpossibleDataError, match=r"after removals \(check their unit\)"):
        EMCBP(CBP(PoissonOffspring())).fit(Trajectory([9, 8, 7], removed=[1, 20, 0]))
    with pytest.raises(ImpossibleDataError, match="More were added"):
        EMCBP(CBP(PoissonOffspring(), timing="after")).fit(Trajectory([9, 8], added=[20, 0]))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_checkpoint_knows_its_inputs(tmp_path):
    gibbs = GibbsCBP(CBP(PoissonOffspring()), n_draws=10, n_warmup=0, checkpoint=tmp_path / "run")
    gibbs.fit(DATA)
    with pytest.raises(CheckpointError):
        gibbs.fit(DATA.replace(removed=REMOVED + 1))

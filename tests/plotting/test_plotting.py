import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcbp import SMCABC, FunctionSimulator, Posterior, Prior, RegressionAdjustedABC, plotting
from skcbp.branching import CBP, PoissonOffspring, Trajectory, forecast
from skcbp.diagnostics import CalibrationResult, PredictiveCheck

BAD_MATH = r"_cost $\oops^$"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def render(axes):
    np.ravel(axes)[0].figure.draw_without_rendering()


@pytest.mark.parametrize("knows_years", [True, False])
def test_the_fan_continues_the_counts(knows_years):
    data = Trajectory([20, np.nan, 24, 30], times=range(2001, 2005))
    source = data if knows_years else data.sizes
    future = forecast([1.1], 3, model=CBP(PoissonOffspring()), data=source, random_state=0)
    given = plt.subplots()[1]
    ax = plotting.plot_trajectory(data, future, ylabel=BAD_MATH, ax=given)
    assert ax is given
    assert_array_equal(ax.lines[1].get_ydata(), data.sizes)
    assert_array_equal(ax.lines[-1].get_xdata(), [2004, 2005, 2006, 2007])
    assert_array_equal(ax.lines[-1].get_ydata(), [30, *future.quantile(0.5)])
    assert ax.collections[-1].get_paths()[0].vertices[:, 1].max() == future.interval(0.9)[1][-1]
    render(ax)


def test_an_exploding_fan_gets_a_log_axis():
    data = Trajectory([2, 9], times=np.array(["2020-01", "2020-02"], dtype="datetime64[M]"))
    future = forecast([9.0], 200, model=CBP(PoissonOffspring()), data=data, n_paths=20)
    ax = plotting.plot_trajectory(data, future)
    assert ax.get_yscale() == "symlog"
    render(ax)


def test_marginals_respect_weights_and_show_the_prior(rng):
    draws, prior = rng.uniform(size=50_000), stats.beta(2, 2)
    target = stats.beta(3, 7)
    posterior = Posterior(draws, target.pdf(draws), prior=Prior({BAD_MATH: prior}))
    (ax,) = plotting.plot_marginals({BAD_MATH: posterior})
    for line, law in zip(ax.lines, (target, prior), strict=True):
        x, y = line.get_data()
        assert np.mean(np.abs(y - law.pdf(x))) < 0.05
    assert len(ax.get_legend().get_texts()) == 2
    render(ax)


def test_marginals_of_whole_wide_and_constant_quantities(rng):
    samples = np.column_stack([rng.binomial(3, 0.5, 8000), rng.lognormal(0, 3, 8000)])
    posterior = Posterior(samples, names=["k", "wide"], derived={"fixed": 0.3})
    whole, wide, fixed = plotting.plot_marginals([posterior], ["k", "wide", "fixed"])
    assert_allclose(whole.lines[0].get_ydata(), [1 / 8, 3 / 8, 3 / 8, 1 / 8], atol=0.02)
    assert wide.get_xscale() == "log"
    assert_allclose(fixed.lines[0].get_xydata(), [[0.3, 1]])
    render(plotting.plot_pairs(posterior, ["k", "wide", "fixed"]))


def test_pair_regions_hold_their_share_of_the_weight(rng):
    law = stats.multivariate_normal([1, 50], [[1, 6], [6, 100]])
    draws = rng.uniform([-4, 0], [6, 100], (100_000, 2))
    axes = plotting.plot_pairs(Posterior(draws, law.pdf(draws), names=["a", BAD_MATH]))
    fresh = law.rvs(4000, random_state=rng)
    regions = axes[1, 0].collections[-1].get_paths()
    assert_allclose([path.contains_points(fresh).mean() for path in regions], [0.9, 0.5], atol=0.05)
    render(axes)


def test_traces_keep_the_chains_apart():
    (ax,) = plotting.plot_traces(Posterior(np.arange(6.0), names=[BAD_MATH], n_chains=2))
    assert [line.get_ydata().tolist() for line in ax.lines] == [[0, 1, 2], [3, 4, 5]]
    render(ax)
    with pytest.raises(ValueError, match="not chains"):
        plotting.plot_traces(Posterior([1.0, 2.0]))


def test_history_is_found_inside_an_adjustment():
    model = FunctionSimulator(lambda mu, rng: rng.normal(mu), Prior({"mu": stats.norm()}))
    fit = RegressionAdjustedABC(SMCABC(model, max_simulations=3000, random_state=0)).fit([1.0])
    axes = plotting.plot_history(fit)
    assert axes[0].lines[0].get_ydata()[-1] == fit.sampler_.tolerances_[-1]
    assert_array_equal(axes[2].lines[0].get_ydata(), fit.sampler_.history_["ess"])
    render(axes)


def test_ranks_show_a_biased_method_outside_the_band(rng):
    ranks = np.column_stack([rng.random(400), rng.random(400) ** 3])
    axes = plotting.plot_ranks(CalibrationResult(("good", BAD_MATH), ranks))
    outside = []
    for ax in axes:
        band, *bars = ax.patches
        assert sum(bar.get_height() for bar in bars) == 400
        outside.append(max(bar.get_height() for bar in bars) > band.get_y() + band.get_height())
    assert outside == [False, True]
    render(axes)


def test_predictive_check_shows_a_far_observation(rng):
    check = PredictiveCheck((BAD_MATH, "b"), np.array([4e4, np.nan]), rng.gamma(30, 0.03, (99, 2)))
    far, undefined = plotting.plot_predictive_check(check)
    assert far.get_xscale() == "log"
    assert far.get_xlim()[0] < 1 < far.lines[0].get_xdata()[0] < far.get_xlim()[1]
    assert (far.get_title(), undefined.get_title()) == ("tail probability 0.01", "undefined")
    render(far)


def test_errors_name_the_remedy():
    posterior = Posterior([[1.0, 2.0]], names=["a", "b"])
    with pytest.raises(ValueError, match=r"\['a', 'b'\]"):
        plotting.plot_marginals(posterior, "c")
    with pytest.raises(ValueError, match="needs 2 axes"):
        plotting.plot_marginals(posterior, axes=plt.subplots()[1])

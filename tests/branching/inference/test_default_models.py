"""What `AveragedCBP` makes of zeros, inputs, cycles and the length of a step."""

import io

import numpy as np
import pandas as pd
import pytest

from skcbp import AveragedCBP, forecast
from skcbp import branching as b
from skcbp.branching import CBP, Trajectory
from skcbp.branching.inference import averaged
from skcbp.branching.inference.candidates import default_models
from skcbp.branching.inference.correction import Correction
from skcbp.diagnostics import backtest
from skcbp.exceptions import PosteriorWarning

pytestmark = pytest.mark.filterwarnings("ignore:Check the count of", "ignore:The counts show only")
FLOCK = [410, 520, 480, 390, 450, 500, 470, 430]


def fitted(data, **options):
    return AveragedCBP(n_draws=200, random_state=0, **options).fit(data)


def ahead(fit, horizon=10, **inputs):
    return forecast(fit, horizon, n_paths=2000, random_state=0, **inputs)


def test_a_flock_that_came_back_was_only_away():
    fit = fitted([*FLOCK, 0, *FLOCK[:4], 0, 460])
    assert np.median(fit.sizes_[:, 8]) == pytest.approx(450, rel=0.2)
    future = ahead(fit)
    assert 0.05 < np.mean(future.counts == 0) < 0.3 and np.mean(future.paths == 0) < 0.08
    assert fit.posterior_.names == fitted(FLOCK).posterior_.names


@pytest.mark.parametrize("counts", [[*FLOCK, *[0] * 9], [0, 54, 13, *[0] * 9]])
def test_a_site_that_stays_empty_is_deserted(counts):
    fit = fitted(counts)
    assert np.mean(fit.sizes_[:, -1] == 0) > 0.6
    assert np.mean(ahead(fit, 1).counts == 0) > 0.7


def test_zeros_that_luck_or_management_explain_are_no_desertion():
    released = Trajectory([0, 0, 18, 25], added=[0, 20, 5, 0])
    for data in (Trajectory([3, 0, 4, 1, 0]), released):
        assert "absence" not in default_models([data])["regulated"].prior.names


def test_a_cull_is_told_from_the_population_s_own_growth():
    counts = np.array([500, 510, 495, 505, 490, 515, 500, 498, 507, 493, 502, 509])
    fit = fitted(Trajectory(counts, removed=np.full(12, 100)), closed=True)
    assert fit.posterior_.quantile("trend", 0.5) == pytest.approx(1.25, abs=0.02)
    assert "immigration" not in fit.posterior_.names
    after = fitted(Trajectory(counts, removed=np.full(12, 100)), timing="after")
    assert after.posterior_.quantile("trend", 0.5) == pytest.approx(1.2, abs=0.02)


def test_a_backtest_knows_the_covariate_that_followed():
    rain = np.random.default_rng(0).normal(size=22)
    counts = np.rint(2000 * np.exp(np.append(0, np.cumsum(0.2 * rain[:-1]))))
    estimator = AveragedCBP(n_draws=100, random_state=0)
    result = backtest(estimator, Trajectory(counts, covariates={"rain": rain}), 4, n_origins=1)
    assert result.relative_score < 0.3


def test_an_index_gives_the_same_answer_in_any_unit():
    index = np.array([1.0, 0.93, 0.95, 0.81, 0.84, 0.7, 0.72, 0.61])
    small, large = (fitted(Trajectory(unit * index, is_index=True)) for unit in (0.01, 100))
    assert small.posterior_.mean("trend") == pytest.approx(large.posterior_.mean("trend"), abs=0.01)
    assert 1e4 * small.sizes_.mean(axis=0) == pytest.approx(large.sizes_.mean(axis=0), rel=0.02)


def test_the_lynx_cycle_is_forecast_as_by_an_autoregression(shared_data):
    table = pd.read_csv(shared_data / "reference" / "lynx_canada.csv", index_col=0)
    fit = fitted(Trajectory(table.loc[:1920].iloc[:, 0]))
    assert fit.weights_["cycle"] > 0.99
    assert fit.posteriors_["cycle"].quantile("period", 0.5) == pytest.approx(10, abs=1)
    future = ahead(fit)
    low, high = future.interval(0.9)
    # An AR(2) gives 64 to 4,861 for 1930.
    assert np.log(high[-1] / low[-1]) < 1.25 * np.log(4861 / 64)
    assert future.extinction_probability()[-1] < 0.01


def test_monthly_counts_of_a_slow_population_get_monthly_priors():
    months = pd.date_range("2020-01-01", periods=8, freq="MS")
    slow = fitted(Trajectory([500, 492, 507, 498, 503, 495, 501, 506], times=months))
    assert slow.models_["steady trend"].prior.distributions["theta"].ppf(0.975) < 1.011
    quick = fitted(Trajectory(np.rint(100 * 1.15 ** np.arange(8)), times=months))
    assert quick.posterior_.quantile("trend", 0.5) == pytest.approx(1.15, abs=0.02)


def test_colonies_are_not_offered_as_the_species():
    with pytest.warns(PosteriorWarning, match="PopulationIndex"):
        fit = fitted([Trajectory(FLOCK), Trajectory([5, 8, 13, 20])])
    assert any("PopulationIndex" in message for message in fit.warnings_)


def test_settings_that_given_models_would_ignore_are_refused():
    model = CBP(b.PoissonOffspring(), immigration=b.PoissonImmigration())
    with pytest.raises(ValueError, match="closed=True"):
        AveragedCBP([model], closed=True).fit(FLOCK)
    with pytest.raises(ValueError, match="own timing"):
        AveragedCBP([model], timing="after").fit(FLOCK)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_a_terminal_sees_the_progress(monkeypatch, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(averaged, "_QUIET_SECONDS", 0)
    fitted(FLOCK)
    assert ("Fitting" in screen.getvalue()) == is_terminal


def test_a_correction_finds_a_smooth_error_beside_impossible_draws():
    points = np.random.default_rng(0).normal(size=(400, 3))
    errors = 2 * points[:, 0] - 0.5 * points[:, 1] * points[:, 2]
    correction = Correction.fit(points, np.where(np.arange(400) < 2, -np.inf, errors))
    assert np.std(correction(points) - errors) < 0.15 * np.std(errors)

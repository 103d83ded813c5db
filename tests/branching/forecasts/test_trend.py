from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from skcbp import AveragedCBP, ExactCBP
from skcbp.branching import CBP, LogNormalCounting, PoissonOffspring, Trajectory
from skcbp.branching.forecasts.trend import PastTrend, past_trend, trend_class

RISE_AND_FALL = [20, 41, 85, 160, 330, 640, 560, 450, 400, 310, np.nan, 220, 170, 150, 115, 96]
CENSUS = Trajectory([np.nan, *RISE_AND_FALL, np.nan], times=range(2000, 2018))


@pytest.fixture(scope="module")
def fit():
    return AveragedCBP(random_state=0).fit(CENSUS)


def test_rates_are_the_slopes_through_the_last_ten_steps_up_to_the_last_count(fit):
    trend, sizes = past_trend(fit), fit.sizes_[:, 6:17]
    assert (trend.since, trend.until, trend.verdict) == (2006, 2016, "strong decline")
    assert trend.rates == pytest.approx(np.exp(np.polyfit(range(11), np.log(sizes.T), 1)[0]))
    assert trend.ratios == pytest.approx(sizes[:, -1] / sizes[:, 0])
    early = past_trend(make_pipeline(fit), until="2006")
    assert (early.since, early.until, early.verdict) == (2001, 2006, "strong increase")


@pytest.mark.parametrize(
    ("period", "message"),
    [
        ({"since": 1990}, "run from 2001 to 2016"),
        ({"until": 2030}, "run from 2001 to 2016"),
        ({"since": 2016}, "two times"),
        ({"since": 2010, "until": 2005}, "two times"),
    ],
)
def test_a_period_without_counts_is_refused(fit, period, message):
    with pytest.raises(ValueError, match=message):
        past_trend(fit, **period)


def test_exact_counts_give_their_own_slope_and_known_parameters_need_no_estimator():
    counts = np.array([50, 61, 70, 88, 99, 125])
    slope = np.exp(np.polyfit(range(6), np.log(counts), 1)[0])
    exact = ExactCBP(CBP(PoissonOffspring())).fit(Trajectory(counts))
    assert past_trend(exact).rates == pytest.approx(slope)
    model = CBP(PoissonOffspring(), counting=LogNormalCounting(0.05))
    rates = past_trend([1.2], model=model, data=counts, random_state=0).rates
    assert np.ptp(rates) > 0 and np.median(rates) == pytest.approx(slope, abs=0.01)


def test_an_index_is_read_by_its_totals_whatever_their_scale():
    totals = 0.9 ** np.arange(12) * np.ones((5, 1))
    for scale in (1e-3, 1e3):
        trend = past_trend(SimpleNamespace(totals_=scale * totals, times_=np.arange(1990, 2002)))
        assert trend.rates == pytest.approx(0.9) and trend.ratios == pytest.approx(0.9**10)


def test_classes_are_by_the_year_and_an_empty_site_is_not_stable():
    sizes = 1e6 * 1.01 ** np.arange(11)
    months = np.datetime64("2020-01") + np.arange(11)
    assert PastTrend.through(sizes, months).verdict == "strong increase"
    assert PastTrend.through(sizes, range(2000, 2011)).verdict == "moderate increase"
    assert PastTrend.through(0 * sizes, months).verdict == "uncertain"
    assert PastTrend.through([4, 0], [0, 1]).rates == pytest.approx(1 / 8)
    assert trend_class(0.9, 0.99) == "moderate decline" and trend_class(0.94, 1.01) == "uncertain"

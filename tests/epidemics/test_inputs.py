"""Incidence, intervals, delays, and what is taken for an irregular report."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from skcbp import Incidence, ReproductionNumber, gamma_interval
from skcbp.epidemics.delays import completeness
from skcbp.epidemics.intervals import growth_rate, interval_pmfs, moments
from skcbp.epidemics.reporting import screen
from skcbp.exceptions import PosteriorWarning

DATES = pd.date_range("2024-03-29", periods=4)


@pytest.mark.parametrize(
    ("index", "step"),
    [
        (DATES, 1),
        (DATES.tz_localize("Europe/Berlin"), 1),  # over a change of the clocks
        (DATES.strftime("%Y-%m-%d"), 1),
        (DATES.date, 1),
        (pd.period_range("2024-03-25", periods=4, freq="W"), 7),
    ],
)
def test_a_series_brings_its_dates(index, step):
    data = Incidence(pd.Series([1, None, 3, -1], index, dtype="Int64"))
    assert data.has_dates and data.step == step
    np.testing.assert_array_equal(data.cases, [1, np.nan, 3, -1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [1, 2, 4]}, "evenly spaced, but 4 follows 2"),
        ({"times": [3, 2, 1]}, "Sort"),
        ({"times": ["2023-01-01", "2023-02-01", "2023-03-01"]}, "interval in steps"),
        ({"times": ["1/2/2024", "2/2/2024", "3/2/2024"]}, "read_incidence"),
        ({"times": DATES[:3], "step": 7}, "1 days apart"),
        ({"imported": [1, 2]}, "3 counts"),
        ({"reported": [[1, 0], [1, 1], [0, 3]]}, "after the last time"),
    ],
)
def test_bad_records_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Incidence([1, 2, 3], **arguments)


@pytest.mark.parametrize(("mean", "sd"), [(4.7, 2.9), (15.3, 9.3), (2.0, 2.5)])
def test_the_gamma_interval_equals_its_closed_form(mean, sd):
    """The formula is that of Cori and others (2013), web appendix 11."""
    pmf, shape, scale = gamma_interval(mean, sd), ((mean - 1) / sd) ** 2, sd**2 / (mean - 1)
    k, low, high = np.arange(len(pmf)), *(stats.gamma(shape + j, scale=scale).cdf for j in (0, 1))
    exact = k * low(k) + (k - 2) * low(k - 2) - 2 * (k - 1) * low(k - 1)
    exact += shape * scale * (2 * high(k - 1) - high(k - 2) - high(k))
    np.testing.assert_allclose(pmf, exact, atol=1e-6)


def test_an_uncertain_interval_has_the_stated_errors():
    means, sds = np.transpose([moments(pmf) for pmf in gamma_interval(8, 4, mean_se=1, sd_se=0.5)])
    np.testing.assert_allclose([means.mean(), means.std(), sds.std()], [8, 1, 0.5], rtol=0.05)
    assert abs(np.corrcoef(means, sds)[0, 1]) < 0.2


def test_every_form_of_an_interval_gives_the_same_pmf():
    pmf = [0, 0.25, 0.5, 0.25]
    table = pd.DataFrame({"lag": [1, 2, 3], "p": pmf[1:]})
    forms = [pmf, [0, 5, 10, 5], table, table.set_index("lag")["p"], {3: 1, 1: 1, 2: 2}]
    for form in [*forms, stats.binom(2, 0.5, loc=1), [pmf, table]]:
        np.testing.assert_allclose(interval_pmfs(form).mean(axis=0)[:4], pmf, atol=1e-12)
    assert moments(interval_pmfs(stats.lognorm(0.4, scale=6))[0])[0] == pytest.approx(6.4997, 1e-4)


@pytest.mark.parametrize(
    ("interval", "message"),
    [(None, "no default"), ((4.7, 2.9), "gamma_interval"), ((5, 3), "add up"), (5, "pmf from")],
)
def test_what_is_no_interval_is_refused(interval, message):
    with pytest.raises(ValueError, match=message):
        ReproductionNumber(interval).fit([1, 2, 3])


def test_a_pmf_that_seems_to_start_at_lag_1_warns():
    with pytest.warns(PosteriorWarning, match="lag 0"):
        interval_pmfs([0.5, 0.3, 0.2])


def test_growth_solves_the_euler_lotka_equation():
    R = np.array([0.3, 0.99, 1, 1.5, 6])
    np.testing.assert_allclose(growth_rate(np.log(R), np.eye(5)[4]), np.log(R) / 4, atol=1e-9)
    pmf = gamma_interval(5, 2)
    rates = growth_rate(np.log(R), pmf)
    np.testing.assert_allclose(np.exp(-np.outer(rates, np.arange(len(pmf)))) @ pmf, 1 / R, 1e-3)


def test_the_estimated_delay_is_free_of_the_truncation_in_a_growing_epidemic():
    rng, pmf = np.random.default_rng(0), stats.binom(10, 0.4).pmf(np.arange(11))
    triangle = rng.poisson(np.outer(50 * 1.15 ** np.arange(40), pmf))
    triangle[30:] = 0
    data = Incidence(triangle.sum(axis=1), reported=triangle).known_at(30)
    shares = completeness(data, None, rng).mean(axis=0)[::-1][:11]
    naive = data.reported.sum(axis=0).cumsum() / data.reported.sum()
    assert np.abs(shares - pmf.cumsum()).max() < 0.02 < 0.05 < np.abs(naive - pmf.cumsum()).max()


def test_the_estimated_delay_follows_quicker_reporting_and_a_day_off():
    rng, onsets, delays = np.random.default_rng(0), *np.ogrid[:40, :13]
    hazards = np.where(onsets + delays < 28, 0.15, 0.4) * np.where(onsets + delays == 39, 0.02, 1)
    hazards[:, -1] = 1
    shares = 1 - np.cumprod(1 - hazards, axis=1)
    triangle = rng.poisson(200 * np.diff(shares, prepend=0) * (onsets + delays < 40))
    found = completeness(Incidence(triangle.sum(axis=1), reported=triangle), None, rng)
    exact = shares[39 - np.arange(6), np.arange(6)]
    np.testing.assert_allclose(found.mean(axis=0)[::-1][:6], exact, atol=0.05)


def irregular(cases):
    kinds = screen(Incidence(cases), np.ones(len(cases))).kinds
    return {day: kind for day, kind in enumerate(kinds) if kind}


def test_each_kind_of_irregular_report_is_named():
    cases = np.full(40, 100.0)
    cases[[5, 6, 7, 15, 25, 30, 38, 39]] = 0, 0, 300, 2_000, -500, np.nan, 0, 0
    kinds = ["no report", "no report", "dump", "correction", "unknown", "awaited", "awaited"]
    named = dict(zip([5, 6, 15, 25, 30, 38, 39], kinds, strict=True))
    assert irregular(cases) == {0: "first report", **named}
    assert set(irregular([21, 0, 0, 0, 0, 0, 0] * 6).values()) == {
        "first report",
        "no report",
        "awaited",
    }


@pytest.mark.parametrize(
    "means",
    [
        np.full(200, 1.5),
        0.1 * 1.4 ** np.arange(35),
        200 * 0.75 ** np.arange(50),
        np.repeat([20, 200, 20], 20),
    ],
)
def test_small_counts_quick_growth_an_end_and_a_step_are_regular(means):
    assert irregular(np.random.default_rng(0).poisson(means)) == {}


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([0, 0, 0, 1, 7, 50, 9_000, -3, np.nan]), min_size=1, max_size=40))
def test_every_case_is_in_a_report_or_is_listed(values):
    cases = np.array([*values, 0.0])
    reports = screen(Incidence(cases), np.ones(len(cases)))
    assert np.nansum(reports.spread()) == pytest.approx(cases[reports.kinds == ""].sum())
    assert (reports.starts[1:] >= reports.stops[:-1]).all()

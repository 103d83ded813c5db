from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import toeplitz
from scipy.special import logsumexp, softmax

from skcbp import Incidence, ReproductionNumber, forecast, gamma_interval
from skcbp.diagnostics import backtest_epidemic
from skcbp.engines.latent import approximate
from skcbp.engines.latent.dense import DenseField
from skcbp.epidemics import jumps, renewal, variation
from skcbp.exceptions import PosteriorWarning

PMF = gamma_interval(5, 2.5)


def simulate(R, start, seed=0, imported=0):
    rng, cases = np.random.default_rng(seed), np.full(len(PMF) + len(R), float(start))
    for day, value in enumerate(R):
        before = cases[day + 1 : day + 1 + len(PMF)] + imported
        cases[len(PMF) + day] = rng.poisson(value * before @ PMF[::-1])
    return cases[len(PMF) :]


def fit(cases, interval=PMF, **options):
    return ReproductionNumber(interval, n_draws=500, random_state=0, **options).fit(cases)


@pytest.mark.parametrize("name", ["Flu1918", "Flu2009", "SARS2003", "MERS"])
def test_a_window_equals_epiestim(shared_data, name):
    cases, interval, theirs = (
        pd.read_csv(shared_data / "incidence" / f"{name}_{part}.csv")
        for part in ("incidence", "si", "epiestim")
    )
    data = Incidence(cases["local"], imported=cases["imported"]) if name == "MERS" else cases.cases
    ours = fit(data, interval, window=7).summary()
    np.testing.assert_allclose(ours[["R", "sd", "low", "high"]][7:], theirs.iloc[:, 2:], rtol=1e-7)
    assert ours["R"][:7].isna().all()


def test_a_window_by_hand():
    found = fit([2, 4, 6, -5, 10], [0, 1], window=2)
    # The correction is in no window, and infects as its neighbours' mean of 8 would.
    np.testing.assert_allclose(found.summary()["R"], [np.nan, np.nan, 11 / 6.2, 7 / 4.2, 11 / 8.2])
    assert found.R_[:, 2].mean() == pytest.approx(11 / 6.2, abs=0.1)
    assert found.irregular_["treated_as"].tolist() == ["correction"]


def test_the_approximation_equals_importance_sampling_of_the_exact_model():
    """Days 3 and 4 share a report, day 6 has none, and the last is half complete."""
    pmf, history = np.array([0, 0.5, 0.3, 0.2]), np.array([0, 9.0, 12, 10])
    days, counts = [[0], [1], [2], [3, 4], [5], [7], [8]], np.array([14.0, 11, 21, 37, 30, 24, 9])
    complete, imported = np.append(np.ones(8), 0.5), 3.0 * (np.arange(9) == 2)
    point = np.array([np.log(0.3), np.log(6), np.log(0.1), np.log(0.25), -0.5, 0])
    chosen = variation.Variation.at(point)

    rng, n = np.random.default_rng(0), 60_000
    log_R = rng.multivariate_normal(np.zeros(9), toeplitz(chosen.covariance(np.arange(9))), n)
    cases, log_weights = np.zeros((n, 13)), np.zeros(n)
    cases[:, :4] = history * (1 + renewal._HISTORY_SD / 7 * rng.standard_normal((n, 1)))
    for day in range(9):
        pressure = (cases + np.append(np.zeros(4), imported))[:, day + 1 : day + 5] @ pmf[::-1]
        cases[:, day + 4] = np.exp(log_R[:, day]) * (pressure + renewal.BACKGROUND)
        for own, count in zip(days, counts, strict=True):
            if own[-1] == day:
                mean = cases[:, np.add(own, 4)].sum(axis=1) * complete[day]
                sizes = 1 / (chosen.scatter**2 * variation._INFLATIONS[:, None])
                parts = stats.nbinom.logpmf(count, sizes, sizes / (sizes + mean))
                log_weights += logsumexp(parts, 0, variation._SHARES[:, None])
                pull = complete[day] * chosen.credibility(mean)
                cases[:, np.add(own, 4)] *= (1 + pull * (count / mean - 1))[:, None]
    weights = softmax(log_weights)
    mean = weights @ log_R
    sd = np.sqrt(weights @ (log_R - mean) ** 2)

    covers = np.array([np.isin(np.arange(9), own) for own in days])
    inputs = (complete, np.zeros((9, 0)), imported, history, pmf)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(renewal, "_HISTORY_SD", renewal._HISTORY_SD / 7)  # keeps the history positive
        stretch = renewal.Stretch(counts, covers, *inputs, has_weekdays=False, day=1.0)
        model, _ = renewal.first_guess(stretch, counts < 0).settled(point)
        draws = model.draw(point, approximate(*model.build(point), nodes=5), 20_000, rng).log_R
    assert np.abs(mean / sd).max() > 1  # so the prior would fail
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 0.12
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.08)


def test_a_wave_over_two_stretches_has_half_the_error_of_a_window():
    R = np.exp(0.3 * np.sin(np.arange(160) / 11))
    cases = simulate(R, 40)
    ours, theirs = fit(cases).summary()[20:], fit(cases, window=7).summary()[20:]
    assert np.std(ours["R"] - R[20:]) < 0.5 * np.std(theirs["R"] - R[20:])
    assert ((ours["low"] < R[20:]) & (R[20:] < ours["high"])).mean() > 0.9


def test_a_step_is_found_to_the_day():
    R = np.repeat([1.3, 0.8], [30, 20])
    found = fit(simulate(R, 100)).summary()
    np.testing.assert_allclose(found["R"][15:], R[15:], atol=0.07)


def test_the_sampler_of_steps_equals_a_sum_over_all_of_them(monkeypatch):
    monkeypatch.setattr(jumps, "_SLOTS", 2)
    monkeypatch.setattr(jumps, "_RATE", 0.2)  # so each slot is empty, or on one of 4 days, at 6:1
    values, effects = np.array([0.1, -0.2, 1.4, 1.1]), np.tril(np.ones((4, 4)))
    loadings = [0.9 * np.eye(4), 0.2 * effects]
    exact = np.zeros((2, 4))
    for k, *slots in product(range(2), range(5), range(5)):
        days = [day for day in slots if day < 4]
        both = np.hstack([loadings[k], effects[:, days]])
        law = stats.multivariate_normal(cov=both @ both.T + np.eye(4) / 9)
        exact[k] += (
            law.pdf(values) / 6 ** len(days) * np.array([1, 1 in days, 2 in days, len(days)])
        )
    candidates = [
        DenseField(np.zeros(4), one).condition(np.full(4, 9), 9 * values) for one in loadings
    ]
    draws = jumps.sample_jumps(candidates, np.zeros(2), effects, 1_500, np.random.default_rng(0))
    found = np.mean([[k, 1 in days, 2 in days, len(days)] for k, days in draws], axis=0)
    np.testing.assert_allclose(
        found, [exact[1, 0], *exact.sum(axis=0)[1:]] / exact[:, 0].sum(), atol=0.05
    )


def test_messy_reports_give_the_R_of_clean_ones_and_forecast_as_published():
    cases = simulate(np.full(69, 1.1), 300)
    messy = cases * np.resize([1.3, 1.2, 1, 1, 0.9, 0.8, 0.8], 69)
    for saturday in range(5, 67, 7):
        messy[saturday : saturday + 3] = 0, 0, messy[saturday : saturday + 3].sum()
    messy[[30, 45, 68]] = 20_000, -900, 0
    found = fit(np.rint(messy))
    np.testing.assert_allclose(found.summary()["R"][15:], 1.1, atol=0.04)
    assert found.irregular_["treated_as"][[30, 45, 68]].tolist() == [
        "dump",
        "correction",
        "awaited",
    ]
    future = forecast(found, 7, n_paths=2_000, random_state=0)
    sunday, monday, tuesday = np.median(future.counts, axis=0)[:3]
    assert sunday == 0 and monday == pytest.approx(2.9 * 1.07 * cases[-3:].mean(), rel=0.1)
    assert tuesday == pytest.approx(1.2 * 1.09 * cases[-3:].mean(), rel=0.1)


def test_a_lasting_fall_is_no_run_of_outliers():
    found = fit([5_000] * 25 + [50] * 10)
    assert found.summary()["R"][27] < 0.1 and len(found.irregular_) <= 1
    assert np.median(forecast(found, 3, n_paths=500, random_state=0).counts) < 200


def test_one_report_a_week_is_forecast_as_one():
    future = forecast(fit([700, 0, 0, 0, 0, 0, 0] * 6), 7, n_paths=500, random_state=0)
    np.testing.assert_allclose(np.median(future.counts, axis=0), [700, 0, 0, 0, 0, 0, 0], rtol=0.1)


def test_weekly_counts_with_an_interval_of_days():
    R = np.repeat([1.3, 0.8], 49)
    weeks = simulate(R, 30).reshape(-1, 7).sum(axis=1)
    data = pd.Series(weeks, pd.date_range("2024-01-01", periods=14, freq="7D"))
    for found in (fit(data), fit(data, window=7)):
        np.testing.assert_allclose(found.summary()["R"].iloc[[4, 10]], [1.3, 0.8], atol=0.07)
    future = forecast(found, 2, n_paths=500, random_state=0)
    assert future.times[0] == np.datetime64("2024-04-08")
    assert np.median(future.counts[:, 0]) == pytest.approx(weeks[-1] ** 2 / weeks[-2], rel=0.15)


def test_imported_cases_infect_but_are_not_offspring():
    local = simulate(np.full(50, 0.5), 40, imported=40)
    found = fit(Incidence(local, imported=np.full(50, 40)))
    assert np.nanmean(found.R_[:, 15:]) == pytest.approx(0.5, abs=0.04)
    assert np.median(forecast(found, 14, random_state=0).counts) == pytest.approx(40, rel=0.25)


def test_a_delay_undoes_the_false_fall():
    cases, delay = simulate(np.full(45, 1.3), 40), stats.poisson(4)
    seen = np.random.default_rng(1).binomial(cases.astype(int), delay.cdf(np.arange(45)[::-1]))
    corrected = fit(seen, delay=delay)
    assert fit(seen).summary()["R"].iloc[-1] < 1
    assert corrected.summary()["R"].iloc[-1] == pytest.approx(1.3, abs=0.12)
    low, high = np.quantile(corrected.nowcast_, [0.005, 0.995], axis=0)
    assert ((low <= cases) & (cases <= high)).all() and (corrected.nowcast_ >= seen).all()


def test_complete_counts_under_a_delay_warn():
    with pytest.warns(PosteriorWarning, match="do not fit the delay"):
        fit([300] * 25, delay=[0.03, 0.9, 0.07])


def test_an_uncertain_interval_widens_R_as_euler_and_lotka_say():
    pmfs, cases = gamma_interval(6, 2, mean_se=1), np.rint(500 * np.exp(0.1 * np.arange(45)))
    exact = 1 / (pmfs @ np.exp(-0.1 * np.arange(pmfs.shape[1])))
    for window in (None, 7):
        found = fit(cases, pmfs, window=window).summary().loc[38]
        assert found["R"] == pytest.approx(exact.mean(), rel=0.02)
        assert found["sd"] == pytest.approx(exact.std(), rel=0.15)


@pytest.mark.parametrize(
    "cases", [[0] * 30, [0, 1, 0, 0, 2, 0, 0, 1, 0, 0, 0, 0], [40, 50], [-1, -2]]
)
def test_with_too_few_cases_R_is_unknown(cases):
    with pytest.warns(PosteriorWarning, match="R is unknown"):
        found = fit(cases)
    assert found.summary().isna().all(axis=None)


def test_a_backtest_sees_nothing_after_its_origin():
    cases = simulate(np.full(42, 1.2), 100)
    estimator = ReproductionNumber(PMF, n_draws=200, random_state=0)
    true, changed = (
        backtest_epidemic(estimator, each, origins=[28], n_paths=500)
        for each in (cases, np.append(cases[:28], -cases[28:]))
    )
    assert true.table["count"].tolist() == [cases[28:35].sum(), cases[35:].sum()]
    assert true.table["median"].equals(changed.table["median"])
    assert true.relative_score < 0.6 and true.coverage == 1 and changed.coverage == 0


def test_a_backtest_does_not_correct_complete_counts_for_the_delay():
    estimator = ReproductionNumber(PMF, delay=stats.poisson(3), n_draws=200, random_state=0)
    table = backtest_epidemic(estimator, np.full(42, 500), 1, origins=1, n_paths=500).table
    assert table["median"][0] == pytest.approx(3_500, rel=0.2)

"""The backtest and the check of single steps."""

import numpy as np
import pytest
from scipy import signal, stats

from skcbp import AveragedCBP, ExactCBP, RejectionABC
from skcbp import branching as b
from skcbp.branching import CBP, Trajectory
from skcbp.diagnostics import backtest, check_steps
from skcbp.diagnostics.backtesting import random_walk, score_counts

COUNTS = np.array([30, 36, 33, 41, 50, np.nan, 58, 52, 66, 71, np.nan, 80, 95, 91])
POISSON = ExactCBP(CBP(b.PoissonOffspring()), n_nodes=1024)


def test_a_forecast_sees_nothing_after_its_origin():
    changed = np.append(COUNTS[:-2], [500, 900])
    first, second = (backtest(POISSON, c, 2, random_state=0).table for c in (COUNTS, changed))
    assert first["origin"].max() == 11
    assert first[["median", "walk_high"]].equals(second[["median", "walk_high"]])
    assert second["score"].iloc[-1] > 10 * first["score"].iloc[-1]


def test_one_step_has_the_conjugate_predictive_law():
    counts = COUNTS[[0, 1, 2, 3, 4, 6]]
    data = Trajectory(counts, times=range(2000, 2006))
    rate, shape = 1 + counts[:4].sum(), 1 + counts[1:5].sum()
    predictive = stats.nbinom(shape, rate / (rate + 50))
    abc = RejectionABC(CBP(b.PoissonOffspring()), n_simulations=20_000, random_state=0)
    for estimator in (POISSON, abc):
        row = backtest(estimator, data, 1, random_state=0).table.iloc[0]
        assert (row["origin"], row["time"], row["count"]) == (2004, 2005, 58)
        ends = row[["low", "median", "high"]].tolist()
        assert ends == pytest.approx(predictive.ppf([0.05, 0.5, 0.95]), abs=1.5)


def test_the_walk_has_student_steps_and_the_score_is_the_crps():
    rng, logs = np.random.default_rng(0), np.array([20, 20.3, np.nan, 20.1, 20.2])
    paths = random_walk(np.expm1(logs), 4, 20_000, rng)
    student = stats.t(3, 20.2, np.sqrt(4 * (0.09 + 0.02 + 0.01) / 3))
    assert stats.kstest(np.log1p(paths[:, -1]), student.cdf).pvalue > 1e-3
    score = score_counts(np.expm1(rng.normal(9, 0.5, (20_000, 1))), np.expm1([9.0]))["score"]
    assert score == pytest.approx(0.5 * (2**0.5 - 1) / np.pi**0.5, rel=0.03)


def test_a_short_series_is_refused():
    with pytest.raises(ValueError, match="needs 5 counts"):
        backtest(POISSON, COUNTS[:5])


def test_the_check_finds_a_crash_and_variance_that_grows_with_the_square():
    rng, classical = np.random.default_rng(0), ExactCBP(CBP(b.NegativeBinomialOffspring()))
    steps = rng.normal(0, 0.05, 50) - 0.8 * (np.arange(50) == 30)
    crash = Trajectory(np.rint(2000 * np.exp(np.cumsum(steps))))
    assert check_steps(classical.fit(crash), random_state=0).flags["extreme"] == "high"
    growing = Trajectory(np.rint(50 * np.exp(np.cumsum(rng.normal(0.1, 0.2, 70)))))
    check = check_steps(classical.fit(growing), random_state=0)
    assert (check.flags["scaling"], check.passed) == ("high", False)


def test_the_check_with_hidden_sizes_passes_the_right_model_only():
    def model(sd):
        laws = {"environment": b.LogNormalEnvironment(0.1), "counting": b.LogNormalCounting(sd)}
        return CBP(b.PoissonOffspring(stats.lognorm(0.05)), **laws, z0=5000, n_generations=50)

    counts = model(0.2).simulate([[1.0]], np.random.default_rng(0))[0]
    right, wrong = (
        check_steps(
            AveragedCBP([model(sd)], n_draws=100, random_state=0).fit(counts), random_state=0
        )
        for sd in (0.2, 0.05)
    )
    assert right.flags == {} and right.coverage == pytest.approx(0.9, abs=0.1)
    assert wrong.flags["spread"] == "high" and wrong.value("runs") < -0.1


@pytest.mark.parametrize(("lags", "period"), [((1.4, -0.75), 10), ((1.0, 0.0), None)])
def test_the_check_names_a_cycle_that_the_model_misses(lags, period):
    logs = signal.lfilter([1], [1, -lags[0], -lags[1]], np.random.default_rng(0).normal(0, 0.2, 80))
    model = CBP(b.PoissonOffspring(1.0), environment=b.LogNormalEnvironment())
    fit = ExactCBP(model, n_nodes=256).fit(Trajectory(np.rint(5000 * np.exp(logs))))
    check = check_steps(fit, random_state=0)
    assert ("cycle" in check.flags, check.passed) == (bool(period), not period)
    assert check.period == pytest.approx(period, abs=1.5)


def test_the_check_knows_the_removals():
    rng, sizes, removed = np.random.default_rng(0), [500], []
    for _ in range(30):
        removed.append(int(sizes[-1] * rng.uniform(0, 0.4)))
        sizes.append(rng.poisson(1.25 * (sizes[-1] - removed[-1])))
    data = Trajectory(sizes, removed=[*removed, 0])
    assert check_steps(POISSON.fit(data), random_state=0).passed
    assert not check_steps(POISSON.fit(data.replace(removed=None)), random_state=0).passed

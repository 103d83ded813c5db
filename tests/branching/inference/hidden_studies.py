"""Calibration with hidden sizes: small in the tests, full-sized in the benchmarks."""

import warnings

import numpy as np
from scipy import stats

from skcbp import AveragedCBP, forecast
from skcbp import branching as b
from skcbp.branching.simulation.first_sizes import draw_sizes

N_STEPS, HORIZON, GAP = 12, 4, 5


def model(counting_scale=0.15):
    """Every kind of noise at once."""
    return b.CBP(
        b.SurvivalOffspring({"theta": stats.lognorm(0.05), "survival": stats.beta(4, 2)}),
        environment=b.LogNormalEnvironment(stats.lognorm(0.5, scale=0.15), shocks=0.03),
        immigration=b.PoissonImmigration(stats.lognorm(0.5, scale=0.5)),
        counting=b.LogNormalCounting(stats.lognorm(0.5, scale=counting_scale), outliers=0.03),
    )


def ranks(first_count, n, seed, fitted_model=None):
    """For ``n`` series from the prior, the rank in (0, 1) of each true quantity among its draws."""
    true_model, rng, rows = model(), np.random.default_rng(seed), []
    params = true_model.prior.sample(n, rng)
    law, own = true_model.counting, true_model.split_all(params).counting
    starts = draw_sizes(np.full(n, float(first_count)), law, own, rng)
    sizes = true_model.simulate_sizes(params, rng, start=starts, n_generations=N_STEPS + HORIZON)
    counts = np.column_stack([law.sample(column, own, rng) for column in sizes.T])
    counts[:, 0], counts[:, GAP] = first_count, np.nan

    def rank(draws, truth, weights=None):
        below, tied = (np.average(w, weights=weights) for w in (draws < truth, draws == truth))
        return below + rng.random() * tied

    for truth, size, count in zip(params, sizes, counts, strict=True):
        estimator = AveragedCBP([fitted_model or true_model], n_draws=200, random_state=rng)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            fit = estimator.fit(b.Trajectory(count[: N_STEPS + 1]))
        posterior, future = fit.posterior_, forecast(fit, HORIZON, n_paths=400, random_state=rng)
        row = {
            name: rank(posterior[name], value, posterior.weights)
            for name, value in zip(true_model.prior.names, truth, strict=True)
        }
        for name, t in (("first size", 0), ("size in a gap", GAP), ("present size", N_STEPS)):
            row[name] = rank(fit.sizes_[:, t], size[t])
        row["future size"] = rank(future.paths[:, -1], size[-1])
        row["future count"] = rank(future.counts[:, -1], count[-1])
        rows.append(row)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def p_values(ranks):
    """For each quantity, a test of the ranks' place and one of their spread, combined."""

    def test(values):
        tests = (stats.kstest(v, "uniform").pvalue for v in (values, np.abs(2 * values - 1)))
        return min(2 * min(tests), 1.0)

    return {name: test(values) for name, values in ranks.items()}

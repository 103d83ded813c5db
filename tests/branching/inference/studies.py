"""Calibration and coverage studies: small in the tests, full-sized in the benchmarks."""

import warnings

import numpy as np
from scipy import stats

from skcbp import EMCBP, GibbsCBP
from skcbp.branching.likelihood.steps import within_limits
from skcbp.exceptions import ConvergenceWarning


def calibration_ranks(model, n, seed, fitted_model=None):
    """For ``n`` data sets from the prior, the posterior rank of each true quantity, in (0, 1)."""
    rng, ranks = np.random.default_rng(seed), []
    truths = model.prior.sample(n, rng)
    for truth, row in zip(truths, model.simulate(truths, rng), strict=True):
        gibbs = GibbsCBP(
            fitted_model or model, n_chains=1, n_draws=20, thin=4, n_warmup=20, random_state=rng
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            posterior = gibbs.fit(within_limits(model.trajectory(row))).posterior_
        true = dict(zip(model.prior.names, truth, strict=True)) | model.derived(truth)
        ranks.append([np.sum(posterior[name] < value) for name, value in true.items()])
    return dict(zip(true, ((ranks + rng.random(np.shape(ranks))) / 21).T, strict=True))


def uniformity(ranks):
    """The Kolmogorov–Smirnov p-value of each quantity's ranks."""
    return {name: stats.kstest(values, "uniform").pvalue for name, values in ranks.items()}


def coverage(model, params, n, seed):
    """How often the 95% intervals hold the truth, over ``n`` populations that survive."""
    rows = model.simulate(np.tile(params, (6 * n, 1)), np.random.default_rng(seed))
    true = dict(zip(model.prior.names, params, strict=True)) | model.derived(params)
    hits = []
    for row in rows[rows[:, model.n_generations] > 0][:n]:
        intervals = EMCBP(model, n_init=1, random_state=0).fit(row).confidence_intervals(0.95)
        hits.append([intervals[name][0] <= true[name] <= intervals[name][1] for name in true])
    assert len(hits) == n
    return dict(zip(true, np.mean(hits, axis=0), strict=True))

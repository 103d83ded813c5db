import numpy as np
from scipy import stats

# There are a few hundred tests of fit, so each may fail by chance only very rarely.
ALPHA = 1e-5


def on_path(law, path):
    """Return the law itself for the compiled path, or a subclass's copy for the general one."""
    if path == "compiled":
        return law
    return type(f"General{type(law).__name__}", (type(law),), {})(**law.get_params())


def fit_p_value(draws, exact):
    """Pearson's test of counts against a scipy law, on bins that reach far into the tails."""
    tails = np.array([2e-4, 1e-3, 5e-3])
    levels = np.concatenate([tails, np.linspace(0.02, 0.98, 33), 1 - tails])
    edges = np.unique(exact.ppf(levels))
    expected = len(draws) * np.diff(exact.cdf(edges), prepend=0, append=1)
    observed = np.bincount(np.searchsorted(edges, draws), minlength=len(expected))
    assert (draws == np.floor(draws)).all()
    assert observed[expected < 1e-6].sum() == 0
    used = expected > 5
    statistic = np.sum((observed[used] - expected[used]) ** 2 / expected[used])
    return stats.chi2.sf(statistic, max(used.sum() - 1, 1))


def from_pmf(pmf):
    return stats.rv_discrete(values=(np.arange(len(pmf)), pmf / np.sum(pmf)))


def convolution_power(pmf, n):
    result = np.ones(1)
    for _ in range(n):
        result = np.convolve(result, pmf)
    return result

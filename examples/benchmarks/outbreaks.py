"""The time and the accuracy of posteriors for outbreak sizes.

Times are CPU seconds, the best of three after a first call. The grid's log-likelihood is written
with scipy alone, and adds up every term.
"""

import time
from functools import partial

import numpy as np
from scipy import stats
from scipy.special import softmax

from skcbp import ExactCBP
from skcbp.branching import CBP, BinomialCounting, NegativeBinomialOffspring, Outbreaks

ALL_SEEN = CBP(NegativeBinomialOffspring())
HALF_SEEN = CBP(NegativeBinomialOffspring(), counting=BinomialCounting(prior=0.5))


def seconds(call):
    times = []
    for _ in range(4):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times[1:])


def simulated(model, R, limit, min_size=1):
    template = Outbreaks(np.full(1_000, limit), censored=True, min_size=min_size)
    model = model.like(template)
    return model.trajectory(model.simulate([[R, 0.3]], np.random.default_rng(0)))


def log_sizes(R, k, sizes):
    return stats.nbinom.logpmf(sizes - 1, sizes * k, k / (k + R)) - np.log(sizes)


def grid_log_likelihood(R, k, data, detection):
    floor, limit = int(data.min_size[0]), int(data.sizes.max())
    true = np.arange(1, limit + 1 if detection == 1 else 3 * limit + 100)
    if detection == 1 and not data.censored.any() and floor == 1:
        sizes, counts = np.unique(data.sizes, return_counts=True)
        return log_sizes(R, k, sizes) @ counts
    thinning = stats.binom.pmf(np.arange(limit + 1), true[:, None], detection)
    pmf = np.exp(log_sizes(R, k, true)) @ thinning
    at_least = 1 - np.cumsum(pmf, axis=1) + pmf
    sizes = data.sizes.astype(int)
    terms = np.where(data.censored, at_least[:, sizes], pmf[:, sizes])
    return np.log(terms / at_least[:, [floor]]).sum(axis=1)


def error_in_sd(posterior, data, detection):
    """The largest error of a mean or a standard deviation of log R and log k."""
    logs = np.log(posterior.samples)
    means = posterior.weights @ logs
    sds = np.sqrt(posterior.weights @ (logs - means) ** 2)
    axes = means + sds * np.linspace(-8, 8, 49)[:, None]
    grid = np.stack(np.meshgrid(*axes.T), axis=-1).reshape(-1, 2)
    R, k = np.exp(grid).T[..., None]
    weights = softmax(grid_log_likelihood(R, k, data, detection) + (np.log(R) - R)[:, 0])
    grid_means = weights @ grid
    grid_sds = np.sqrt(weights @ (grid - grid_means) ** 2)
    return np.max(np.abs([means - grid_means, sds - grid_sds]) / grid_sds)


def main():
    ended = simulated(ALL_SEEN, 0.9, 10**6)
    cases = {
        "R = 0.5": (ALL_SEEN, simulated(ALL_SEEN, 0.5, 10**6)),
        "R = 0.9": (ALL_SEEN, ended),
        "R = 0.9, and one of 1,000,000": (ALL_SEEN, Outbreaks([*ended.sizes[1:], 10**6])),
        "R = 1.2, from 2, censored at 500": (ALL_SEEN, simulated(ALL_SEEN, 1.2, 500, 2)),
        "R = 1.2, censored at 1,000,000": (ALL_SEEN, simulated(ALL_SEEN, 1.2, 10**6)),
        "R = 0.5, half seen": (HALF_SEEN, simulated(HALF_SEEN, 0.5, 10**6)),
        "R = 0.9, half seen": (HALF_SEEN, simulated(HALF_SEEN, 0.9, 10**6)),
    }
    print(f"{'1,000 outbreaks, k = 0.3':36}{'largest':>10}{'seconds':>9}{'error in sd':>13}")
    for name, (model, data) in cases.items():
        exact, error = ExactCBP(model), "-"
        taken = seconds(partial(exact.fit, data))
        if data.sizes[data.censored].max(initial=0) <= 1_000:
            error = f"{error_in_sd(exact.posterior_, data, 0.5 if model.counting else 1):.0e}"
        print(f"{name:36}{data.sizes.max():10,.0f}{taken:9.2f}{error:>13}")


if __name__ == "__main__":
    main()

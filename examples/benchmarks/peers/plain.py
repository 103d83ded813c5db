"""The published example in plain NumPy, and the reports that a peer's process prints.

A peer's environment need not hold skcbp, so nothing here imports it.
"""

import json
import math
import os
import sys
import time

import numpy as np
from scipy import stats

# The two log counts matter far less than the three log rates. These weights were tuned by hand
# for the peers on the published trajectory; skcbp has to find its own.
LOG_WEIGHTS = np.array([1, 1, 1, 0.1, 0.1])
EXTINCT = np.zeros(32)
CPU_TIME = "BENCHMARK_CPU_TIME"  # an environment variable, so that a peer's process inherits it


def now():
    return time.process_time() if os.environ.get(CPU_TIME) else time.perf_counter()


def simulate(params, rng):
    """Sizes and the last progenitor count. Extinct paths drop out, and counts stop at 1e18."""
    rows = np.zeros((len(params), 32))
    rows[:, 0] = 1
    alive, sizes = np.arange(len(params)), np.ones(len(params), dtype=np.int64)
    odds, gamma = params[:, 0] / (1 - params[:, 0]), params[:, 1]
    for generation in range(1, 31):
        parents = rng.binomial(sizes + np.log(sizes).astype(np.int64), gamma)
        if generation == 30:
            rows[alive, 31] = parents
        sizes = rng.poisson(np.minimum(rng.standard_gamma(parents) * odds, 1e18))
        rows[alive, generation] = sizes
        keep = np.flatnonzero(sizes)
        alive, sizes, odds, gamma = alive[keep], sizes[keep], odds[keep], gamma[keep]
    return rows


def simulate_one(theta, gamma, rng):
    """One row by a scalar loop, or None as soon as the path dies."""
    odds, sizes = theta / (1 - theta), [1]
    for _ in range(30):
        parents = rng.binomial(sizes[-1] + int(math.log(sizes[-1])), gamma)
        sizes.append(parents and rng.poisson(min(rng.standard_gamma(parents) * odds, 1e18)))
        if not sizes[-1]:
            return None
    return np.array([*sizes, parents], dtype=float)


def simulate_one_row(params, rng):
    """The same in the form that skcbp takes: every extinct path is a row of zeros."""
    row = simulate_one(*params.tolist(), rng)
    return EXTINCT if row is None else row


def published_summary(rows):
    total = np.einsum("ij->i", rows[:, 1:31])
    growth = total / np.maximum(total + 1 - rows[:, 30], 1)
    return np.array([total, growth, rows[:, 31] / np.maximum(rows[:, 29], 1)]).T


def log_summary(rows):
    """The rates and counts behind skcbp's default summary. Extinct paths are infinitely far."""
    summaries = np.full((len(rows), 5), np.inf)
    alive = np.flatnonzero(rows[:, 30])
    sizes, last, parents = rows[alive, :30], rows[alive, 30], rows[alive, 31]
    exposures = sizes + np.floor(np.log(sizes))
    exposure = exposures[:, :29].sum(axis=1)
    rates = sizes[:, 1:].sum(axis=1) / exposure, last / parents, parents / exposures[:, 29]
    summaries[alive] = np.log([*rates, parents, exposure]).T * LOG_WEIGHTS
    return summaries


def relative_l1(summaries, observed):
    with np.errstate(divide="ignore"):
        ratios = summaries / observed
        return np.abs(ratios - 1 / ratios).sum(axis=-1)


def euclidean(summaries, observed):
    return np.sqrt(np.square(summaries - observed).sum(axis=-1))


SUMMARIES = {"log": (log_summary, euclidean), "published": (published_summary, relative_l1)}


def report(seconds, params, weights, n_simulations, exact):
    """The figures of one run. ``exact`` holds evenly spaced quantiles of each exact marginal."""
    weights = weights / weights.sum()
    errors = [
        stats.wasserstein_distance(column, quantiles, weights) / np.std(quantiles)
        for column, quantiles in zip(params.T, exact, strict=True)
    ]
    means = weights @ params
    sds = np.sqrt(weights @ (params - means) ** 2)
    figures = {"seconds": seconds, "simulations": n_simulations, "ess": 1 / (weights @ weights)}
    figures |= {"theta": means[0], "gamma": means[1], "sd theta": sds[0], "sd gamma": sds[1]}
    return {name: float(value) for name, value in (figures | {"error": max(errors)}).items()}


def send(figures):
    print("RESULT", json.dumps(figures), flush=True)


def serve(run):
    """Run each job that arrives as a line of JSON. The process lives on, imported and warm."""
    for line in sys.stdin:
        run(json.loads(line))
        time.sleep(0.2)  # for workers to finish the batches that were not needed
        print("DONE", flush=True)

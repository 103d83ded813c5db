"""Small models with known likelihoods, each awkward for a learned density in its own way."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import softmax

from skcbp import FunctionSimulator, Prior


class Problem(NamedTuple):
    prior: dict
    truth: list
    simulate: Callable  # (params, rng) -> data sets
    log_likelihood: Callable  # (params, one data set) -> one value per row

    def simulator(self):
        return FunctionSimulator(self.simulate, Prior(self.prior))

    def case(self, seed, n_draws=200_000):
        """An observation, and its exact posterior as weighted draws of the prior."""
        rng = np.random.default_rng([seed, 1])
        observed = np.full(1, np.nan)
        while np.isnan(observed).any():
            observed = self.simulate(np.array([self.truth], float), rng)[0]
        params = Prior(self.prior).sample(n_draws, rng)
        return observed, params, softmax(self.log_likelihood(params, observed))


def independent(prior, truth, law, size):
    """``size`` draws of ``law(*parameters)``."""

    def simulate(params, rng):
        return 1.0 * law(*params.T[:, :, None]).rvs((len(params), size), random_state=rng)

    def log_likelihood(params, data):
        frozen = law(*params.T)
        density = getattr(frozen, "logpmf", None) or frozen.logpdf
        return sum(density(value) for value in data)

    return Problem(prior, truth, simulate, log_likelihood)


def curve(prior, truth, mean, sd):
    """``mean(*parameters)`` with normal noise."""
    return Problem(
        prior,
        truth,
        lambda params, rng: rng.normal(mean(*params.T[:, :, None]), sd),
        lambda params, data: -np.square((data - mean(*params.T[:, :, None])) / sd).sum(axis=1) / 2,
    )


def autoregression(params, rng):
    """Unit variance throughout, so that no column alone depends on the parameter."""
    series, phi = rng.standard_normal((60, len(params))), params[:, 0]
    for t in range(1, 60):
        series[t] = phi * series[t - 1] + np.sqrt(1 - phi**2) * series[t]
    return series.T


def autoregression_likelihood(params, data):
    phi = params[:, :1]
    return stats.norm.logpdf(data[1:], phi * data[:-1], np.sqrt(1 - phi**2)).sum(axis=1)


def failing(params, rng):
    data = rng.normal(params, 0.3)
    return np.where(rng.random(params.shape) < params**2, data, np.nan)


def zero_inflated(params, rng):
    shape = (len(params), 3)
    return (rng.random(shape) < params[:, :1]) * np.exp(rng.normal(params[:, 1:], 0.5, shape))


def zero_inflated_likelihood(params, data):
    logs = stats.norm.logpdf(np.log(data[data > 0]), params[:, 1:], 0.5) + np.log(params[:, :1])
    return logs.sum(axis=1) + np.sum(data == 0) * np.log1p(-params[:, 0])


def between(low, high):
    return stats.uniform(low, high - low)


TIMES = np.linspace(0, 4, 8)
LOCATION_AND_SCALE = {"mu": stats.norm(0, 3), "sd": between(0.2, 4)}
PROBLEMS = {
    "normal sample": independent(LOCATION_AND_SCALE, [1, 1.5], stats.norm, 50),
    "decay curve": curve(
        {"size": between(0, 10), "rate": stats.lognorm(1)},
        [6, 0.7],
        lambda size, rate: size * np.exp(-rate * TIMES),
        0.3,
    ),
    "banana": curve(
        {"a": between(-3, 3), "b": between(-3, 6)},
        [0.5, 1],
        lambda a, b: np.hstack([a, 3 * (b - a**2)]),
        0.7,
    ),
    "two modes": curve(
        {"a": stats.norm(0.5, 2), "b": stats.norm(0, 2)},
        [1.5, 0.5],
        lambda a, b: np.hstack([a**2, b]),
        0.3,
    ),
    "Cauchy sample": independent(LOCATION_AND_SCALE, [1, 1], stats.cauchy, 5),
    "zero-inflated": Problem(
        {"p": between(0, 1), "mu": stats.norm()},
        [0.6, 0.5],
        zero_inflated,
        zero_inflated_likelihood,
    ),
    "uniform maximum": independent({"top": between(0, 10)}, [4], lambda t: stats.uniform(0, t), 10),
    "small counts": independent({"rate": stats.gamma(1)}, [0.3], stats.poisson, 3),
    "whole parameter": independent(
        {"n": stats.randint(1, 30)}, [8], lambda n: stats.binom(n.astype(int), 0.6), 2
    ),
    "autoregression": Problem(
        {"phi": between(-0.95, 0.95)}, [0.6], autoregression, autoregression_likelihood
    ),
    "failures": Problem(
        {"p": between(0, 1)},
        [0.4],
        failing,
        lambda params, data: stats.norm.logpdf(data, params[:, 0], 0.3) + 2 * np.log(params[:, 0]),
    ),
    "vague prior": curve({"mu": stats.cauchy(0, 100)}, [70], lambda mu: mu, 1.0),
    "many modes": curve({"a": between(0, 10)}, [2], lambda a: np.sin(2 * a), 0.1),
    "simplex": Problem(
        {"p": stats.dirichlet([0.5] * 3)},
        [0.6, 0.35, 0.05],
        lambda params, rng: 1.0 * rng.multinomial(20, params),
        lambda params, data: np.log(params) @ data,
    ),
}


def error(posterior, params, weights):
    """The worst marginal's Wasserstein distance from the exact one, in exact sds."""
    kept = weights > 1e-9 * weights.max()
    params, weights = params[kept], weights[kept]
    spreads = np.sqrt(weights @ np.square(params - weights @ params))
    return max(
        stats.wasserstein_distance(ours, exact, posterior.weights, weights) / spread
        for ours, exact, spread in zip(posterior.samples.T, params.T, spreads, strict=True)
    )

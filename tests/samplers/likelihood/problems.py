"""Problems with known posteriors, and each estimator set up for them."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from skcbp import (
    MCMCABC,
    BootstrapLikelihoodABC,
    CoupledABC,
    EmpiricalLikelihoodABC,
    Prior,
    SyntheticLikelihoodABC,
)
from skcbp.samplers.likelihood import CoupledFunctionSimulator

SAMPLERS = ["importance", "mcmc", "pmc"]
SIMULATING = {"kernel": MCMCABC, "coupled": CoupledABC, "synthetic": SyntheticLikelihoodABC}
METHODS = [*SIMULATING, "empirical", "bootstrap"]


@dataclass
class Problem:
    """Inference on a population mean; the simulator draws the sample mean at once."""

    prior: object
    sampling: object  # the distribution of the sample mean, given the population's
    data: np.ndarray

    @property
    def simulator(self):
        return CoupledFunctionSimulator(self.draw, Prior({"mu": self.prior}), 1)

    def draw(self, mu, uniforms):
        return self.sampling.quantile(mu, uniforms)

    def exact(self):
        grid = self.data.mean() + self.data.std() * np.linspace(-1.5, 2.5, 8001)
        grid = grid[self.prior.pdf(grid) > 0]
        mass = self.prior.pdf(grid) * self.sampling.density(grid, self.data.mean())
        mean = np.average(grid, weights=mass)
        return mean, np.sqrt(np.average((grid - mean) ** 2, weights=mass))

    def fit(self, method, **options):
        options = {"random_state": 0} | options
        prior = Prior({"mu": self.prior})
        if method == "empirical":
            return EmpiricalLikelihoodABC(prior, lambda y, mu: y - mu, **options).fit(self.data)
        if method == "bootstrap":
            return BootstrapLikelihoodABC(prior, lambda y: y.sum() / len(y), **options).fit(
                self.data
            )
        return SIMULATING[method](self.simulator, **options).fit([self.data.mean()])


@dataclass
class NormalMean:
    error: float

    def quantile(self, mu, uniforms):
        return mu + self.error * special.ndtri(uniforms)

    def density(self, mu, mean):
        return stats.norm.pdf(mean, mu, self.error)


@dataclass
class ExponentialMean:
    n: int

    def quantile(self, mu, uniforms):
        # Wilson and Hilferty's cube: the gamma quantile to four digits here, and far quicker.
        return mu * (1 - 1 / (9 * self.n) + special.ndtri(uniforms) / (3 * self.n**0.5)) ** 3

    def density(self, mu, mean):
        return stats.gamma.pdf(mean, self.n, scale=mu / self.n)


def normal(prior=None, unit=1.0):
    """100 observations with mean 1 and sd 1. The prior moves the posterior by 1.5 of its sds."""
    data = 1 + stats.zscore(np.random.default_rng(0).normal(size=100))
    return Problem(
        prior or stats.norm(1.4 * unit, 0.15 * unit), NormalMean(0.1 * unit), unit * data
    )


def bounded():
    """A posterior piled against the prior's lower bound."""
    return normal(stats.uniform(1.03, 4))


def skewed():
    data = stats.expon.ppf((np.arange(60) + 0.5) / 60, scale=2)
    return Problem(stats.invgamma(3, scale=4), ExponentialMean(60), data)


def agrees(posterior, mean, std, name="mu"):
    """The mean within 0.2 posterior sds, and the sd within 20%."""
    return abs(posterior.mean(name) - mean) < 0.2 * std and abs(posterior.std(name) / std - 1) < 0.2


def quick(method, sampler="pmc"):
    """Settings for an effective sample size of several hundred or more."""
    if method in SIMULATING:
        return {
            "n_chains": 8,
            "sampler": sampler,
            "max_simulations": 200_000 if method == "synthetic" else 100_000,
        }
    options = {"n_resamples": 200, "n_inner": 25} if method == "bootstrap" else {}
    return {"sampler": sampler, "n_chains": 8, "n_draws": 800, **options}

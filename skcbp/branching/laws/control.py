"""The built-in control laws."""

# ruff: noqa: RUF012  (Law declares domains and default_priors as class variables)

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from skcbp.branching.data.counts import MAX_COUNT
from skcbp.branching.laws import distributions
from skcbp.branching.laws.base import ControlLaw

LEAST_GOMPERTZ_CAPACITY = 1 + 1e-9  # its log is a divisor


def log_immigration(sizes: ArrayLike) -> NDArray:
    """Return k + ⌊log k⌋ for each size k, and 0 at 0: a ``size`` function with slow immigration."""
    sizes = np.asarray(sizes, dtype=float)
    return sizes + np.floor(np.log(np.maximum(sizes, 1)))


class DeterministicControl(ControlLaw):
    """Exactly ``size(k)`` progenitors in a population of k. It has no parameters.

    Parameters
    ----------
    size : callable, optional
        Maps an array of sizes to whole numbers. None is the identity: no control.
    """

    whole_exposure = True

    def __init__(self, size: Callable[[NDArray], ArrayLike] | None = None) -> None:
        self.size = size

    def sample(
        self, sizes: NDArray, params: NDArray, offspring_mean: NDArray, rng: Generator
    ) -> NDArray:
        return self.exposure(sizes)

    def log_pmf(
        self, progenitors: ArrayLike, sizes: ArrayLike, params: NDArray, offspring_mean: ArrayLike
    ) -> NDArray:
        return np.where(self.mean(sizes, params, offspring_mean) == progenitors, 0.0, -np.inf)

    def rate(self, params: NDArray) -> NDArray:
        return np.ones(params.shape[:-1])

    def variance(self, sizes: ArrayLike, params: NDArray, offspring_mean: ArrayLike) -> NDArray:
        return 0 * self.mean(sizes, params, offspring_mean)

    def min_progenitors(self, sizes: ArrayLike) -> NDArray:
        return self.exposure(sizes)

    def max_progenitors(self, sizes: ArrayLike) -> NDArray:
        return self.exposure(sizes)


class _Thinning(ControlLaw):
    """Each of ξ(k) individuals becomes a progenitor with the same probability."""

    whole_exposure = True

    def survival(self, sizes: ArrayLike, params: NDArray, offspring_mean: ArrayLike) -> NDArray:
        """Return the probability that an individual becomes a progenitor."""
        return params[..., 0]

    def sample(
        self, sizes: NDArray, params: NDArray, offspring_mean: NDArray, rng: Generator
    ) -> NDArray:
        survival = self.survival(sizes, params, offspring_mean)
        return distributions.sample_binomial(self.exposure(sizes), survival, rng)

    def log_pmf(
        self, progenitors: ArrayLike, sizes: ArrayLike, params: NDArray, offspring_mean: ArrayLike
    ) -> NDArray:
        survival = self.survival(sizes, params, offspring_mean)
        return distributions.log_binomial(progenitors, self.exposure(sizes), survival)

    def mean(self, sizes: ArrayLike, params: NDArray, offspring_mean: ArrayLike) -> NDArray:
        return self.exposure(sizes) * self.survival(sizes, params, offspring_mean)

    def variance(self, sizes: ArrayLike, params: NDArray, offspring_mean: ArrayLike) -> NDArray:
        survival = self.survival(sizes, params, offspring_mean)
        return self.exposure(sizes) * survival * (1 - survival)

    def max_progenitors(self, sizes: ArrayLike) -> NDArray:
        return self.exposure(sizes)


class BinomialControl(_Thinning):
    """Binomial(size(k), γ) progenitors in a population of k.

    Parameters
    ----------
    size : callable, optional
        Maps an array of sizes to whole numbers. None is the identity.
    prior : frozen scipy distribution or number, optional
        The prior of ``gamma``, uniform by default. A number fixes it.
    """

    domains = {"gamma": (0, 1)}
    default_priors = {"gamma": stats.uniform()}

    def rate(self, params: NDArray) -> NDArray:
        return params[..., 0]


class _UnboundedControl(ControlLaw):
    """Any number of progenitors, with mean γ·ξ(k)."""

    domains = {"gamma": (0, np.inf)}
    default_priors = {"gamma": stats.gamma(1)}

    def rate(self, params: NDArray) -> NDArray:
        return params[..., 0]

    def max_progenitors(self, sizes: ArrayLike) -> NDArray:
        return np.where(self.exposure(sizes) > 0, np.inf, 0)


class PoissonControl(_UnboundedControl):
    """Poisson progenitors with mean γ·size(k) in a population of k.

    Parameters
    ----------
    size : callable, optional
        Maps an array of sizes to non-negative numbers. None is the identity.
    prior : frozen scipy distribution or number, optional
        The prior of ``gamma``, Gamma(1, 1) by default. A number fixes it.
    """

    def sample(
        self, sizes: NDArray, params: NDArray, offspring_mean: NDArray, rng: Generator
    ) -> NDArray:
        return distributions.sample_poisson(self.exposure(sizes) * params[..., 0], rng)

    def log_pmf(
        self, progenitors: ArrayLike, sizes: ArrayLike, params: NDArray, offspring_mean: ArrayLike
    ) -> NDArray:
        return distributions.log_poisson(progenitors, self.exposure(sizes) * params[..., 0])

    def variance(self, sizes: ArrayLike, params: NDArray, offspring_mean: ArrayLike) -> NDArray:
        return self.mean(sizes, params, offspring_mean)


class NegativeBinomialControl(_UnboundedControl):
    """Negative-binomial progenitors: size(k) successes, and mean γ·size(k).

    Parameters
    ----------
    size : callable, optional
        Maps an array of sizes to non-negative numbers. None is the identity.
    prior : frozen scipy distribution or number, optional
        The prior of ``gamma``, Gamma(1, 1) by default. A number fixes it.
    """

    def sample(
        self, sizes: NDArray, params: NDArray, offspring_mean: NDArray, rng: Generator
    ) -> NDArray:
        return distributions.sample_negative_binomial(self.exposure(sizes), params[..., 0], rng)

    def log_pmf(
        self, progenitors: ArrayLike, sizes: ArrayLike, params: NDArray, offspring_mean: ArrayLike
    ) -> NDArray:
        return distributions.log_negative_binomial(
            progenitors, self.exposure(sizes), params[..., 0]
        )

    def variance(self, sizes: ArrayLike, params: NDArray, offspring_mean: ArrayLike) -> NDArray:
        return self.mean(sizes, params, offspring_mean) * (1 + params[..., 0])


class DensityDependentControl(_Thinning):
    """Binomial(k, s(k)) progenitors, with a survival s that levels the population off.

    The mean map m·k·s(k) crosses k at the capacity K, where m is the offspring mean. For m ≤ 1
    everyone survives. The growth rate is that of a small population, m.

    Parameters
    ----------
    form : {"beverton_holt", "ricker", "gompertz"}, default="beverton_holt"
        s = 1 / (1 + (m − 1) k / K), s = m^(−k / K), or s = m^(−log k / log K). Under the last,
        log growth falls in a line with log size, and m is the growth of a lone individual.
    prior : frozen scipy distribution or number, optional
        The prior of ``capacity``, log-uniform from 1 to 1e9 by default. A number fixes it.
    """

    domains = {"capacity": (0, np.inf)}
    default_priors = {"capacity": stats.loguniform(1, 1e9)}

    def __init__(self, form: str = "beverton_holt", prior: Any = None) -> None:
        self.form = form
        self.prior = prior

    def survival(self, sizes: ArrayLike, params: NDArray, offspring_mean: ArrayLike) -> NDArray:
        mean = np.clip(offspring_mean, 1, MAX_COUNT)
        if self._checked_form() == "gompertz":
            log_capacity = np.log(np.maximum(params[..., 0], LEAST_GOMPERTZ_CAPACITY))
            return np.maximum(sizes, 1) ** (-np.log(mean) / log_capacity)
        crowding = np.divide(sizes, np.maximum(params[..., 0], 1 / MAX_COUNT))
        if self.form == "ricker":
            return np.exp(-crowding * np.log(mean))
        return 1 / (1 + (mean - 1) * crowding)

    def rate(self, params: NDArray) -> NDArray:
        return np.ones(params.shape[:-1])

    def _priors(self) -> dict[str, Any]:
        self._checked_form()
        return super()._priors()

    def _checked_form(self) -> str:
        if self.form not in ("beverton_holt", "ricker", "gompertz"):
            raise ValueError(
                f"form must be 'beverton_holt', 'ricker' or 'gompertz'; got {self.form!r}."
            )
        return self.form

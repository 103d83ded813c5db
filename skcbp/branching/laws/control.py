"""The built-in control laws."""

# ruff: noqa: RUF012  (Law declares domains and default_priors as class variables)

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from skcbp.branching.data.counts import MAX_COUNT
from skcbp.branching.laws import distributions
from skcbp.branching.laws.base import ControlLaw

BEVERTON_HOLT, RICKER, GOMPERTZ = range(6, 9)  # They follow those of `laws.codes`.
FORMS = {"beverton_holt": BEVERTON_HOLT, "ricker": RICKER, "gompertz": GOMPERTZ}
_LEAST_GOMPERTZ_CAPACITY = 1 + 1e-9  # its log is a divisor


# These two serve NumPy and compiled code alike.
@register_jitable
def crowding_strength(form: int, capacity: Any, offspring_mean: Any) -> Any:
    """Return the part of `crowded_survival` that does not depend on the size."""
    mean = np.minimum(np.maximum(offspring_mean, 1.0), MAX_COUNT)
    if form == GOMPERTZ:
        return np.log(mean) / np.log(np.maximum(capacity, _LEAST_GOMPERTZ_CAPACITY))
    return (np.log(mean) if form == RICKER else mean - 1) / np.maximum(capacity, 1 / MAX_COUNT)


@register_jitable
def crowded_survival(form: int, strength: Any, sizes: Any) -> Any:
    """Return the chance of becoming a progenitor under a form of density dependence."""
    if form == GOMPERTZ:
        return np.maximum(sizes, 1.0) ** -strength
    return np.exp(-strength * sizes) if form == RICKER else 1 / (1 + strength * sizes)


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
        form = FORMS[self._checked_form()]
        strength = crowding_strength(form, params[..., 0], offspring_mean)
        return crowded_survival(form, strength, np.asarray(sizes, dtype=float))

    def rate(self, params: NDArray) -> NDArray:
        return np.ones(params.shape[:-1])

    def _priors(self) -> dict[str, Any]:
        self._checked_form()
        return super()._priors()

    def _checked_form(self) -> str:
        if self.form not in tuple(FORMS):
            raise ValueError(
                f"form must be 'beverton_holt', 'ricker' or 'gompertz'; got {self.form!r}."
            )
        return self.form

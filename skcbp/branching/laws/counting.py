"""The count that a survey gives of a population of some true size."""

# ruff: noqa: RUF012  (Law declares domains and default_priors as class variables)

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy import stats
from scipy.special import ndtr

from skcbp.branching.data.counts import MAX_COUNT, is_count
from skcbp.branching.laws import distributions
from skcbp.branching.laws.base import Law
from skcbp.branching.laws.environment import OUTLIER_SD
from skcbp.core.checks import check_number
from skcbp.core.remedies import either

_LEAST_MASS = 1e-290  # 36 sds out; from there, `_log_far_cell` errs by under 0.001
_NARROW_CELL = 0.6  # under this, the series for a cell's mass errs by less than 1e-6


class CountingLaw(Law):
    """Base class for the law of a count, given the true size.

    A subclass sets ``domains`` and ``default_priors`` and defines ``sample``. That serves ABC and
    forecasts, whose paths then start at the first count itself. With ``log_pmf`` they start at a
    size drawn from what that count says, which takes ``detection`` and ``log_sd`` as hints.

    Parameters
    ----------
    prior : frozen scipy distribution, number or dict of them by name, optional
        A number fixes the parameter.
    """

    _sampler_and_pmf = ("sample", "log_pmf")

    def __init__(self, prior: Any = None) -> None:
        self.prior = prior

    def sample(self, sizes: NDArray, params: NDArray, rng: Generator) -> NDArray:
        """Draw a count of each of the populations."""
        raise NotImplementedError(f"{type(self).__name__} must define sample.")

    def log_pmf(self, counts: ArrayLike, sizes: ArrayLike, params: NDArray) -> NDArray:
        """Return the log-probability of ``counts`` in populations of the given sizes."""
        raise NotImplementedError(f"{type(self).__name__} has no log_pmf.")

    def detection(self, params: NDArray) -> NDArray:
        """Return the typical count per individual."""
        return np.ones(params.shape[:-1])

    def log_sd(self, counts: ArrayLike, params: NDArray) -> NDArray:
        """Return roughly the sd of log(1 + size) that these counts leave."""
        return np.ones(params.shape[:-1]) / np.sqrt(np.add(counts, 1))

    def survey(
        self,
        sizes: NDArray,
        params: NDArray,
        rng: Generator,
        *,
        effort: Any = 1.0,
        variance: Any = 0.0,
        previous: Any = 1.0,
    ) -> NDArray:
        """Draw counts with this relative ``effort`` and further ``variance`` of their logs.

        ``previous`` holds the latest count that was made before.
        """
        check_precision(self, effort, variance)
        return self.sample(sizes * effort, params, rng)

    def log_survey(
        self, counts: NDArray, sizes: NDArray, params: NDArray, effort: Any, variance: Any
    ) -> NDArray:
        """Return `log_pmf` under the conditions of `survey`, where the animals are present."""
        return self.log_pmf(counts, sizes * effort, params)

    def log_variances(self, counts: NDArray, params: NDArray) -> tuple[NDArray, NDArray]:
        """Return roughly the variance of the log of an ordinary count, and of a gross miscount."""
        variance = self.log_sd(counts, params) ** 2
        return variance, variance

    def absence(self, previous: Any, params: NDArray) -> NDArray:
        """Return the chance that the count is 0 because the animals are away."""
        return np.zeros(params.shape[:-1])

    def first_survey(self, count: Any, variance: Any = 0.0) -> tuple[Any, Any]:
        """Return the count and the further variance from which the first size is drawn."""
        return count, variance


class PoissonCounting(CountingLaw):
    """A Poisson count whose mean is the true size. It has no parameters."""

    def __init__(self) -> None:
        pass

    def sample(self, sizes: NDArray, params: NDArray, rng: Generator) -> NDArray:
        return distributions.sample_poisson(sizes, rng)

    def log_pmf(self, counts: ArrayLike, sizes: ArrayLike, params: NDArray) -> NDArray:
        return distributions.log_poisson(counts, sizes)


class BinomialCounting(CountingLaw):
    """Each individual is seen with the probability ``detection``.

    Parameters
    ----------
    prior : frozen scipy distribution or number, optional
        The prior of ``detection``, uniform by default. A number fixes it. One series of counts
        says little about it, so give what is known.
    """

    domains = {"detection": (0, 1)}
    default_priors = {"detection": stats.uniform()}

    def sample(self, sizes: NDArray, params: NDArray, rng: Generator) -> NDArray:
        return distributions.sample_binomial(sizes, params[:, 0], rng)

    def log_pmf(self, counts: ArrayLike, sizes: ArrayLike, params: NDArray) -> NDArray:
        return distributions.log_binomial(counts, sizes, params[..., 0])

    def detection(self, params: NDArray) -> NDArray:
        return params[..., 0]

    def log_sd(self, counts: ArrayLike, params: NDArray) -> NDArray:
        return np.sqrt((1 - params[..., 0]) / np.add(counts, params[..., 0] + 0.25))


class LogNormalCounting(CountingLaw):
    """The true size times exp(N(0, ``counting_sd``²)), rounded. It is exact at an sd of 0.

    Parameters
    ----------
    prior : frozen scipy distribution or number, optional
        The prior of ``counting_sd``, exponential with mean 0.3 by default. A number fixes it.
    outliers : float, default=0
        The share of counts that are far off, with five times the sd.
    flock : float, optional
        Let the animals stay away from the site for a time, which gives a count of 0 and leaves
        the size as it is. The chance is ``absence`` (prior Beta(1, 9)), or ``absence_again``
        (Beta(1, 3)) after a count of 0. A first count of 0 then says nothing of the size, and
        ``flock`` stands in for it, give or take a factor of e.
    """

    default_priors = {
        "counting_sd": stats.expon(scale=0.3),
        "absence": stats.beta(1, 9),
        "absence_again": stats.beta(1, 3),
    }
    flock: float | None = None  # for older pickles

    def __init__(
        self, prior: Any = None, *, outliers: float = 0.0, flock: float | None = None
    ) -> None:
        self.prior = prior
        self.outliers = outliers
        self.flock = flock

    @property
    def domains(self) -> dict[str, tuple[float, float]]:  # type: ignore[override]
        absences = {} if self.flock is None else {"absence": (0, 1), "absence_again": (0, 1)}
        return {"counting_sd": (0, np.inf), **absences}

    def sample(self, sizes: NDArray, params: NDArray, rng: Generator) -> NDArray:
        return self._sample(sizes, params, 0.0, rng)

    def log_pmf(self, counts: ArrayLike, sizes: ArrayLike, params: NDArray) -> NDArray:
        return self._log_pmf(counts, sizes, params, 0.0)

    def survey(
        self,
        sizes: NDArray,
        params: NDArray,
        rng: Generator,
        *,
        effort: Any = 1.0,
        variance: Any = 0.0,
        previous: Any = 1.0,
    ) -> NDArray:
        if np.any(variance):
            check_precision(self, effort, variance)
            counts = self._sample(sizes * effort, params, variance, rng)
        else:
            counts = super().survey(sizes, params, rng, effort=effort)
        if self.flock is not None:
            counts[rng.random(len(counts)) < self.absence(previous, params)] = 0
        return counts

    def log_survey(
        self, counts: NDArray, sizes: NDArray, params: NDArray, effort: Any, variance: Any
    ) -> NDArray:
        return self._log_pmf(counts, sizes * effort, params, variance)

    def log_variances(self, counts: NDArray, params: NDArray) -> tuple[NDArray, NDArray]:
        variance = np.minimum(params[..., 0], np.log(MAX_COUNT)) ** 2
        return variance, variance * (OUTLIER_SD**2 if self.outliers else 1)

    def absence(self, previous: Any, params: NDArray) -> NDArray:
        if self.flock is None:
            return super().absence(previous, params)
        return np.where(np.equal(previous, 0), params[..., 2], params[..., 1])

    def first_survey(self, count: Any, variance: Any = 0.0) -> tuple[Any, Any]:
        if self.flock is None:
            return count, variance
        return np.where(count == 0, np.ceil(self.flock), count), np.where(count == 0, 1, variance)

    def log_sd(self, counts: ArrayLike, params: NDArray) -> NDArray:
        return params[..., 0] * (2 if self.outliers else 1)

    def _priors(self) -> dict[str, Any]:
        check_number(self.outliers, "outliers", 0, 1, allow_low=True)
        if self.flock is not None:
            check_number(self.flock, "flock", 0, MAX_COUNT)
        return super()._priors()

    def _sample(self, sizes: NDArray, params: NDArray, variance: Any, rng: Generator) -> NDArray:
        noise, sd = rng.standard_normal(len(sizes)), params[:, 0]
        if self.outliers:
            sd = np.where(rng.random(len(sizes)) < self.outliers, OUTLIER_SD * sd, sd)
        errors = np.sqrt(sd**2 + variance) * noise
        return np.rint(sizes * np.exp(np.minimum(errors, np.log(MAX_COUNT))))

    def _log_pmf(
        self, counts: ArrayLike, sizes: ArrayLike, params: NDArray, variance: Any
    ) -> NDArray:
        counts, sizes = np.asarray(counts, dtype=float), np.asarray(sizes, dtype=float)
        square = params[..., 0] ** 2
        sds = np.sqrt(square + variance), np.sqrt(OUTLIER_SD**2 * square + variance)
        with np.errstate(all="ignore"):
            # The logs that round to the count, relative to the size's.
            high = np.log((counts + 0.5) / sizes)
            width = np.log1p(1 / np.maximum(counts - 0.5, 0))
            mass = (1 - self.outliers) * _normal_cell(high / sds[0], width / sds[0])
            if self.outliers:
                mass += self.outliers * _normal_cell(high / sds[1], width / sds[1])
            values = np.log(mass)
            if np.any(is_far := mass < _LEAST_MASS):
                sd = sds[self.outliers > 0]
                tails = _log_far_cell(high / sd, width / sd) + np.log(self.outliers or 1)
                values = np.where(is_far, tails, values)
        if np.any(is_sure := (sizes == 0) | (square + variance == 0)):
            values = np.where(is_sure, np.where(counts == np.rint(sizes), 0.0, -np.inf), values)
        return np.where(is_count(counts) & ~np.isnan(values), values, -np.inf)


def check_precision(law: CountingLaw | None, effort: Any, variance: Any) -> None:
    """Raise a ValueError if counts have an effort or a standard error that the law cannot use."""
    if type(law) is LogNormalCounting:
        return
    name = "Exact counts have" if law is None else f"{type(law).__name__} has"
    remedy = either("Give the model counting=LogNormalCounting()", "Pass --counting lognormal")
    if np.any(variance):
        raise ValueError(f"{name} no use for standard errors. {remedy}, or leave them out.")
    if type(law) is not PoissonCounting and np.any(np.abs(np.subtract(effort, 1)) > 1e-12):
        raise ValueError(f"{name} no use for effort. {remedy}, or leave it out.")


def _normal_cell(high: NDArray, width: NDArray) -> NDArray:
    """Return the standard normal mass in a cell that ends at ``high``."""
    high, width = np.broadcast_arrays(high, width)
    square, narrow = (high - width / 2) ** 2, width**2
    series = 1 + narrow * ((square - 1) / 24 + narrow * (square * (square - 6) + 3) / 1920)
    mass = np.array(width * np.exp(-square / 2) * series / np.sqrt(2 * np.pi))
    if np.any(is_wide := ~(narrow * (3 + square) < _NARROW_CELL)):
        high = high[is_wide]
        low = high - width[is_wide]
        # Mirror a cell of the upper tail into the lower one, where nothing cancels.
        mass[is_wide] = ndtr(np.minimum(high, -low)) - ndtr(np.minimum(low, -high))
    return mass


def _log_far_cell(high: NDArray, width: NDArray) -> NDArray:
    """Return the log of that mass far in a tail, where the density falls exponentially."""
    near = np.maximum(high - width, -high)
    return np.log(-np.expm1(-near * width) / (near * np.sqrt(2 * np.pi))) - near**2 / 2

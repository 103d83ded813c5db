"""The count that a survey gives of a population of some true size."""

# ruff: noqa: RUF012  (Law declares domains and default_priors as class variables)

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy import stats
from scipy.special import log_ndtr

from skcbp.branching.data.counts import MAX_COUNT, is_count
from skcbp.branching.laws import distributions
from skcbp.branching.laws.base import Law
from skcbp.branching.laws.environment import OUTLIER_SD, contaminated_normal
from skcbp.core.checks import check_number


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
    """

    domains = {"counting_sd": (0, np.inf)}
    default_priors = {"counting_sd": stats.expon(scale=0.3)}

    def __init__(self, prior: Any = None, *, outliers: float = 0.0) -> None:
        self.prior = prior
        self.outliers = outliers

    def sample(self, sizes: NDArray, params: NDArray, rng: Generator) -> NDArray:
        errors = params[:, 0] * contaminated_normal(len(sizes), self.outliers, rng)
        return np.rint(sizes * np.exp(np.minimum(errors, np.log(MAX_COUNT))))

    def log_pmf(self, counts: ArrayLike, sizes: ArrayLike, params: NDArray) -> NDArray:
        values = _log_rounded(counts, sizes, params[..., 0])
        if not self.outliers:
            return values
        extreme = _log_rounded(counts, sizes, OUTLIER_SD * params[..., 0])
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log1p(-self.outliers) + values, np.log(self.outliers) + extreme)

    def log_sd(self, counts: ArrayLike, params: NDArray) -> NDArray:
        return params[..., 0] * (2 if self.outliers else 1)

    def _priors(self) -> dict[str, Any]:
        check_number(self.outliers, "outliers", 0, 1, allow_low=True)
        return super()._priors()


def _log_rounded(counts: ArrayLike, sizes: ArrayLike, sd: NDArray) -> NDArray:
    """Return the log-probability that a log-normal value with median ``sizes`` rounds to each."""
    counts, sizes = np.asarray(counts, dtype=float), np.asarray(sizes, dtype=float)
    with np.errstate(all="ignore"):
        low = np.log(np.maximum(counts - 0.5, 0) / sizes) / sd
        high = np.log((counts + 0.5) / sizes) / sd
        # Mirror a cell of the upper tail into the lower one, where nothing cancels.
        outer, inner = log_ndtr(np.minimum(low, -high)), log_ndtr(np.minimum(high, -low))
        wide = inner + np.log(-np.expm1(outer - inner))
        narrow = -((np.log(counts / sizes) / sd) ** 2) / 2 - np.log(
            counts * sd * (2 * np.pi) ** 0.5
        )
        values = np.where(counts * sd > 1e6, narrow, wide)
    values = np.where((sizes == 0) | (sd == 0), np.where(counts == sizes, 0.0, -np.inf), values)
    return np.where(is_count(counts) & ~np.isnan(values), values, -np.inf)

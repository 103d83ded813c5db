"""The built-in offspring laws."""

# ruff: noqa: RUF012  (Law declares domains and default_priors as class variables)

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from skcbp.branching.data.counts import MAX_COUNT
from skcbp.branching.laws import distributions
from skcbp.branching.laws.base import OffspringLaw
from skcbp.core.checks import check_count


class GeometricOffspring(OffspringLaw):
    """Geometric offspring: P(k) = (1 − θ) θᵏ, with mean θ / (1 − θ).

    Parameters
    ----------
    prior : frozen scipy distribution or number, optional
        The prior of ``theta``, uniform by default. A number fixes it.
    """

    domains = {"theta": (0, 1)}
    default_priors = {"theta": stats.uniform()}

    def sample_total(self, parents: NDArray, params: NDArray, rng: Generator) -> NDArray:
        return distributions.sample_negative_binomial(parents, self.mean(params), rng)

    def log_pmf_total(self, total: ArrayLike, parents: ArrayLike, params: NDArray) -> NDArray:
        return distributions.log_negative_binomial(total, parents, self.mean(params))

    def mean(self, params: NDArray) -> NDArray:
        with np.errstate(divide="ignore"):
            return params[..., 0] / (1 - params[..., 0])

    def variance(self, params: NDArray) -> NDArray:
        mean = self.mean(params)
        return mean * (1 + mean)


class PoissonOffspring(OffspringLaw):
    """Poisson offspring with mean θ.

    Parameters
    ----------
    prior : frozen scipy distribution or number, optional
        The prior of ``theta``, Gamma(1, 1) by default. A number fixes it.
    """

    domains = {"theta": (0, np.inf)}
    default_priors = {"theta": stats.gamma(1)}

    def sample_total(self, parents: NDArray, params: NDArray, rng: Generator) -> NDArray:
        return distributions.sample_poisson(parents * params[..., 0], rng)

    def log_pmf_total(self, total: ArrayLike, parents: ArrayLike, params: NDArray) -> NDArray:
        return distributions.log_poisson(total, params[..., 0] * parents)

    def mean(self, params: NDArray) -> NDArray:
        return params[..., 0].copy()

    def variance(self, params: NDArray) -> NDArray:
        return params[..., 0].copy()


class BinomialOffspring(OffspringLaw):
    """Binomial(n_trials, θ) offspring.

    Parameters
    ----------
    n_trials : int
        The most children that a parent can have.
    prior : frozen scipy distribution or number, optional
        The prior of ``theta``, uniform by default. A number fixes it.
    """

    domains = {"theta": (0, 1)}
    default_priors = {"theta": stats.uniform()}

    def __init__(self, n_trials: int, prior: Any = None) -> None:
        self.n_trials = n_trials
        self.prior = prior

    def sample_total(self, parents: NDArray, params: NDArray, rng: Generator) -> NDArray:
        return distributions.sample_binomial(parents * self.max_children(), params[..., 0], rng)

    def log_pmf_total(self, total: ArrayLike, parents: ArrayLike, params: NDArray) -> NDArray:
        trials = np.asarray(parents, dtype=float) * self.max_children()
        return distributions.log_binomial(total, trials, params[..., 0])

    def mean(self, params: NDArray) -> NDArray:
        return self.max_children() * params[..., 0]

    def variance(self, params: NDArray) -> NDArray:
        return self.mean(params) * (1 - params[..., 0])

    def max_children(self) -> int:
        return check_count(self.n_trials, "n_trials", 1)


class NegativeBinomialOffspring(OffspringLaw):
    """Negative-binomial offspring with mean θ and variance θ + θ² / dispersion.

    Parameters
    ----------
    prior : dict, optional
        Frozen scipy distributions, or numbers to fix them, for ``"theta"`` and ``"dispersion"``.
        The defaults are Gamma(1, 1) and log-uniform from 1e-8 to 1e4: from a variance 1e8 times
        the Poisson one to no visible excess.
    """

    domains = {"theta": (0, np.inf), "dispersion": (0, np.inf)}
    default_priors = {"theta": stats.gamma(1), "dispersion": stats.loguniform(1e-8, 1e4)}

    def sample_total(self, parents: NDArray, params: NDArray, rng: Generator) -> NDArray:
        shape = self._shape(params) * parents
        return distributions.sample_negative_binomial(shape, self._odds(params), rng)

    def log_pmf_total(self, total: ArrayLike, parents: ArrayLike, params: NDArray) -> NDArray:
        shape = self._shape(params) * parents
        return distributions.log_negative_binomial(total, shape, self._odds(params))

    def mean(self, params: NDArray) -> NDArray:
        return params[..., 0].copy()

    def variance(self, params: NDArray) -> NDArray:
        return params[..., 0] * (1 + self._odds(params))

    @staticmethod
    def _odds(params: NDArray) -> NDArray:
        return params[..., 0] / NegativeBinomialOffspring._shape(params)

    @staticmethod
    def _shape(params: NDArray) -> NDArray:
        return np.clip(params[..., 1], 1 / MAX_COUNT, MAX_COUNT)


class SurvivalOffspring(OffspringLaw):
    """A parent lives on with the chance s, and has a Poisson number of young: θ in all, on average.

    This suits animals that live for years. The variance is θ − s², so a small population varies
    less than under Poisson offspring, which is the case s = 0.

    Parameters
    ----------
    prior : dict, optional
        Frozen scipy distributions, or numbers to fix them, for ``"theta"`` and ``"survival"``.
        The defaults are Gamma(1, 1) and uniform. s is ``survival``, times θ where θ is under 1.
    """

    domains = {"theta": (0, np.inf), "survival": (0, 1)}
    default_priors = {"theta": stats.gamma(1), "survival": stats.uniform()}

    def sample_total(self, parents: NDArray, params: NDArray, rng: Generator) -> NDArray:
        survival, births = self.vital_rates(params)
        survivors = distributions.sample_binomial(parents, survival, rng)
        return survivors + distributions.sample_poisson(parents * births, rng)

    def log_pmf_total(self, total: ArrayLike, parents: ArrayLike, params: NDArray) -> NDArray:
        survival, births = self.vital_rates(params)
        return distributions.log_binomial_plus_poisson(total, parents, survival, births * parents)

    def mean(self, params: NDArray) -> NDArray:
        return params[..., 0].copy()

    def variance(self, params: NDArray) -> NDArray:
        return params[..., 0] - self.vital_rates(params)[0] ** 2

    @staticmethod
    def vital_rates(params: NDArray) -> tuple[NDArray, NDArray]:
        """Return the chance of living on, and the mean number of young."""
        survival = params[..., 1] * np.minimum(params[..., 0], 1)
        return survival, params[..., 0] - survival


class CategoricalOffspring(OffspringLaw):
    """Any law on 0 … K children, with probabilities ``p0`` … ``pK``.

    Parameters
    ----------
    max_offspring : int
        K, the most children that a parent can have.
    prior : frozen ``scipy.stats.dirichlet`` or sequence of K + 1 numbers, optional
        Dirichlet(½, …, ½) by default. Numbers fix the probabilities.
    """

    def __init__(self, max_offspring: int, prior: Any = None) -> None:
        self.max_offspring = max_offspring
        self.prior = prior

    @property
    def domains(self) -> dict[str, tuple[float, float]]:  # type: ignore[override]
        return {f"p{k}": (0, 1) for k in range(self.max_children() + 1)}

    def check_params(self, params: NDArray) -> None:
        super().check_params(params)
        totals = params @ np.ones(params.shape[1])
        if (off := np.abs(totals - 1) > 1e-6).any():
            row = int(np.argmax(off))
            raise ValueError(
                f"The probabilities of {type(self).__name__} must sum to 1, but sum to "
                f"{totals[row]:.10g} in row {row} of the parameters."
            )

    def sample_total(self, parents: NDArray, params: NDArray, rng: Generator) -> NDArray:
        # Each child after the first is born to some of those who had the one before.
        at_least = np.cumsum(params[:, ::-1], axis=1)[:, ::-1]
        total = np.zeros(len(parents))
        for k in range(1, params.shape[1]):
            before = at_least[:, k - 1]
            share = at_least[:, k] / np.where(before > 0, before, 1)
            parents = distributions.sample_binomial(parents, share, rng)
            total += parents
        return total

    def log_pmf_total(self, total: ArrayLike, parents: ArrayLike, params: NDArray) -> NDArray:
        return distributions.log_convolution(total, parents, params)

    def mean(self, params: NDArray) -> NDArray:
        return params @ np.arange(params.shape[-1], dtype=float)

    def variance(self, params: NDArray) -> NDArray:
        deviations = np.arange(params.shape[-1]) - np.expand_dims(self.mean(params), -1)
        return np.sum(params * deviations**2, axis=-1)

    def max_children(self) -> int:
        return check_count(self.max_offspring, "max_offspring", 1)

    def _priors(self) -> dict[str, Any]:
        names, prior = self.names, self.prior
        if isinstance(prior, Mapping) and set(prior) == {"p"}:
            prior = prior["p"]
        elif isinstance(prior, Mapping) and set(prior) == set(names):
            prior = [prior[name] for name in names]
        if prior is None:
            return {"p": _jeffreys(len(names))}
        if np.shape(getattr(prior, "alpha", ())) == (len(names),):
            return {"p": prior}
        values = np.asarray(prior)
        is_vector = values.shape == (len(names),) and values.dtype.kind in "iuf"
        if is_vector and values.min() >= 0 and abs(values.sum() - 1) <= 1e-6:
            return dict(zip(names, values.tolist(), strict=True))
        raise ValueError(
            f"The prior of {type(self).__name__}({self.max_offspring}) must be a frozen "
            f"scipy.stats.dirichlet with {len(names)} concentrations, or {len(names)} "
            f"probabilities that sum to 1; got {getattr(prior, 'alpha', prior)!r}."
        )


def is_divisible(law: OffspringLaw) -> bool:
    """Tell whether the law holds for any real number of parents. A subclass's may not."""
    return type(law) in (PoissonOffspring, GeometricOffspring, NegativeBinomialOffspring)


@cache
def _jeffreys(n_categories: int) -> Any:
    return stats.dirichlet(np.full(n_categories, 0.5))

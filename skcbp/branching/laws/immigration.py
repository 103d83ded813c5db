"""Arrivals from outside, who join the children of each step."""

# ruff: noqa: RUF012  (Law declares domains and default_priors as class variables)

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import stats

from skcbp.branching.laws.base import Law
from skcbp.branching.laws.distributions import sample_poisson


class ImmigrationLaw(Law):
    """Base class for the law of the number of arrivals in one step.

    A subclass sets ``domains`` and ``default_priors`` and defines ``sample``. That serves ABC
    and forecasts.

    Parameters
    ----------
    prior : frozen scipy distribution, number or dict of them by name, optional
        A number fixes the parameter.
    """

    def __init__(self, prior: Any = None) -> None:
        self.prior = prior

    def sample(self, params: NDArray, rng: Generator) -> NDArray:
        """Draw the arrivals of one step for each row of ``params``."""
        raise NotImplementedError(f"{type(self).__name__} must define sample.")


class PoissonImmigration(ImmigrationLaw):
    """A Poisson number of arrivals in each step, whatever the size and the year.

    Parameters
    ----------
    prior : frozen scipy distribution or number, optional
        The prior of ``immigration``, the mean. By default it is log-normal with median 1 and
        log-sd 2, which puts 95% between 0.02 and 50. A number fixes it.
    """

    domains = {"immigration": (0, np.inf)}
    default_priors = {"immigration": stats.lognorm(2)}

    def sample(self, params: NDArray, rng: Generator) -> NDArray:
        return sample_poisson(params[:, 0], rng)

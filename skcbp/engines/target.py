"""What an engine sees of a problem: a prior, a batched log-likelihood, and coordinates.

*Params* are rows of parameters. *Points* are rows of unconstrained coordinates, where engines work.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from skcbp.core.priors.agreement import log_total_mass
from skcbp.core.priors.prior import Prior
from skcbp.core.priors.support import Support
from skcbp.core.seeds import stream
from skcbp.core.stats.scales import centres_and_spreads
from skcbp.core.typing import Floats

_SCALING_DRAWS = 256  # of the prior; its spread is needed only roughly


class Chart(Protocol):
    """Unconstrained coordinates, as many as its length, in which the prior spans a few units."""

    def __len__(self) -> int: ...

    def to_params(self, points: Floats) -> tuple[Floats, Floats]:
        """The parameters at each point, and the log of the Jacobian determinant."""

    def to_points(self, params: Floats, rng: Generator | None = None) -> Floats:
        """Invert `to_params`. With ``rng``, discrete values may be spread over their cells."""


@dataclass(frozen=True)
class SupportChart:
    """The free coordinates of a `Support`, each less its ``centre`` and over its ``scale``."""

    support: Support
    centre: Floats | float = 0.0
    scale: Floats | float = 1.0

    def __len__(self) -> int:
        return len(self.support.free_columns)

    def to_params(self, points: Floats) -> tuple[Floats, Floats]:
        free = self.centre + self.scale * points
        log_jacobian = self.support.log_jacobian(free) + np.log(self.scale).sum()
        return self.support.from_free(free), log_jacobian

    def to_points(self, params: Floats, rng: Generator | None = None) -> Floats:
        return (self.support.to_free(params, rng) - self.centre) / self.scale


class Draws(NamedTuple):
    """Evaluated points, one per row of each array."""

    points: Floats
    log_prior: Floats
    log_target: Floats
    keys: Any = None  # name the random numbers behind a simulated likelihood

    def take(self, rows: Any) -> "Draws":
        """Some of the rows."""
        keys = None if self.keys is None else self.keys[rows]
        return Draws(self.points[rows], self.log_prior[rows], self.log_target[rows], keys)


class Target:
    """A posterior density, up to a constant. Calling it gives its log at each point.

    Parameters
    ----------
    prior : Prior
    likelihood : callable
        Maps params of shape (n, n_parameters) to n log-likelihoods. NaN counts as ``-inf``.
    chart : Chart, optional
        By default the support's free coordinates, standardised under the prior.
    """

    prior_share = 0.05  # of a proposal's draws that come from the prior, which bounds the weights
    noise = 0.0  # the error of the log-likelihood itself, under which cubature need not go
    profile_axes: tuple[int, ...] = ()  # along which the posterior may be a long ridge

    def __init__(
        self, prior: Prior, likelihood: Callable[..., Any], chart: Chart | None = None
    ) -> None:
        if chart is None:
            rng = stream(0)
            free = prior.support.to_free(prior.sample(_SCALING_DRAWS, rng), rng)
            chart = SupportChart(prior.support, *centres_and_spreads(free))
        self.prior, self.likelihood, self.chart = prior, likelihood, chart

    def __call__(self, points: Floats) -> Floats:
        return self.evaluate(points).log_target

    def evaluate(self, points: Floats, keys: Any = None, rng: Generator | None = None) -> Draws:
        """The densities at each point. Only a simulated likelihood uses ``keys`` and ``rng``."""
        params, log_prior = self.locate(points)
        log_target, inside = log_prior.copy(), log_prior > -np.inf
        if n_inside := np.count_nonzero(inside):
            rows = slice(None) if n_inside == len(points) else inside
            log_target[rows] += np.fmax(self.likelihood(params[rows]), -np.inf)
        return Draws(points, log_prior, log_target, keys)

    def locate(self, points: Floats) -> tuple[Floats, Floats]:
        """The parameters at each point, and the log prior density of the points."""
        params, log_jacobian = self.chart.to_params(points)
        log_prior = self.prior.logpdf(params) - log_total_mass(self.prior) + log_jacobian
        return params, np.where(np.isfinite(log_prior), log_prior, -np.inf)

    def log_likelihood(self, points: Floats) -> Floats:
        """The log-likelihood at each point, whatever the prior density there."""
        return np.fmax(self.likelihood(self.chart.to_params(points)[0]), -np.inf)

    def smooth(self, points: Floats) -> Floats:
        """The log density that the search for modes climbs. It may leave out jumps and spikes."""
        return self(points)

    def kink(self, point: Floats) -> float:
        """The first coordinate at which the density has a kink, in line with ``point``; or NaN."""
        return np.nan

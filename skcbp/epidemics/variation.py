"""How R and the reports vary, and the priors on that. The data choose among them.

log R is a stationary Gaussian process around 0. It follows what people do, and so the calendar:
COVID-19 and Ebola both chose about three weeks for a turn, though their intervals differ threefold.
Reports scatter around their means as a scale
mixture of negative binomials, whose heavy tails keep an odd report from passing for a surge.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from skcbp.core.typing import Floats, Mask
from skcbp.engines.latent import NegativeBinomial

# The median, the sd and the bounds of each coordinate of `Variation`. They were chosen on half of
# the benchmark's countries and districts, and on simulated epidemics.
_PRIORS = np.array(
    [
        [np.log(0.25), 0.6, np.log(0.02), np.log(3.0)],
        [np.log(21.0), 0.6, np.log(2.0), np.log(300.0)],
        [np.log(0.05), 1.0, np.log(0.002), np.log(2.0)],
        [np.log(0.15), 1.3, np.log(0.002), np.log(3.0)],
        [-0.5, 1.5, -6.0, 6.0],
        [np.log(0.1), 1.3, np.log(0.002), np.log(3.0)],
    ]
)
START, BOUNDS = _PRIORS[:, 0], _PRIORS[:, 2:]
_LEVEL_SD = 0.1  # of the part of log R that never fades
_ROUGH_SPAN = 10.0  # days
# Most reports have the usual variance, one in seven has 5 times that, and a few have 50 times.
_SHARES, _INFLATIONS = np.array([0.84, 0.14, 0.02]), np.array([1.0, 5.0, 50.0])
_LOG_SHARES = np.log(_SHARES)[:, None]


class Variation(NamedTuple):
    """The parameters that say how much things vary."""

    smooth_sd: float  # of the smooth part of log R
    span: float  # days over which that part changes
    rough_sd: float  # of the part that can turn at once
    scatter: float  # of a usual report, beyond Poisson's, as a coefficient of variation
    passed_on: float  # the share of that scatter which is real cases, who go on to infect others
    weekday_sd: float

    @classmethod
    def at(cls, point: Floats) -> "Variation":
        """From the coordinates of the search: logs, and a logit for the share."""
        values = np.exp(point)
        values[4] = expit(point[4])
        return cls(*values)

    def covariance(self, days: Floats) -> Floats:
        """Of log R, between days that are so far apart: Matérn 5/2 plus 1/2 plus a constant."""
        apart = np.sqrt(5) * days / self.span
        smooth, rough = (1 + apart + apart**2 / 3) * np.exp(-apart), np.exp(-days / _ROUGH_SPAN)
        return self.smooth_sd**2 * smooth + self.rough_sd**2 * rough + _LEVEL_SD**2

    def credibility(self, expected: Floats) -> Floats:
        """The share of a report's surprise that is real cases. Poisson's part always is."""
        excess = expected * self.scatter**2
        return (1 + self.passed_on * excess) / (1 + excess)

    def draw_sizes(self, shape: int | tuple[int, ...], rng: np.random.Generator) -> Floats:
        """The negative binomial's size for each of so many reports."""
        kinds = np.searchsorted(np.cumsum(_SHARES[:-1]), rng.random(shape))
        return 1 / (self.scatter**2 * _INFLATIONS[kinds])


def log_prior(point: Floats) -> float:
    """The log density of a point of the search, up to a constant."""
    return -float(np.sum(((point - _PRIORS[:, 0]) / _PRIORS[:, 1]) ** 2)) / 2


class HeavyTailedCounts:
    """The law of the reports, for the engine. Those that are ``is_plain`` have light tails."""

    def __init__(self, counts: Floats, scatter: float, offset: Floats, is_plain: Mask) -> None:
        inflations = np.where(is_plain, 1, _INFLATIONS[:, None])
        self._parts = NegativeBinomial(counts, 1 / (scatter**2 * inflations), offset)
        self._last: tuple[bytes, Floats, Floats] | None = None

    def log_density(self, eta: Floats) -> Floats:
        return self._evaluate(eta)[0]

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        chances = self.chances(eta)
        score, weight = self._parts.derivatives(eta[..., None, :])
        mean, curved, square = (chances * np.array([score, weight, score**2])).sum(axis=-2)
        # Between the parts the density is not log-concave, and a little weight has to stand in.
        return mean, np.maximum(curved - square + mean**2, curved / 4)

    def chances(self, eta: Floats) -> Floats:
        """That each report is of each part, from the usual to the wildest: (..., 3, n)."""
        return self._evaluate(eta)[1].reshape(*eta.shape[:-1], len(_SHARES), -1)

    def _evaluate(self, eta: Floats) -> tuple[Floats, Floats]:
        """The engine asks for the density and then for its derivatives, at the same values."""
        if self._last is None or self._last[0] != eta.tobytes():
            joint = self._parts.log_density(eta[..., None, :]) + _LOG_SHARES
            highest = joint.max(axis=-2, keepdims=True)
            parts = np.exp(joint - highest)
            total = parts.sum(axis=-2, keepdims=True)
            self._last = eta.tobytes(), highest + np.log(total), parts / total
        return self._last[1].reshape(eta.shape), self._last[2]

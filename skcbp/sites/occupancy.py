"""Which zeros last: sites that were deserted, or not yet settled.

A site's curve cannot fall from thousands to nothing in a step, so the fit puts such zeros down to
absence. An absence may pass, as when a flock feeds elsewhere that day, or last, which lowers the
total. A hidden Markov chain of vacant and occupied times tells them apart, and carries a desertion
into the gaps that follow it. Its rates are common to all sites.
"""

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, softmax

from skcbp.core.typing import Floats, Mask
from skcbp.sites.model import DEVIATION_SDS

# Normal priors on the log odds of starting vacant, of desertion in a step, and of settling in a
# step, and on a shift of the log odds of a passing absence. Most sites stay as they are.
_MEANS, _SDS = np.array([-5.0, -6.0, -3.0, 0.0]), np.array([2.0, 2.0, 1.0, 3.0])
_BOUNDS = [(-15, 3), (-15, -1), (-15, -1), (-15, 3)]  # a state lasts four steps or more on average
_START = np.array([-2.0, -3.0, -3.0, 0.0])  # from rarer desertions, the search can miss them
_NO_ZEROS = np.array([-15.0, -15.0, -3.0, -15.0])
_PLACES = np.linspace(-3, 3, 9)[:, None]  # of a site's own log odds of absence, in sds


class Occupancy:
    """The chain's posterior, at the most probable rates.

    Parameters
    ----------
    counts, unseen : ndarray of shape (n_sites, n_times)
        ``unseen`` is the chance of a count of 0 without any absence.
    absence : ndarray of shape (n_sites,)
        The log odds of absence that are typical of each site's size.
    point : ndarray of shape (4,), optional
        The rates, from an earlier fit.

    Attributes
    ----------
    presence : ndarray of shape (n_sites,)
        The chance of no passing absence.
    """

    def __init__(
        self, counts: Floats, unseen: Floats, absence: Floats, point: Floats | None = None
    ) -> None:
        # With the site occupied, a cell's likelihood is linear in the chance of presence.
        lines = ~(counts > 0).T, np.select([counts > 0, counts == 0], [1, unseen - 1], 0).T.copy()

        def evidence(point: Floats) -> tuple[Floats, Floats]:
            presence = expit(-(absence + point[3] + DEVIATION_SDS[2] * _PLACES))
            return presence, _filter(*lines, presence, expit(point[:3]))[0] - _PLACES**2 / 2

        def loss(point: Floats) -> float:
            fit = logsumexp(evidence(point)[1], axis=0).sum()
            return np.sum(((point - _MEANS) / _SDS) ** 2) / 2 - fit

        if point is None and np.any(counts == 0):
            point = minimize(loss, _START, method="L-BFGS-B", bounds=_BOUNDS, tol=1e-5).x
        self.point = _NO_ZEROS if point is None else point
        grid, heights = evidence(self.point)
        self.presence = np.sum(grid * softmax(heights, axis=0), axis=0)
        self._filtered = np.transpose(_filter(*lines, self.presence, expit(self.point[:3]))[1])

    def chances(self) -> Floats:
        """The chance that each cell is occupied, given all counts."""
        vacant = self._filtered.copy()
        before_occupied, before_vacant = self._backward(self._filtered)
        for t in range(vacant.shape[1] - 2, -1, -1):
            later = vacant[:, t + 1]
            vacant[:, t] = later * before_vacant[:, t] + (1 - later) * before_occupied[:, t]
        return 1 - vacant

    def draw(self, site: int, n: int, rng: Generator) -> Mask:
        """Draws of when a site is occupied, of shape (n, n_times)."""
        filtered = self._filtered[site]
        vacant, chances = np.zeros((len(filtered), n), dtype=bool), self._backward(filtered)
        for t in np.flatnonzero(filtered)[::-1]:
            is_last = t == len(filtered) - 1
            chance = filtered[t] if is_last else chances[:, t][vacant[t + 1].astype(np.intp)]
            vacant[t] = rng.random(n) < chance
        return ~vacant.T

    def _backward(self, filtered: Floats) -> Floats:
        """The chance of vacancy if the next time is occupied, and if it is vacant."""
        desertion, settling = expit(self.point[1:3])
        stays, deserted = filtered * (1 - settling), (1 - filtered) * desertion
        settled, remains = filtered - stays, 1 - filtered - deserted
        return np.array([settled / (settled + remains), stays / (stays + deserted)])


def _filter(
    constants: Mask, slopes: Floats, presence: Floats, rates: Floats
) -> tuple[Floats, list[Floats]]:
    """The log-likelihood of where the zeros are, and the chance of vacancy given counts so far."""
    first, desertion, settling = rates
    vacant, total, filtered = np.full(presence.shape, first), np.zeros(presence.shape), []
    for constant, slope in zip(constants, slopes, strict=True):
        if_vacant = vacant * constant
        likelihood = if_vacant + (1 - vacant) * (constant + slope * presence)
        total += np.log(likelihood)
        filtered.append(if_vacant / likelihood)
        vacant = desertion + filtered[-1] * (1 - settling - desertion)
    return total, filtered

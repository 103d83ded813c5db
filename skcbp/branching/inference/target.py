"""The posterior density in the coordinates of a `Chart`."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import brentq

from skcbp.branching.inference.chart import Chart
from skcbp.branching.inference.newton import Peak, climb
from skcbp.branching.inference.priors import QuickDensity, snap
from skcbp.branching.inference.thinned import ThinnedChart
from skcbp.branching.laws.control import DensityDependentControl
from skcbp.branching.likelihood import Likelihood
from skcbp.branching.likelihood.steps import ImpossibleDataError
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats

_CANDIDATES = 64
_WIDEST_SHAPE = 4.0


class Target:
    """The unnormalised log posterior density of rows of coordinates."""

    def __init__(self, likelihood: Likelihood, pinned: Mapping[int, float] | None = None) -> None:
        self.likelihood = likelihood
        self.prior = likelihood.model.prior
        self.chart = Chart(likelihood, pinned)
        # Whether only the product of γ and the offspring law shows in the data.
        self.is_confounded = self.chart.is_paired and not np.any(likelihood.steps.progenitors > 0)
        if self.is_confounded and self.prior.support.simplices:
            self.chart = ThinnedChart(likelihood)
        self.log_prior = QuickDensity(self.prior)
        self.snaps = bool(self.prior.support.discrete[self.chart.columns].any())

    def __call__(self, points: Floats) -> Floats:
        params, log_prior = self.locate(points)
        return self.likelihood(params) + log_prior

    def locate(self, points: Floats) -> tuple[Floats, Floats]:
        """The parameters at each point, and the log prior density of the points."""
        params, log_jacobian = self.chart.to_params(points)
        if self.snaps:
            log_jacobian -= snap(self.prior, params)
        return params, np.fmax(self.log_prior(params) + log_jacobian, -np.inf)

    def log_likelihood(self, points: Floats) -> Floats:
        """The log-likelihood, with discrete parameters taken as continuous."""
        return self.likelihood(self.chart.to_params(points)[0])

    def kink(self, point: Floats) -> float:
        """The first coordinate at which density dependence sets in, where m = 1; or NaN."""

        def excess(first: float) -> float:
            params = self.chart.to_params(np.array([[first, *point[1:]]]))[0]
            return float(self.likelihood.model.derived(params)["offspring_mean"][0]) - 1

        is_crowded = isinstance(self.likelihood.control, DensityDependentControl)
        return brentq(excess, -20, 20) if is_crowded and excess(-20) < 0 < excess(20) else np.nan

    def modes(self, n_starts: int = 3) -> list[Peak]:
        """Local maxima, highest first, from the best of a fixed set of prior draws.

        The list is empty if the data are impossible at all of those draws.
        """
        draws = self.prior.sample(_CANDIDATES, stream(0))
        # A very diffuse prior draws values on its bounds, where the density gives no guidance.
        points = self.chart.to_points(draws)
        points = np.concatenate([points, np.clip(points[:8], -5, 5)])
        values = self.smooth(points)
        best = np.argsort(-values, kind="stable")[:n_starts]
        peaks = [climb(self.smooth, points[k], 1e-4) for k in best if values[k] > -np.inf]
        return sorted(peaks, key=lambda peak: -peak.value)

    def smooth(self, points: Floats) -> Floats:
        """The density without the likelihood's jumps at discrete values, and without spikes.

        A law with nearly all its mass on one family size has a mean near a whole number at any
        extreme shape. That spike holds little mass, and a mild penalty keeps the ascent off it.
        """
        params, values = self.chart.to_params(points)
        values += self.likelihood(params)
        values -= np.square(points[:, 1 : 1 + self.chart.n_shapes] / _WIDEST_SHAPE).sum(axis=1) / 2
        if self.snaps:
            values -= snap(self.prior, params)
        return np.fmax(values + self.log_prior(params), -np.inf)


def impossible_data() -> ImpossibleDataError:
    """The error for data that the laws allow, but their fixed values or priors do not."""
    return ImpossibleDataError(
        "The data have probability zero under this model. Check the fixed parameters and the "
        "priors: they rule out a family size or a number of progenitors that the data need."
    )

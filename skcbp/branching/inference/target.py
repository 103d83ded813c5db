"""The posterior density in the coordinates of a `Chart`."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import brentq

from skcbp.branching.inference.chart import Chart
from skcbp.branching.inference.priors import QuickDensity, snap
from skcbp.branching.inference.thinned import ThinnedChart
from skcbp.branching.laws.control import DensityDependentControl
from skcbp.branching.likelihood import Likelihood
from skcbp.branching.likelihood.steps import ImpossibleDataError
from skcbp.core.typing import Floats
from skcbp.engines.target import Target

_WIDEST_SHAPE = 4.0  # log-odds; a family size rarer than that adds a spike and no mass
_FILTER_NOISE = 1e-3  # the filter's own error in a log-likelihood, which no finer cubature removes


class BranchingTarget(Target):
    """It asks the likelihood for its values, its ``model``, and the progenitors of its steps."""

    likelihood: Likelihood
    chart: Chart
    prior_share = 0.0  # The chart cannot spread a draw of a discrete prior over its cell.

    def __init__(self, likelihood: Likelihood, pinned: Mapping[int, float] | None = None) -> None:
        model, progenitors = likelihood.model, likelihood.progenitors
        # The pair takes the last parameter for the control law's.
        pair = model.all_laws.is_classical and bool(np.isnan(progenitors).any())
        chart = Chart(model, pinned, pair=pair)
        # Whether only the product of γ and the offspring law shows in the data.
        self.is_confounded = chart.is_paired and not np.any(progenitors > 0)
        if self.is_confounded and model.prior.support.simplices:
            chart = ThinnedChart(model)
        super().__init__(model.prior, likelihood, chart)
        self.noise = _FILTER_NOISE if likelihood.filters else 0.0
        self.log_prior = QuickDensity(self.prior)
        self.snaps = bool(self.prior.support.discrete[chart.columns].any())
        if len(chart) > 1:  # The shape of a categorical law has many axes, which sampling covers.
            self.profile_axes = (0, *range(1 + chart.n_shapes, len(chart)))

    def locate(self, points: Floats) -> tuple[Floats, Floats]:
        """The parameters at each point, and the log prior density of the points."""
        params, log_jacobian = self.chart.to_params(points)
        if self.snaps:
            log_jacobian -= snap(self.prior, params)
        return params, np.fmax(self.log_prior(params) + log_jacobian, -np.inf)

    def kink(self, point: Floats) -> float:
        """The first coordinate at which density dependence sets in, where m = 1; or NaN."""

        def excess(first: float) -> float:
            params = self.chart.to_params(np.array([[first, *point[1:]]]))[0]
            return float(self.likelihood.model.derived(params)["offspring_mean"][0]) - 1

        is_crowded = isinstance(self.likelihood.model.laws[1], DensityDependentControl)
        return brentq(excess, -20, 20) if is_crowded and excess(-20) < 0 < excess(20) else np.nan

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

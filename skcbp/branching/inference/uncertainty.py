"""What the data say about the error of a maximum-likelihood estimate."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from skcbp.branching.inference.intervals import profile_intervals
from skcbp.branching.inference.maximize import Maximum
from skcbp.branching.inference.priors import snap
from skcbp.branching.inference.target import BranchingTarget, impossible_data
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats, Mask
from skcbp.engines.importance import adapt
from skcbp.engines.laplace import laplace_proposal
from skcbp.engines.optimize import find_modes

# Standard errors in the chart, where one unit is about a factor of e.
_QUADRATIC_UNDER = 1.0
_FLAT_OVER = 10.0  # a factor of 20,000 either way, which is no estimate
_SHAPE_FLAT_OVER = 1e4  # for the log-odds of a family size, loose wherever it is rare
_OPEN_FROM = 1e12  # a search that gets this far from 1 has met no end
_N_DRAWS = 4_000  # for standard errors to within a few per cent


class Uncertainty:
    """Standard errors, intervals and draws for the parameters and the derived quantities.

    A maximum is *regular* if the log-likelihood falls off quickly in every direction. The
    observed information then says all. Otherwise (on a bound, on a ridge, with few data) it
    would mislead, and importance draws explore the likelihood.
    """

    def __init__(self, target: BranchingTarget, maximum: Maximum, seed: int) -> None:
        self.target, self.maximum, self.seed = target, maximum, seed
        self.model = target.likelihood.model
        derived = self.model.derived(maximum.params[None])
        self.names = (*target.prior.names, *derived)
        self.estimates = np.concatenate([maximum.params, *derived.values()])
        weakest = np.linalg.eigvalsh(maximum.peak.curvature)[0]
        self.is_regular = bool(weakest > _QUADRATIC_UNDER**-2)

    @cached_property
    def identified(self) -> Mask:
        """Which quantities stay put along the directions in which the likelihood is flat.

        The information is the outer product of the steps' scores. Unlike the Hessian, it is
        singular all along a ridge, so it can be taken at a point clear of the bounds. Steps that
        are few or alike give it too low a rank, so what the expected sizes pin down also counts.
        """
        if self.is_regular:
            return np.ones(len(self.names), dtype=bool)
        likelihood, chart, peak = self.target.likelihood, self.target.chart, self.maximum.peak
        widths = np.maximum(np.diag(peak.curvature), 1.0) ** -0.5
        loose = widths == 1
        loose[1 : 1 + chart.n_shapes] = True
        # The scores add up to zero at the maximum itself, which would lose one rank.
        point = np.where(loose, np.clip(peak.point, -2, 2), peak.point)
        point = point + widths * np.linspace(0.5, 0.3, len(point))
        steps = np.minimum(1e-2 * widths, 1e-3)
        params = chart.to_params(point + np.vstack([np.diag(steps), -np.diag(steps)]))[0]
        terms = likelihood.terms(params)[0].reshape(len(params), -1)
        if likelihood.tree is not None:
            terms = np.hstack([terms, likelihood.tree.terms(likelihood.offspring_params(params))])
        terms = np.hstack([terms, *(part.terms(params) for part in likelihood.parts)])
        ahead, behind = np.split(np.where(np.isfinite(terms).all(axis=0), terms, 0), 2)
        # The log of a rare probability has a huge error even where the probability is well known.
        has_own_shape = chart.n_shapes and not self.target.is_confounded
        least = 1 / (_SHAPE_FLAT_OVER if has_own_shape else _FLAT_OVER)
        gradients = self._gradients(point)
        identified = _pinned(gradients, (ahead - behind) / (2 * steps[:, None]), least)
        if not loose.all():
            identified |= _pinned(gradients, self._mean_scores(params, steps), 1 / _FLAT_OVER)
        return identified

    @cached_property
    def standard_errors(self) -> Floats:
        if self.is_regular:
            return self._wald_errors()
        return np.array([self.posterior.std(name) for name in self.names])

    def intervals(self, level: float) -> Floats:
        """The lower and upper end for each quantity."""
        z = ndtri((1 + level) / 2)
        with np.errstate(invalid="ignore"):
            ends = self.estimates[:, None] + z * np.outer(self._wald_errors(), [-1, 1])
        if not self.is_regular:
            params = self.posterior.samples
            likely = self.target.likelihood(params) > self.maximum.log_likelihood - z**2 / 2
            values = np.vstack([self._quantities(params[likely]), self.estimates])
            ends[:, 0] = np.fmin(ends[:, 0], values.min(axis=0))
            ends[:, 1] = np.fmax(ends[:, 1], values.max(axis=0))
        bounds = self._bounds()
        ends = np.clip(ends, bounds[:, :1], bounds[:, 1:])
        return np.where(self.identified[:, None], ends, bounds)

    def profile(self, level: float) -> Floats:
        """The ends of each quantity's profile-likelihood interval."""
        target, peak, bounds = self.target, self.maximum.peak, self._bounds()
        ends = profile_intervals(
            target.log_likelihood,
            lambda points: self._quantities(target.chart.to_params(points)[0]),
            peak.point,
            peak.covariance(_QUADRATIC_UNDER),
            ndtri((1 + level) / 2) ** 2 / 2,
        )
        # The search stops far out, but short of an end of the range.
        is_open = np.isclose(ends, bounds, rtol=1e-5, atol=1 / _OPEN_FROM)
        is_open |= np.isinf(bounds) & (np.sign(bounds) * ends > _OPEN_FROM)
        return np.where(is_open, bounds, ends)

    @cached_property
    def posterior(self) -> Posterior:
        target, peak, rng = self.target, self.maximum.peak, stream(self.seed, 2)
        if self.is_regular:
            noise = rng.standard_normal((_N_DRAWS // 2, len(peak.point)))
            noise = noise @ np.linalg.cholesky(peak.covariance(_FLAT_OVER)).T
            params = target.chart.to_params(peak.point + np.vstack([noise, -noise]))[0]
            snap(target.prior, params)
            return Posterior.from_simulator(self.model, params)
        if not (modes := find_modes(target)):
            raise impossible_data()
        rounds = adapt(laplace_proposal(target, modes), rng)
        # The draws of the adaptation count too, but its last proposal is the best.
        draws = rounds.finish(max(_N_DRAWS - sum(rounds.counts), _N_DRAWS // 2), rng)
        return Posterior.from_simulator(self.model, draws.params, draws.weights)

    def _mean_scores(self, params: Floats, steps: Floats) -> Floats:
        """The slope of each step's expected size, over its standard deviation.

        Their outer product is at most the expected information (Cramér and Rao), so it hides no
        ridge. ``params`` holds a point ahead on each axis, and then one behind.
        """
        control, sizes = self.model.laws[1], self.target.likelihood.steps.sizes
        own, derived = self.model.split_params(params[:, None])[1], self.model.derived(params)
        mean, variance = (derived[f"offspring_{name}"][:, None] for name in ("mean", "variance"))
        parents = control.mean(sizes, own, mean)
        try:
            spread = control.variance(sizes, own, mean)
        except NotImplementedError:  # optional in a user's law
            return np.empty((len(steps), 0))
        with np.errstate(invalid="ignore"):  # no parents, and an infinite variance
            deviations = np.sqrt(np.mean(mean**2 * spread + parents * variance, axis=0))
        ahead, behind = np.split(mean * parents / np.where(deviations > 0, deviations, np.inf), 2)
        return (ahead - behind) / (2 * steps[:, None])

    def _bounds(self) -> Floats:
        most = {"offspring_mean": self.target.likelihood.offspring.max_children()}
        bounds = self.target.prior.bounds
        derived = [(0, most.get(name, np.inf)) for name in self.names[len(bounds) :]]
        return np.vstack([bounds, derived])

    def _wald_errors(self) -> Floats:
        peak = self.maximum.peak
        gradients = self._gradients(peak.point)
        variances = np.sum(gradients * (peak.covariance(_FLAT_OVER) @ gradients), axis=0)
        return np.sqrt(np.maximum(variances, 0))

    def _gradients(self, point: Floats, step: float = 1e-5) -> Floats:
        """The derivatives of the quantities, as (coordinates, quantities)."""
        offsets = step * np.eye(len(point))
        params = self.target.chart.to_params(point + np.vstack([offsets, -offsets]))[0]
        ahead, behind = np.split(np.minimum(self._quantities(params), 1e100), 2)
        return (ahead - behind) / (2 * step)

    def _quantities(self, params: Floats) -> Floats:
        return np.column_stack([params, *self.model.derived(params).values()])


def _pinned(gradients: Floats, scores: Floats, least: float) -> Mask:
    """Which quantities owe most of their variance to directions with scores over ``least``."""
    scores = np.hstack([scores, least / 100 * np.eye(len(scores))])
    directions, strengths, _ = np.linalg.svd(scores, full_matrices=False)
    variances = (gradients.T @ directions / strengths) ** 2
    flat = strengths < least
    return variances[:, flat].sum(axis=1) <= variances[:, ~flat].sum(axis=1)

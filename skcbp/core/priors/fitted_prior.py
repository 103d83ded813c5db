"""The density of a posterior, which serves as `Posterior.logpdf` and as the next prior."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp
from scipy.stats import qmc

from skcbp.core.priors.naming import Naming
from skcbp.core.priors.prior import Prior
from skcbp.core.priors.support import Support
from skcbp.core.seeds import stream
from skcbp.core.stats.density import SmoothDensity
from skcbp.core.stats.weights import effective_size, systematic_resample, weighted_moments
from skcbp.core.typing import Floats, Mask

_COARSE_SPREAD = 2.0  # in steps; a narrower discrete parameter is tabulated, not smoothed
_DRAWS_PER_DIMENSION = 10  # that a level needs for a mixture of its own
_CELL_POINTS = 8  # at which the density is averaged over the cell of a whole number
_MODE_CANDIDATES = 5_000  # bounds the cost; the best is only where the optimiser starts


class FittedPrior(Prior):
    """The density of a posterior, as a `Prior`. `Posterior.to_prior` makes one.

    It is a `SmoothDensity` in the support's free coordinates. Discrete parameters with few values
    keep their exact shares, and each combination of them has its own density for the others.
    """

    def __init__(
        self,
        samples: Floats,
        weights: Floats,
        names: Sequence[str],
        support: Support,
        naming: Naming,
        earlier: Prior | None = None,
        constraint: Callable[..., Any] | None = None,
    ) -> None:
        super().__init__({}, constraint=constraint)
        self.names, self.support = tuple(names), support
        self.naming, self.constants = naming, naming.constants
        self.bounds = np.column_stack([support.lower, support.upper])
        # The fit inherits what the earlier prior ruled out.
        self._earlier = None if earlier is None or earlier._fills_support else earlier
        usable = (weights > 0) & support.contains(samples)
        if not usable.any():
            raise ValueError("No draw lies inside the prior's support, so there is no density.")
        self._fit(samples[usable], weights[usable] / weights[usable].sum(), stream(0, 3))

    def _fit(self, samples: Floats, weights: Floats, rng: np.random.Generator) -> None:
        self._mean = weights @ samples
        self._std = np.sqrt(weights @ (samples - self._mean) ** 2)
        chosen = systematic_resample(weights, _MODE_CANDIDATES, rng)
        self._candidates = samples[np.unique(chosen)]
        points = self.support.to_free(samples)
        spreads = np.sqrt(np.diag(weighted_moments(points, weights)[1]))
        discrete = self.support.discrete[self.support.free_columns]
        self._tabulated = (discrete & (spreads < _COARSE_SPREAD)) | (np.ptp(points, axis=0) == 0)
        self._has_holes = bool(self._tabulated.any())
        self._rounded = discrete[~self._tabulated]
        self._levels, level = np.unique(points[:, self._tabulated], axis=0, return_inverse=True)
        level = level.ravel()
        self._shares = np.bincount(level, weights)
        smooth = points[:, ~self._tabulated]
        smooth[:, self._rounded] += rng.uniform(-0.5, 0.5, (len(smooth), self._rounded.sum()))
        pooled = SmoothDensity.fit(smooth, weights, rng)
        self._mixtures = [pooled] * len(self._levels)
        for k in range(len(self._levels) if len(self._levels) > 1 and smooth.size else 0):
            rows = level == k
            if effective_size(weights[rows]) >= _DRAWS_PER_DIMENSION * smooth.shape[1]:
                self._mixtures[k] = SmoothDensity.fit(smooth[rows], weights[rows], rng)

    def mode(self) -> Floats:
        """The parameter vector of highest density, within the range of the draws."""
        best = self._candidates[np.argmax(self.logpdf(self._candidates))]
        points, start = self.support.to_free(self._candidates), self.support.to_free(best[None])[0]
        moves = ~self.support.discrete[self.support.free_columns] & (np.ptp(points, axis=0) > 0)
        if not moves.any():
            return best
        scale = points[:, moves].std(axis=0)

        def params_at(step: Floats) -> Floats:
            point = start.copy()
            point[moves] += scale * step
            return self.support.from_free(point[None])[0]

        def loss(step: Floats) -> float:
            return min(-float(self.logpdf(params_at(step))), 1e10)  # The optimiser needs a number.

        steps = (points[:, moves] - start[moves]) / scale
        limits = np.column_stack([steps.min(axis=0), steps.max(axis=0)])
        found = minimize(loss, np.zeros(moves.sum()), method="L-BFGS-B", bounds=limits)
        return params_at(found.x) if found.fun < loss(np.zeros(moves.sum())) else best

    def _draw(self, n: int, rng: np.random.Generator) -> Floats:
        level = rng.choice(len(self._shares), n, p=self._shares / self._shares.sum())
        points = np.empty((n, len(self._tabulated)))
        points[:, self._tabulated] = self._levels[level]
        for k in np.unique(level):
            rows = np.flatnonzero(level == k)
            points[np.ix_(rows, ~self._tabulated)] = self._mixtures[k].sample(len(rows), rng)
        return self.support.from_free(points)

    def _log_density(self, params: Floats) -> Floats:
        points = self.support.to_free(params)
        offsets = np.zeros((1, len(self._rounded)))
        if self._rounded.any():
            offsets = np.zeros((_CELL_POINTS, len(self._rounded)))
            design = qmc.LatinHypercube(int(self._rounded.sum()), scramble=False, rng=0)
            offsets[:, self._rounded] = design.random(_CELL_POINTS) - 0.5
        logs = np.full(len(params), -np.inf)
        for level, share, mixture in zip(self._levels, self._shares, self._mixtures, strict=True):
            rows = np.isclose(points[:, self._tabulated], level, rtol=1e-12, atol=0).all(axis=1)
            if rows.any():
                smooth = points[np.ix_(rows, ~self._tabulated)]
                in_cell = [mixture.logpdf(smooth + offset) for offset in offsets]
                logs[rows] = np.log(share / len(offsets)) + logsumexp(in_cell, axis=0)
        return logs - self.support.log_jacobian(points)

    @property
    def _is_cut(self) -> bool:
        return super()._is_cut or self._earlier is not None or bool(self._rounded.any())

    @property
    def _fills_support(self) -> bool:
        return self._constraint is None and self._earlier is None

    def _allows(self, params: Floats) -> Mask:
        allowed = self.support.contains(params)
        if self._earlier is not None:
            allowed[allowed] = self._earlier.contains(params[allowed])
        if self._constraint is not None:
            allowed[allowed] = super()._allows(params[allowed])
        return allowed

    def __repr__(self) -> str:
        moments = zip(self.names, self._mean, self._std, strict=True)
        parts = [f"{name!r}: {mean:.6g} ± {std:.6g}" for name, mean, std in moments]
        parts += [f"{name!r}: {value!r}" for name, value in self.constants.items()]
        return f"FittedPrior({{{', '.join(parts)}}}{self._describe_constraint()})"

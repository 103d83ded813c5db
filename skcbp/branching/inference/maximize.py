"""The maximum of the likelihood from one start: accelerated EM, finished by Newton's method.

The acceleration is SQUAREM (Varadhan and Roland). EM slows to a crawl where most of the
information is latent, as on the ridge at large counts, and a small step then says nothing about
convergence. Newton's method has the last word, and does all the work where there is no M step.
"""

from dataclasses import dataclass

import numpy as np

from skcbp.branching.inference.complete import CompleteData
from skcbp.branching.inference.target import BranchingTarget
from skcbp.core.typing import Floats
from skcbp.engines.optimize import Peak, climb

# Cycles of EM before Newton's method takes over. That is quick to settle a few parameters, and
# slow to take probabilities to zero.
_SCALAR_CYCLES, _SIMPLEX_CYCLES = 10, 40
_FINE_STEP = 1e-3  # in standard errors


@dataclass(frozen=True)
class Maximum:
    """Where one start ended. ``path`` holds the log-likelihood after each iteration."""

    params: Floats
    peak: Peak
    path: list[float]

    @property
    def log_likelihood(self) -> float:
        return self.path[-1]


def maximize(target: BranchingTarget, start: Floats, tol: float, max_iter: int) -> Maximum:
    """Climb from the parameters ``start``. No iteration lowers the likelihood."""
    likelihood, complete = target.likelihood, CompleteData(target.likelihood)
    params = start
    path: list[float] = []
    if complete.has_m_step and complete.is_observed:
        params = complete.maximize(start, likelihood.with_expectations(start[None])[1][0])
        peak = climb(target.log_likelihood, target.chart.to_points(params[None])[0], np.inf)
        return Maximum(params, peak, [float(likelihood(params[None])[0])])
    if complete.has_m_step:
        cycles = _SIMPLEX_CYCLES if complete.simplex else _SCALAR_CYCLES
        params, path = _squarem(target, complete, start, tol, min(cycles, max_iter))
    point = target.chart.to_points(params[None])[0]
    peak = climb(target.log_likelihood, point, tol / 100, max_iter - len(path))
    if peak.path and (not path or peak.path[0] >= path[-1]):
        params, path = target.chart.to_params(peak.point[None])[0][0], path + peak.path
    path = path or [float(likelihood(params[None])[0])]
    if likelihood.has_outbreaks and peak.converged:
        polished = target.chart.to_params(_polish(target, peak)[None])[0]
        if (value := float(likelihood(polished)[0])) >= path[-1]:
            params, path[-1] = polished[0], value
    return Maximum(params, peak, path)


def _polish(target: BranchingTarget, peak: Peak) -> Floats:
    """One more Newton step. The ascent's wide differences misplace a skewed peak's fifth digit."""
    axes = np.linalg.cholesky(peak.covariance(widest=1.0)).T
    ahead, behind = (target.log_likelihood(peak.point + s * _FINE_STEP * axes) for s in (1, -1))
    if not np.isfinite(ahead + behind).all():
        return peak.point
    return peak.point + (ahead - behind) / (2 * _FINE_STEP) @ axes


def _squarem(
    target: BranchingTarget, complete: CompleteData, params: Floats, tol: float, n_cycles: int
) -> tuple[Floats, list[float]]:
    def update(at: Floats) -> tuple[float, Floats]:
        values, counts = target.likelihood.with_expectations(at[None])
        return float(values[0]), complete.maximize(at, counts[0]) if values[0] > -np.inf else at

    low, high = complete.bounds.T
    value, once = update(params)
    path, longest = [], 4.0
    for _ in range(n_cycles):
        step = once - params
        if np.abs(step).max() < tol:
            break
        floor, twice = update(once)
        bend = twice - once - step
        length = min(float(np.sqrt(step @ step / (bend @ bend + 1e-300))), longest)
        best = None
        while length > 1.2 and best is None:  # the length shrinks each time
            leap = params + 2 * length * step + length**2 * bend
            if np.all(((leap > low) & (leap < high)) | (leap == twice)):
                if complete.simplex:
                    leap[: complete.simplex] /= float(leap[: complete.simplex].sum())
                # One more EM step damps what the leap did to the quickly converging directions.
                leap = update(leap)[1]
                if (result := update(leap))[0] >= floor:
                    best, longest = (leap, *result), max(longest, 4 * length)
            length /= 3
        new_params, new_value, new_once = best or (twice, *update(twice))
        if new_value < value:  # by rounding error only
            break
        params, value, once = new_params, new_value, new_once
        path.append(value)
    return params, path

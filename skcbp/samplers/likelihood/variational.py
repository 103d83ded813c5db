"""Variational inference: a normal density in free coordinates, fitted to all evaluations.

Where the log-likelihood can be averaged, the density maximises the evidence lower bound. Its
natural gradient is a regression of the log target on a quadratic (Salimans and Knowles, 2013),
which noise in the likelihood does not bias. Where simulations hit or miss, that bound is minus
infinity, so the divergence is taken the other way round, which matches moments.
"""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from skcbp.core.checkpoints.checkpoint import State
from skcbp.core.stats.least_squares import least_squares
from skcbp.core.stats.weights import (
    effective_size,
    largest_power,
    normalize_log_weights,
    regular_cholesky,
    weighted_moments,
    weighted_quantile,
)
from skcbp.core.typing import Floats
from skcbp.engines.importance import Rounds
from skcbp.engines.mixture import StudentMixture
from skcbp.exceptions import PosteriorWarning
from skcbp.samplers.likelihood.importance import draw_rounds
from skcbp.samplers.likelihood.run import Run, Stage
from skcbp.samplers.likelihood.target import Likelihood

_N_OUTPUT = 10_000  # draws of the fitted density, which leave an error of 0.01 sds
_MAX_STEPS, _STEP_SIZE, _SETTLED = 40, 0.5, 1e-3  # Half steps do not overshoot a skewed target.
_ROWS_PER_TERM = 3  # effective ones, below which the regression is mostly noise
_PILOT_SHARE = 0.3  # stays with the pilot's mixture, so that the check sees other modes
_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_MAX_GAP = 0.25  # posterior sds between quantiles, beyond their Monte Carlo error
_MIN_ESS = 50  # of the importance weights; fewer cannot show such a gap


def sample_by_variational(
    run: Run, likelihood: Likelihood, pilot: State, n_draws: int | None
) -> tuple[Floats, Floats, dict[str, Any]]:
    """Return draws of the fitted density, equal weights, and fitted attributes."""
    rounds = draw_rounds(run, likelihood, pilot, n_draws, partial(_refitted, likelihood))
    mean, factor = _fit_normal(likelihood, rounds)
    noise = run.rng(Stage.SAMPLING).standard_normal((_N_OUTPUT, len(mean)))
    params, log_prior = run.space.locate(mean + noise @ factor.T)
    params = params[log_prior > -np.inf]
    gap = _check(run, likelihood, rounds, params)
    return params, np.ones(len(params)), {"variational_gap_": gap}


def _refitted(likelihood: Likelihood, rounds: Rounds, rng: np.random.Generator) -> Rounds:
    first = rounds.proposals[0]
    if sum(map(len, rounds.tables)) < 10 * (len(first.target.chart) + 1):
        return rounds  # too few to give a shape
    mean, factor = _fit_normal(likelihood, rounds)
    mixture = StudentMixture(np.ones(1), mean[None], factor[None])
    if first.mixture is None:
        return rounds.switch_to(replace(first, mixture=mixture, prior_share=_PILOT_SHARE))
    return rounds.switch_to(replace(first, mixture=mixture.blend(first.mixture, _PILOT_SHARE)))


def _fit_normal(likelihood: Likelihood, rounds: Rounds) -> tuple[Floats, Floats]:
    """The mean, and a factor of the covariance."""
    points, log_weights = rounds.weighted()
    n, d = points.shape
    power = largest_power(log_weights, min(5 * d + 5, n / 2))  # lest one draw be the start
    mean, covariance = weighted_moments(points, normalize_log_weights(power * log_weights))
    factor = regular_cholesky(covariance)
    if likelihood.hit_rate < 1:
        return mean, factor
    log_target = np.concatenate(rounds.tables)[:, -1]
    log_proposal = log_target - log_weights
    for _ in range(_MAX_STEPS):
        white = (points - mean) @ np.linalg.inv(factor).T
        weights = normalize_log_weights(-np.sum(white**2, axis=1) / 2 - log_proposal)
        if effective_size(weights) < _ROWS_PER_TERM * (d + 1) * (d + 2) / 2:
            break
        gradient, curvature = _quadratic_fit(white, log_target, weights)
        # The regression holds only where the weights lie, which limits the step.
        values, vectors = np.linalg.eigh(curvature)
        precisions = 1 + _STEP_SIZE * (np.clip(values, 0, 8) - 1)
        move = np.clip(_STEP_SIZE * (gradient @ vectors) / precisions, -1, 1)
        mean, factor = mean + factor @ vectors @ move, factor @ vectors / np.sqrt(precisions)
        if max(np.abs(move).max(), np.abs(precisions - 1).max()) < _SETTLED:
            break
    return mean, regular_cholesky(factor @ factor.T)


def _quadratic_fit(points: Floats, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The gradient at zero and minus the Hessian, by weighted least squares."""
    d = points.shape[1]
    first, second = np.triu_indices(d)
    design = np.column_stack([np.ones(len(points)), points, points[:, first] * points[:, second]])
    terms = least_squares(design, values - weights @ values, weights)
    upper = np.zeros((d, d))
    upper[first, second] = terms[d + 1 :]
    return terms[1 : d + 1], -(upper + upper.T)


def _check(run: Run, likelihood: Likelihood, rounds: Rounds, params: Floats) -> float:
    """Compare quantiles with those of the importance-weighted draws; return the largest gap."""
    points, log_weights = rounds.weighted()
    weights = normalize_log_weights(log_weights)
    support, ess, gaps = run.prior.support, effective_size(weights), []
    # The round trip puts discrete values at the centres of their cells.
    rounded = support.to_free(support.from_free(points))
    for fitted, drawn in zip(support.to_free(params).T, rounded.T, strict=True):
        spread = np.sqrt(weights @ (drawn - weights @ drawn) ** 2) or 1.0
        quantiles = weighted_quantile(drawn, weights, _LEVELS)
        gaps.append(np.abs(np.quantile(fitted, _LEVELS) - quantiles) / spread)
    gap_of = np.max(gaps, axis=1)
    name, gap = run.prior.names[support.free_columns[np.argmax(gap_of)]], float(gap_of.max())
    if ess < _MIN_ESS:
        message = (
            "The variational density cannot be checked, since the importance weights collapsed to "
            f"an effective size of {ess:.0f}. Raise max_simulations or n_draws. {likelihood.remedy}"
        )
    elif gap > _MAX_GAP + 4 / np.sqrt(ess):  # A 5% quantile has a standard error of 2 / √ess.
        message = (
            f"A normal density does not fit this posterior: a quantile of {name} is {gap:.1f} "
            "standard deviations from that of the weighted draws. Use sampler='pmc'."
        )
    else:
        return gap
    warnings.warn(message, PosteriorWarning, stacklevel=2)
    return gap

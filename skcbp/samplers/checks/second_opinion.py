"""Check an adjusted posterior against one from the same simulations, regressed the other way.

The adjustment takes the parameters' residuals to keep their shape as the summaries change. A
synthetic likelihood (Wood, 2010) takes the summaries' residuals to keep theirs as the parameters
change. The first fails for a skewed posterior, and the second for skewed summaries. With few
simulations neither can be tested close to the observation, but they seldom fail alike.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from skcbp.core.stats.least_squares import least_squares, projection
from skcbp.core.stats.weights import effective_size, normalize_log_weights, weighted_moments
from skcbp.core.typing import Floats, Mask
from skcbp.samplers.checks.self_checks import SMALL_BUDGET, Check
from skcbp.summaries.automatic import Offsets

_FREEDOM = 12.0  # of the residuals' Student law, so that a stray row does not set the fit
_ROWS_PER_TERM, _ROWS_PER_VARIANCE_TERM = 12, 25
_PRICE = 3.0  # of a term, in deviance: between AIC's and BIC's
_MAX_TERMS = 170  # The 500 of a quadratic in 30 parameters took two minutes.
_SOFT_BOUND = 3.0  # sds, beyond which the powers of a parameter level off
_SCORING_STEPS = 4
_LEAST_ESS = 50  # Below it, the second opinion is the noisier one.


@dataclass(frozen=True)
class SecondOpinion:
    """Simulated parameters, weighted by a synthetic likelihood of the observed summaries."""

    params: Floats
    weights: Floats

    @classmethod
    def fit(
        cls, params: Floats, free: Floats, offsets: Floats, log_ratios: Floats, is_near: Mask
    ) -> Self | None:
        """None if too few rows count.

        Parameters
        ----------
        params, free : ndarray of shape (n, d)
            As they are, and unbounded.
        offsets : ndarray of shape (n, k)
            The summaries less the observed ones.
        log_ratios : ndarray of shape (n,)
            Of the prior over the proposals.
        is_near : ndarray of shape (n,)
            The rows whose summaries are near. Those with parameters like theirs are used.
        """
        white = Offsets.of(free, is_near)
        rows = white.distances <= np.quantile(white.distances[is_near], 0.99)
        inputs, distances = white.values[rows], white.distances[rows]
        if not inputs.size or len(inputs) < _ROWS_PER_VARIANCE_TERM * (inputs.shape[1] + 1):
            return None
        kernel = 1 / (1 + (distances / (np.quantile(distances, 0.93) + 1e-9)) ** 4)
        with np.errstate(all="ignore"):
            logs = _log_likelihood(inputs, offsets[rows], kernel) + log_ratios[rows]
        if not np.isfinite(logs.max()):
            return None
        weights = normalize_log_weights(logs)
        return cls(params[rows], weights) if effective_size(weights) >= _LEAST_ESS else None

    def checks(self, params: Floats, weights: Floats) -> list[Check]:
        """How far these weighted draws are from it, in location and in spread."""
        (mean, sd), (own_mean, own_sd) = (
            _moments(params, weights),
            _moments(self.params, self.weights),
        )
        varies = (sd > 0) & (own_sd > 0)
        shift = float(np.max(np.abs(mean - own_mean)[varies] / sd[varies], initial=0))
        factor = float(np.exp(np.max(np.abs(np.log(sd[varies] / own_sd[varies])), initial=0)))
        other = "a synthetic likelihood from the same simulations"
        causes = (
            f"{other} puts a mean {shift:.2g} sds away",
            f"{other} changes an sd by a factor of {factor:.2g}",
        )
        return [
            Check("second_mean", shift, 1.0, SMALL_BUDGET, causes[0]),
            Check("second_spread", factor, 1.8, SMALL_BUDGET, causes[1]),
        ]


def _moments(params: Floats, weights: Floats) -> tuple[Floats, Floats]:
    mean, covariance = weighted_moments(params, weights)
    return mean, np.sqrt(np.diag(covariance))


def _log_likelihood(inputs: Floats, offsets: Floats, kernel: Floats) -> Floats:
    """Of zero offsets, at each row's parameters: one summary after another, given those before."""
    (n, d), bounded = inputs.shape, np.tanh(inputs / _SOFT_BOUND)
    powers = _powers(bounded, 4 if d <= 2 else 3, min(n / _ROWS_PER_TERM, _MAX_TERMS))
    means = [np.column_stack([np.ones(n), inputs, terms[:, d + 1 :]]) for terms in powers[1:]]
    variances = [terms for terms in powers[:3] if terms.shape[1] <= n / _ROWS_PER_VARIANCE_TERM]
    logs, earlier, earlier_observed = np.zeros(n), inputs[:, :0], inputs[:, :0]
    for values in offsets.T[np.ptp(offsets, axis=0) > 0]:
        designs, weights = [np.hstack([terms, earlier]) for terms in means], kernel
        for _ in range(2):  # The second time, rows count by their precision.
            design, slopes = _best_mean(designs, values, weights, kernel.sum())
            residuals = values - design @ slopes
            log_variance = _best_log_variance(variances, residuals, kernel)
            weights = kernel / (_FREEDOM * np.exp(log_variance) + residuals**2)
            weights /= weights.mean()
        slopes = least_squares(design, values, weights)
        residuals, n_terms = values - design @ slopes, design.shape[1] - earlier.shape[1]
        observed = -np.hstack([design[:, :n_terms], earlier_observed]) @ slopes
        logs -= _deviance(observed, log_variance) / 2
        earlier = np.column_stack([earlier, residuals])
        earlier_observed = np.column_stack([earlier_observed, observed])
    return logs


def _powers(values: Floats, degree: int, most_terms: float) -> list[Floats]:
    """The polynomial designs of degree 0, 1, and further up to ``degree`` as far as allowed."""
    columns, designs = [np.ones(len(values))], [np.ones((len(values), 1))]
    for k in range(1, degree + 1):
        factors = list(combinations_with_replacement(range(values.shape[1]), k))
        if k > 1 and len(columns) + len(factors) > most_terms:
            break
        columns += [values[:, own].prod(axis=1) for own in factors]
        designs.append(np.column_stack(columns))
    return designs


def _best_mean(
    designs: list[Floats], values: Floats, weights: Floats, n: float
) -> tuple[Floats, Floats]:
    fits = [(design, least_squares(design, values, weights)) for design in designs]
    risks = [n * np.log(weights @ (values - x @ b) ** 2) + _PRICE * len(b) for x, b in fits]
    return fits[int(np.argmin(risks))]


def _best_log_variance(designs: list[Floats], residuals: Floats, kernel: Floats) -> Floats:
    """By Fisher scoring, each design starting from the fit of the one before."""
    log_variance, fits = np.full(len(kernel), 2 * np.log(np.abs(residuals).mean() + 1e-100)), []
    for design in designs:
        hat = projection(design, kernel)
        for _ in range(_SCORING_STEPS):
            squares = residuals**2 * np.exp(-log_variance)
            score = ((_FREEDOM + 1) * squares / (_FREEDOM + squares) - 1) * (1 + 3 / _FREEDOM)
            log_variance = design @ (hat @ (log_variance + np.minimum(score, 5)))
        fits.append((kernel @ _deviance(residuals, log_variance) + _PRICE * len(hat), log_variance))
    return min(fits, key=lambda fit: fit[0])[1]


def _deviance(residuals: Floats, log_variance: Floats) -> Floats:
    return log_variance + (_FREEDOM + 1) * np.log1p(residuals**2 * np.exp(-log_variance) / _FREEDOM)

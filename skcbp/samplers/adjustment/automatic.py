"""Choose an adjustment from the accepted simulations alone.

Each candidate is a density of the parameters given the summaries, scored by its penalised
log-likelihood. One regression suits a single mode. Across several it would smear them, and a
mixture of regressions, in which each mode moves by its own slopes, then scores better.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from skcbp.core.stats.mixture import NATS_PER_PARAMETER, fit_mixture
from skcbp.core.stats.weights import effective_size
from skcbp.core.typing import Floats
from skcbp.samplers.adjustment.regression import local_linear, rescaled

_ROWS_PER_TERM = 5
_SCORING_STEPS = 6
_MAX_EM_STEPS = 40
_SCREENED_ROWS = 1_500


@dataclass(frozen=True)
class Adjustment:
    """Adjusted draws. The score is their mean log density plus ``offset``."""

    name: str
    draws: Floats
    offset: float


def best_regression(
    offsets: Floats, targets: Floats, weights: Floats, heteroscedastic: bool | str, may_skip: bool
) -> Adjustment:
    """The best single regression for each parameter, or none if ``may_skip``."""
    ess, k = effective_size(weights), offsets.shape[1]
    if not k or ess < 2 * (k + 2):
        return Adjustment("none", targets, 0.0)
    designs = {"linear": offsets}
    if ess >= _ROWS_PER_TERM * k * (k + 3) / 2:
        first, second = np.triu_indices(k)
        designs["quadratic"] = np.hstack([offsets, offsets[:, first] * offsets[:, second]])
    columns = [
        _best_for(column[:, None], designs, weights, heteroscedastic, may_skip)
        for column in targets.T
    ]
    return Adjustment(
        ", ".join(dict.fromkeys(column.name for column in columns)),
        np.hstack([column.draws for column in columns]),
        sum(column.offset for column in columns),
    )


def mixture_if_better(
    single: Adjustment, offsets: Floats, targets: Floats, weights: Floats, rng: np.random.Generator
) -> Adjustment:
    """A mixture of linear regressions where it beats ``single``."""
    if not offsets.shape[1]:
        return single
    # A mixture that loses on a part of many rows would gain little on all, and they are slow.
    for step in sorted({max(len(targets) // _SCREENED_ROWS, 1), 1}, reverse=True):
        fit = partial(fit_mixture, weights=weights[::step], rng=rng, max_iter=_MAX_EM_STEPS)
        experts = fit(targets[::step], covariates=offsets[::step])
        if len(experts.shares) == 1:
            return single
        if fit(single.draws[::step]).score + single.offset >= experts.score:
            return single
    components = experts.draw_components(np.arange(len(targets)), rng)
    draws = targets - np.einsum("nk,nkd->nd", offsets, experts.coefficients[components, 1:])
    for component in np.unique(components):
        own = components == component
        if (ess := effective_size(weights[own])) > 2 * (offsets.shape[1] + 2):
            mean = np.average(draws[own], axis=0, weights=weights[own])
            draws[own] = mean + _inflation(ess, offsets.shape[1]) * (draws[own] - mean)
    return Adjustment("mixture", draws, 0.0)


def _inflation(ess: float, n_terms: int) -> float:
    """Fitting shrinks the residuals, and leaves the prediction uncertain."""
    return float(np.sqrt((ess + 1) / (ess - n_terms - 1)))


def _best_for(
    target: Floats,
    designs: dict[str, Floats],
    weights: Floats,
    heteroscedastic: bool | str,
    may_skip: bool,
) -> Adjustment:
    """The best adjustment of one parameter under normal residuals."""
    offsets, ess = designs["linear"], effective_size(weights)
    price = NATS_PER_PARAMETER / ess
    candidates = [Adjustment("none", target, 0.0 if may_skip else -np.inf)]
    for name, design in designs.items():
        fitted, at_origin = local_linear(design, target, weights)
        n_terms = design.shape[1]
        residuals = target - fitted
        inflation = _inflation(ess, n_terms)
        offset = np.log(inflation) - price * n_terms
        if heteroscedastic is not True:
            candidates.append(Adjustment(name, at_origin + inflation * residuals, offset))
        if heteroscedastic is not False and np.any(residuals):
            ratio = _log_variance_ratio(offsets, residuals, weights)
            fitted, at_origin = local_linear(design, target, _precise(weights, ratio))
            candidates.append(
                Adjustment(
                    f"{name} heteroscedastic",
                    at_origin + inflation * rescaled(target - fitted, ratio),
                    offset - float(weights @ ratio[:, 0]) / 2 - price * offsets.shape[1],
                )
            )

    def score(candidate: Adjustment) -> float:
        draws = candidate.draws[:, 0]
        variance = weights @ (draws - weights @ draws) ** 2
        return candidate.offset - float(np.log(variance + 1e-300)) / 2

    return max(candidates, key=score)


def _log_variance_ratio(offsets: Floats, residuals: Floats, weights: Floats) -> Floats:
    """Each row's log variance less that at the origin, by Fisher scoring of a log-linear model.

    Regressing the log of squared residuals would be two and a half times as noisy.
    """
    squares = residuals**2 / (weights @ residuals**2)
    log_variance, at_origin = np.zeros_like(squares), np.zeros(1)
    for _ in range(_SCORING_STEPS):
        step = np.minimum(squares * np.exp(-np.clip(log_variance, -30, 30)), 10) - 1
        log_variance, at_origin = local_linear(offsets, log_variance + step, weights)
    return np.clip(log_variance - at_origin, -6, 6)


def _precise(weights: Floats, log_variance_ratio: Floats) -> Floats:
    precise = weights * np.exp(-log_variance_ratio[:, 0])
    return precise / precise.sum()

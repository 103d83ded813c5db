"""Check that a `Prior` subclass draws from the density that it reports.

A Metropolis chain that starts from a draw of its own target is reversible, so its first and last
states are exchangeable (Besag and Clifford, 1989). Sign tests of that need no normalising constant.
"""

from collections.abc import Callable

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit

from skcbp.core.priors.prior import Prior
from skcbp.core.seeds import stream
from skcbp.core.stats.weights import regular_cholesky
from skcbp.core.typing import Floats

_N_CHAINS = 2_000  # a sign test then sees a share of about 56% in place of a half
_N_STEPS = 12
_FALSE_ALARM_RATE = 1e-7  # since an alarm refuses the prior
_MAX_PAIRED_COLUMNS = 12  # Products of pairs grow as the square.
_LEAST_LOG_MASS = 0.15  # A smaller one may be the error of the estimate, and is harmless.
_REMEDY = (
    "Override both sample and logpdf so that they describe one distribution, or state a "
    "condition such as a > b as Prior(..., constraint=lambda p: p['a'] > p['b'])."
)


def check_prior(prior: Prior) -> None:
    """Raise if ``sample`` and ``logpdf`` describe different distributions."""
    log_total_mass(prior)


def log_total_mass(prior: Prior) -> float:
    """What to subtract from ``logpdf`` so that it integrates to one. It checks the prior, once."""
    kind = type(prior)
    if not isinstance(prior, Prior) or (kind.sample, kind.logpdf) == (Prior.sample, Prior.logpdf):
        return 0.0
    if "_log_total_mass" not in vars(prior):
        with np.errstate(all="ignore"):
            vars(prior)["_log_total_mass"] = _examine(prior, stream(0, 2))
    return vars(prior)["_log_total_mass"]


def _examine(prior: Prior, rng: np.random.Generator) -> float:
    support, mismatch = prior.support, f"sample and logpdf of {type(prior).__name__} disagree"

    def log_target(points: Floats) -> Floats:
        params = support.from_free(points)
        inside = support.contains(params)
        logs = np.full(len(points), -np.inf)
        logs[inside] = prior.logpdf(params[inside]) + support.log_jacobian(points[inside])
        return np.where(np.isnan(logs), -np.inf, logs)

    draws = np.asarray(prior.sample(2 * _N_CHAINS, rng), dtype=float)
    if draws.shape != (2 * _N_CHAINS, len(prior.names)):
        raise ValueError(
            f"sample of {type(prior).__name__} gave shape {draws.shape} for {2 * _N_CHAINS} draws; "
            f"expected one row each, with the columns {prior.names}."
        )
    if (outside := ~support.contains(draws)).any():
        raise ValueError(
            f"sample of {type(prior).__name__} draws {draws[outside][0].tolist()}, outside the "
            "distributions given to Prior.__init__, which bound it. Widen those."
        )
    if (impossible := ~(np.asarray(prior.logpdf(draws)) > -np.inf)).any():
        raise ValueError(
            f"{mismatch}: logpdf rules out {impossible.mean():.0%} of the draws, such as "
            f"{draws[impossible][0].tolist()}. {_REMEDY}"
        )
    # The steps are tuned on draws of their own, which keeps the test exact.
    tuning, first = np.split(support.to_free(rng.permutation(draws), rng), 2)
    centre, scale = np.median(tuning, axis=0), stats.iqr(tuning, axis=0) / 1.349 + 1e-300
    standard = np.clip((tuning - centre) / scale, -4, 4)
    factor = scale[:, None] * regular_cholesky(np.atleast_2d(np.cov(standard.T)))
    last = _walk(log_target, first, (factor, np.diag(scale)), rng)
    before, after = (
        np.column_stack([_features((points - centre) / scale), log_target(points)])
        for points in (first, last)
    )
    rises, falls = (after > before).sum(axis=0), (after < before).sum(axis=0)
    p_values = 2 * stats.binom.cdf(np.minimum(rises, falls), rises + falls, 0.5)
    if p_values.min() * p_values.size < _FALSE_ALARM_RATE:
        raise ValueError(
            f"{mismatch}: the draws are not distributed as logpdf says "
            f"(p = {max(p_values.min(), 1e-300):.0e}). {_REMEDY}"
        )
    log_mass = _bridge(log_target, first, centre, factor, rng)
    return log_mass if abs(log_mass) > _LEAST_LOG_MASS else 0.0


def _walk(
    log_target: Callable[[Floats], Floats],
    points: Floats,
    factors: tuple[Floats, ...],
    rng: np.random.Generator,
) -> Floats:
    """Random-walk steps, each with a factor chosen at random so that the chain is reversible."""
    (n, d), logs = points.shape, log_target(points)
    for _ in range(_N_STEPS):
        noise = 2 / np.sqrt(d) * rng.standard_normal((n, d))
        steps = np.array([noise @ factor.T for factor in factors])
        proposals = points + steps[rng.integers(len(factors), size=n), np.arange(n)]
        proposed = log_target(proposals)
        accepted = -rng.exponential(size=n) < proposed - logs
        points = np.where(accepted[:, None], proposals, points)
        logs = np.where(accepted, proposed, logs)
    return points


def _features(standard: Floats) -> Floats:
    """Location, spread and dependence."""
    i, j = np.triu_indices(min(standard.shape[1], _MAX_PAIRED_COLUMNS), 1)
    left, right = standard[:, i], standard[:, j]
    return np.column_stack([standard, np.abs(standard), left * right, left - right, left + right])


def _bridge(
    log_target: Callable[[Floats], Floats],
    draws: Floats,
    centre: Floats,
    factor: Floats,
    rng: np.random.Generator,
) -> float:
    """The log of the target's integral, by bridge sampling (Meng and Wong, 1996)."""
    white = rng.standard_normal(draws.shape)
    log_volume = np.log(np.sqrt(2 * np.pi) * np.diag(factor)).sum()
    white = np.vstack([np.linalg.solve(factor, (draws - centre).T).T, white])
    ratios = log_target(centre + white @ factor.T) + np.square(white).sum(axis=1) / 2 + log_volume
    finite = ratios[np.isfinite(ratios)]
    ends = finite.min() - 50, finite.max() + 50

    def surplus(log_mass: float) -> float:
        return float(expit(ratios - log_mass).sum()) - len(draws)

    return brentq(surplus, *ends) if surplus(ends[0]) > 0 > surplus(ends[1]) else 0.0

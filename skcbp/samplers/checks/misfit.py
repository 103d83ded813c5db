"""Self-checks of whether the model can make data like the observed ones."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtri

from skcbp.core.priors.prior import Prior
from skcbp.core.stats.columns import Standardizer
from skcbp.core.stats.weights import regular_cholesky, weighted_moments
from skcbp.core.typing import Floats, Indices
from skcbp.core.workers.batches import one_blas_thread
from skcbp.samplers.checks.self_checks import MANY_SUMMARIES, MISFIT, Check
from skcbp.summaries.automatic import Bank, Candidates, Family, evaluate

SURPRISE = 3.0  # -log10 of the chance that a right model is doubted
# Many features are alike, so allowing for their number is cautious: 1 of 2,300 fits went beyond.
_FEATURE_SURPRISE = 2.2
_PRIOR_SURPRISE = 4.0
_PRIOR_DRAWS = 2_000
_LEAST_ROWS, _MAX_ROWS = 30, 2_000
_TAIL_SHARE, _LEAST_TAIL = 0.05, 15
_LEAST_SCALE = 0.1  # of a tail, in sds or nats; a normal's is 0.4
_FEW_SUMMARIES = 6  # In so few dimensions, a right model always comes close.


def surprise(values: Floats, own: Floats) -> Floats:
    """For each column, -log10 of the chance of a row as high as ``own``; 0 if there is one.

    The tail is extrapolated as an exponential, with the uncertainty of its scale.
    """
    n = len(values)
    m = min(max(int(_TAIL_SHARE * n), _LEAST_TAIL), n - 1)
    ordered = np.sort(values.T.copy(), axis=1)
    start, highest = ordered[:, -m - 1], ordered[:, -1]
    scale = ordered[:, -m:].mean(axis=1) - start
    # The next value of a discrete feature is no surprise, however many rows tie.
    gaps = np.diff(ordered, axis=1)
    step = np.where(gaps > 1e-9, gaps, np.inf).min(axis=1)  # infinite for a constant
    scale = np.maximum.reduce([scale, step / 2, (highest - start) / (2 * np.log(m))])
    scale = np.maximum(scale, _LEAST_SCALE)
    logs = np.log10(n / m) + m * np.log10(1 + np.maximum(own - start, 0) / (m * scale))
    return np.where(own > highest, logs, 0.0)


def most_surprising(values: Floats, own: Floats) -> tuple[float, int]:
    """The `surprise` of the column in which ``own`` is farthest out, allowing for their number."""
    if len(values) < _LEAST_ROWS or not values.size:
        return 0.0, 0
    scaler = Standardizer.fit(values)
    z, own = scaler(values), scaler(own[None])[0]
    beyond = np.flatnonzero((own > z.max(axis=0)) | (own < z.min(axis=0)))
    if not beyond.size:
        return 0.0, 0
    sides = np.sign(own[beyond] - z[0, beyond])
    surprises = surprise(z[:, beyond] * sides, own[beyond] * sides)
    return max(float(surprises.max() - np.log10(2 * len(own))), 0.0), int(
        beyond[surprises.argmax()]
    )


def outlying(candidates: Candidates, observed: Floats) -> Check:
    """Whether some feature of the observation lies beyond those of the simulations near it."""
    return _outlying(candidates.families, candidates.owners, candidates.values, observed)


def outlying_features(bank: Bank, features: Floats, observed: Floats) -> Check:
    """`outlying`, for the bank's features alone."""
    owners = np.repeat(np.arange(len(bank.widths)), bank.widths)
    return _outlying(bank.families, owners, features, observed)


def _outlying(
    families: Sequence[Family], owners: Indices, values: Floats, observed: Floats
) -> Check:
    value, column = most_surprising(values, evaluate(families, observed[None])[0])
    cause = ""
    if value:
        words = families[owners[column]].description
        cause = f"none of the {len(values):,} nearest simulations is like it in {words}"
    return Check("outlying", value, _FEATURE_SURPRISE, MISFIT, cause)


def prior_conflict(prior: Prior, draws: Floats, rng: np.random.Generator) -> Check:
    """Whether most posterior ``draws`` lie where the prior has next to no mass."""
    reference = -prior.logpdf(prior.sample(_PRIOR_DRAWS, rng))
    own = np.quantile(np.minimum(-prior.logpdf(draws), 1e300), 0.25)
    value = float(surprise(np.clip(reference, -1e3, 1e3)[:, None], np.array([own]))[0])
    cause = "only parameters far out in the prior's tail come near it"
    return Check("prior_conflict", value, _PRIOR_SURPRISE, MISFIT, cause)


def outlying_among(data: Floats, params: Floats, observed: Floats) -> Check:
    """`outlying`, for data sets (n, p) and their parameters."""
    rows = slice(None, None, -(-len(data) // _MAX_ROWS))
    data, params = data[rows], params[rows]
    with one_blas_thread():
        bank = Bank.fit(data, params, observed)
        return outlying(
            Candidates.fit(bank, data, bank(data), params, np.arange(len(data))), observed
        )


def stalled(
    summaries: Floats, target: Floats, distances: Floats, reference: tuple[Floats, Floats] | None
) -> Check:
    """Whether no simulation came close, and the accepted ones lie to one side of the data.

    With many summaries that also happens to a right model, since the nearest rows are those with
    the least noise. The ``reference`` summaries and parameters, from the prior, tell which it is.
    """
    (n, k), nearest = summaries.shape, distances.min()
    if n < 2 * k + 10 or nearest <= 0.5 * distances.max():
        return Check("stalled", 0.0, 1.0, MISFIT, "")
    offsets = summaries - target
    largest = np.abs(offsets).max(axis=0)
    mean, covariance = weighted_moments(offsets / np.where(largest > 0, largest, 1), np.ones(n))
    covariance += 1e-12 * np.eye(k)
    gap = solve_triangular(regular_cholesky(covariance), mean, lower=True)
    value = float(gap @ gap / (chdtri(k, 1e-6) * n / (n - k)))
    cause = (
        f"the tolerance stalled, with the nearest simulation at distance {nearest:.3g}, and "
        f"summary {int(np.argmax(mean**2 / np.diag(covariance)))} is missed most"
    )
    may_be_right = value > 1 and k > _FEW_SUMMARIES and np.ptp(offsets, axis=0).all()
    if may_be_right and reference is not None and outlying_among(*reference, target).passed:
        return Check("stalled", value, 1.0, MANY_SUMMARIES, cause)
    return Check("stalled", value, 1.0, MISFIT, cause)

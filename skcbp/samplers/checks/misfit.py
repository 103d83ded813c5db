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
from skcbp.summaries.automatic import Candidates, Family, FeatureBank, evaluate

SURPRISE = 3.0  # -log10 of the chance that a right model is doubted
# Many features are alike, so allowing for their number is cautious: 1 of 2,300 fits went beyond.
_FEATURE_SURPRISE = 2.2
_ORDER_SURPRISE, _LEAST_ORDERED = 2.7, 8  # A right model is doubted once in 500.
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


def outlying_features(bank: FeatureBank, features: Floats, observed: Floats) -> Check:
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


def unlike_in_order(data: Floats, observed: Floats) -> Check:
    """Whether the observation drifts or clusters along its columns, as no near simulation does.

    Features are found from simulations, so none of them looks for an order that the model lacks.
    """
    value, cause = 0.0, ""
    if len(data) >= _LEAST_ROWS and data.shape[1] >= _LEAST_ORDERED:
        z = Standardizer.fit(data, 3.0)(np.vstack([data, observed]))
        levels, sizes = _unit_rows(z), _unit_rows(np.abs(z))
        waves = np.cos(np.outer(np.arange(0.5, z.shape[1]), [1, 2]) * np.pi / z.shape[1])
        serial = np.einsum("nj,nj->n", levels[:, 1:], levels[:, :-1])
        statistics = np.column_stack([levels @ waves, sizes @ waves[:, 0], serial])
        # Each is about normal, so its square has the exponential tail that `surprise` assumes.
        squares = Standardizer.fit(statistics[:-1], np.inf)(statistics) ** 2
        surprises = surprise(squares[:-1], squares[-1])
        value = max(float(surprises.max() - np.log10(len(surprises))), 0.0)
        pattern = ("a trend", "a hump", "a trend in spread", "an autocorrelation")[
            surprises.argmax()
        ]
        cause = f"it has {pattern} unlike any of the {len(data):,} nearest simulations"
    return Check("order", value, _ORDER_SURPRISE, MISFIT, cause)


def _unit_rows(values: Floats) -> Floats:
    deviations = values - values.mean(axis=1, keepdims=True)
    return deviations / (np.linalg.norm(deviations, axis=1, keepdims=True) + 1e-300)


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
        bank = FeatureBank.fit(data, params, observed)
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

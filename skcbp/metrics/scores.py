"""How well a list of posteriors describes the parameters behind their data sets."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from skcbp.core.checks import check_number
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import stream
from skcbp.core.stats.weights import systematic_resample
from skcbp.core.typing import Floats

Posteriors: TypeAlias = Posterior | Sequence[Posterior]

_MAX_PAIRED_DRAWS = 2_000  # their matrix of distances takes 32 MB


def amse(
    y_true: ArrayLike,
    posteriors: Posteriors,
    *,
    scale: ArrayLike = 1.0,
    multioutput: str | ArrayLike = "uniform_average",
) -> Any:
    """Mean squared distance of the draws from the truth, averaged over data sets.

    It is squared bias plus posterior variance, so it rewards a posterior that is too narrow.
    `crps` and `energy_score` do not.

    Parameters
    ----------
    y_true : array-like of shape (n_datasets, n_parameters) or (n_datasets,)
    posteriors : list of Posterior
    scale : float or array-like of shape (n_parameters,), default=1
        What each parameter is divided by, such as its prior standard deviation.
    multioutput : "uniform_average", "raw_values" or array-like of shape (n_parameters,)
        Average the parameters, return one value for each, or weight them.

    Examples
    --------
    >>> amse([0.0], [Posterior([1.0, 2.0], weights=[3, 1])])
    1.75
    """
    values = _mean_over_datasets(lambda errors, w: w @ errors**2, y_true, posteriors, scale)
    return _combine(values, multioutput)


def crps(
    y_true: ArrayLike,
    posteriors: Posteriors,
    *,
    scale: ArrayLike = 1.0,
    multioutput: str | ArrayLike = "uniform_average",
) -> Any:
    """Continuous ranked probability score of each marginal: E|θ − y| − ½ E|θ − θ'|.

    Its expectation is least for the true marginals. The arguments are those of `amse`.
    """
    return _combine(_mean_over_datasets(_marginal_crps, y_true, posteriors, scale), multioutput)


def energy_score(y_true: ArrayLike, posteriors: Posteriors, *, scale: ArrayLike = 1.0) -> float:
    """The joint form of `crps`, with Euclidean norms, which also sees dependence.

    Above 2,000 draws, the distance between draws is estimated on a seeded resample.
    """
    return float(_mean_over_datasets(_energy, y_true, posteriors, scale))


def interval_coverage(
    y_true: ArrayLike,
    posteriors: Posteriors,
    *,
    prob: float = 0.95,
    multioutput: str | ArrayLike = "uniform_average",
) -> Any:
    """The share of data sets whose ``prob`` HDI holds the truth. It should be near ``prob``."""
    prob = check_number(prob, "prob", 0, 1)
    hits = []
    for truth, posterior in _pairs(y_true, posteriors):
        low, high = np.transpose([posterior.hdi(name, prob) for name in posterior.names])
        hits.append((low <= truth) & (truth <= high))
    return _combine(np.mean(hits, axis=0), multioutput)


def coverage_error(
    y_true: ArrayLike,
    posteriors: Posteriors,
    *,
    prob: float = 0.95,
    multioutput: str | ArrayLike = "uniform_average",
) -> Any:
    """How far each parameter's `interval_coverage` is from ``prob``, in either direction."""
    coverage = interval_coverage(y_true, posteriors, prob=prob, multioutput="raw_values")
    return _combine(np.abs(coverage - prob), multioutput)


def _marginal_crps(errors: Floats, weights: Floats) -> Floats:
    order = np.argsort(errors, axis=0)
    below = np.cumsum(weights[order], axis=0)[:-1]
    gaps = np.diff(np.take_along_axis(errors, order, axis=0), axis=0)
    return weights @ np.abs(errors) - (below * (1 - below) * gaps).sum(axis=0)


def _energy(errors: Floats, weights: Floats) -> Floats:
    if errors.shape[1] == 1:
        return _marginal_crps(errors, weights)[0]
    accuracy = weights @ np.linalg.norm(errors, axis=1)
    if len(errors) <= _MAX_PAIRED_DRAWS:
        return accuracy - weights @ cdist(errors, errors) @ weights / 2
    rng = stream(0)
    orders = (rng.permutation(len(errors)) for _ in range(2))
    left, right = (o[systematic_resample(weights[o], _MAX_PAIRED_DRAWS, rng)] for o in orders)
    spread = cdist(errors[left], errors[right]).mean()
    # The mean radius is known exactly, and corrects most of the resample's error.
    radii = np.linalg.norm(errors - weights @ errors, axis=1)
    if (resampled := radii[np.r_[left, right]].mean()) > 0:
        spread *= weights @ radii / resampled
    return accuracy - spread / 2


def _mean_over_datasets(
    score: Callable[[Floats, Floats], Floats],
    y_true: ArrayLike,
    posteriors: Posteriors,
    scale: ArrayLike,
) -> Floats:
    pairs, units = _pairs(y_true, posteriors), np.asarray(scale, dtype=float)
    if units.shape not in ((), pairs[0][0].shape) or not np.all(units > 0):
        raise ValueError(f"scale must be one positive number, or one per parameter; got {scale!r}.")
    return np.mean([score((p.samples - truth) / units, p.weights) for truth, p in pairs], axis=0)


def _pairs(y_true: ArrayLike, posteriors: Posteriors) -> list[tuple[Floats, Posterior]]:
    listed = [posteriors] if isinstance(posteriors, Posterior) else list(posteriors)
    if not listed or not all(isinstance(posterior, Posterior) for posterior in listed):
        raise TypeError(
            "The second argument must be a list of Posterior, as predict_posterior returns; "
            "the true parameters come first."
        )
    names = listed[0].names
    columns = list(getattr(y_true, "columns", []))
    truths = np.asarray(y_true, dtype=float)
    if set(columns) == set(names):
        truths = truths[:, [columns.index(name) for name in names]]
    shape = (len(listed), len(names))
    if truths.ndim < 2 and 1 in shape and truths.size == max(shape):
        truths = truths.reshape(shape)
    if truths.shape != shape or not np.isfinite(truths).all():
        raise ValueError(
            f"y_true must be finite and of shape {shape}, with a row for each posterior and the "
            f"columns {names}; got shape {truths.shape}."
        )
    return list(zip(truths, listed, strict=True))


def _combine(values: Floats, multioutput: str | ArrayLike) -> Any:
    if isinstance(multioutput, str):
        if multioutput in ("raw_values", "uniform_average"):
            return values if multioutput == "raw_values" else float(values.mean())
    elif np.shape(multioutput) == values.shape:
        return float(np.average(values, weights=np.asarray(multioutput, dtype=float)))
    raise ValueError(
        f"multioutput must be 'uniform_average', 'raw_values' or {values.size} weights; "
        f"got {multioutput!r}."
    )

"""Move accepted parameters to where they would be had their summaries been the observed ones.

Local-linear adjustment is that of Beaumont, Zhang and Balding (2002), and the heteroscedastic
correction that of Blum and François (2010). Throughout, ``offsets`` are standardised summaries
less the observed ones, so that the observation is the origin; ``weights`` sum to one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from skcbp.core.seeds import seeded_clone, stream
from skcbp.core.stats.least_squares import least_squares
from skcbp.core.stats.weights import systematic_resample
from skcbp.core.typing import Floats
from skcbp.samplers.matching.kernels import kernel_weights

# Maps (offsets, targets, weights) to the fitted values and the prediction at the origin.
Smoother = Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]

_COLLINEAR = 1e-6
_N_FOLDS = 5
_MAX_LOG_RESCALING = 3.0


def local_weights(sampler_weights: Floats, distances: Floats) -> Floats:
    """The sampler's weights times an Epanechnikov kernel as wide as the largest distance."""
    weights = sampler_weights * kernel_weights("epanechnikov", distances, distances.max())
    weights = weights if weights.any() else sampler_weights
    return weights / weights.sum()


def standardized_offsets(summaries: Floats, observed: Floats, weights: Floats) -> Floats:
    """Offsets in units of their spread, without the columns that are constant."""
    offsets = np.asfortranarray(summaries) - observed  # Reductions down short rows are slow.
    counted = offsets.T.compress(weights > 0, axis=1).T
    largest = np.abs(counted).max(axis=0)
    # A column that varies only by rounding error is constant too.
    varying = np.ptp(counted, axis=0) > 1e-13 * (largest + np.abs(observed))
    offsets = offsets[:, varying] / largest[varying]
    offsets = np.clip(offsets, -1e6, 1e6)  # Rows without weight may lie anywhere.
    return offsets / np.sqrt(weights @ (offsets - weights @ offsets) ** 2)


def decorrelated(offsets: Floats, weights: Floats) -> Floats:
    """Uncorrelated combinations of unit variance, without the collinear directions."""
    centred = (offsets - weights @ offsets) * np.sqrt(weights)[:, None]
    _, singular, directions = np.linalg.svd(centred, full_matrices=False)
    kept = singular > _COLLINEAR * singular.max(initial=1)
    return offsets @ (directions[kept].T / singular[kept])


def local_linear(offsets: Floats, targets: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Weighted least squares; the shortest solution where columns are collinear."""
    centre, mean = weights @ offsets, weights @ targets
    slopes = least_squares(offsets - centre, targets - mean, weights, _COLLINEAR)
    at_origin = mean - centre @ slopes
    return at_origin + offsets @ slopes, at_origin


def adjust(
    smoother: Smoother, offsets: Floats, targets: Floats, weights: Floats, heteroscedastic: bool
) -> Floats:
    """The prediction at the observation, plus each row's residual."""
    fitted, at_origin = smoother(offsets, targets, weights)
    residuals = targets - fitted
    if heteroscedastic:
        squares = residuals**2
        logs = np.log(squares + 1e-12 * (weights @ squares) + np.finfo(float).tiny)
        log_variance, log_variance_at_origin = local_linear(offsets, logs, weights)
        residuals = rescaled(residuals, log_variance - log_variance_at_origin)
    return at_origin + residuals


def rescaled(residuals: Floats, log_variance_ratio: Floats) -> Floats:
    """Residuals with the variance they would have at the observation."""
    log_factor = np.clip(-log_variance_ratio / 2, -_MAX_LOG_RESCALING, _MAX_LOG_RESCALING)
    return residuals * np.exp(log_factor)


def regressor_smoother(
    regressor: Any, seed: int, offsets: Floats, targets: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """A scikit-learn regressor as a smoother.

    A flexible one follows its training rows closely, and their residuals would make the
    posterior far too narrow. All but linear models are therefore judged on held-out rows.
    """
    queries = np.vstack([offsets, np.zeros(offsets.shape[1])])
    if type(regressor).__module__.startswith("sklearn.linear_model"):
        predictions = _fit_predict(regressor, seed, offsets, targets, weights, queries)
        return predictions[:-1], predictions[-1]
    fitted, at_origin = np.empty_like(targets), []
    folds = KFold(min(_N_FOLDS, len(targets)), shuffle=True, random_state=seed % 2**32)
    for train, test in folds.split(offsets):
        training = offsets[train], targets[train], weights[train]
        predictions = _fit_predict(regressor, seed, *training, queries[[*test, -1]])
        fitted[test] = predictions[:-1]
        at_origin.append(predictions[-1])
    return fitted, np.mean(at_origin, axis=0)


def _fit_predict(
    regressor: Any, seed: int, offsets: Floats, targets: Floats, weights: Floats, queries: Floats
) -> Floats:
    last, prefix = regressor, ""
    if isinstance(regressor, Pipeline):
        last, prefix = regressor[-1], f"{regressor.steps[-1][0]}__"
    if has_fit_parameter(last, "sample_weight"):
        options = {f"{prefix}sample_weight": weights / weights.mean()}
    else:
        rows = systematic_resample(weights, len(weights), stream(seed, 4))
        offsets, targets, options = offsets[rows], targets[rows], {}
    jointly = targets.shape[1] > 1 and get_tags(regressor).target_tags.multi_output
    models = (
        seeded_clone(regressor, seed).fit(offsets, target, **options)
        for target in ([targets] if jointly else targets.T)
    )
    return np.column_stack([model.predict(queries) for model in models])

"""Forward selection of the features that predict several targets."""

import numpy as np
from scipy.special import chdtri

from skcbp.core.typing import Floats

ROWS_PER_FEATURE = 6  # the fewest that a regression should have
_COLLINEAR = 1e-9  # share of a feature's variance that the chosen ones must leave
_LEAST_NEW = 0.05  # and that the known inputs must leave, or it is only a better curve through them
_PATIENCE = 2  # steps that may fail to pay, in case the next one does


def select(
    z: Floats,
    gram: Floats,
    targets: Floats,
    known: Floats | None = None,
    *,
    most: int,
    false_discoveries: float,
) -> list[int]:
    """The features that raise the likelihood of a linear regression by more than chance would.

    The k-th of F features must be significant at ``false_discoveries * k / F`` (Benjamini and
    Gavrilov, 2009), so that the bar is high where few features matter and low where many do.

    Parameters
    ----------
    z : ndarray of shape (n, F)
        Centred features.
    gram : ndarray of shape (F, F)
        ``z.T @ z``.
    targets : ndarray of shape (n, t)
        Centred and orthonormal.
    known : ndarray of shape (n, m), optional
        Centred and orthonormal inputs that are in the regression from the start.
    """
    (n, n_features), n_targets = z.shape, targets.shape[1]
    if not (n_features and n_targets):
        return []
    known = z[:, :0] if known is None else known
    n_known, on_targets = known.shape[1], known.T @ targets
    factor = np.vstack([known.T @ z, np.zeros((most, n_features))])  # Cholesky rows of the inputs
    floor = _COLLINEAR * np.diag(gram) + 1e-200
    variances = np.diag(gram) - np.sum(factor**2, axis=0)
    floor[variances < _LEAST_NEW * np.diag(gram)] = np.inf
    cross = z.T @ targets - factor[:n_known].T @ on_targets
    unexplained = (1 + 1e-10) * np.eye(n_targets) - on_targets.T @ on_targets
    levels = np.minimum(false_discoveries * np.arange(1, most + 1) / n_features, 0.1)
    chosen: list[int] = []
    surplus, best, n_kept = 0.0, 0.0, 0
    prices = chdtri(n_targets, levels)
    for step, price in enumerate(prices, n_known):
        explained = np.einsum("jt,jt->j", cross @ np.linalg.inv(unexplained), cross)
        shares = np.where(variances > floor, explained / np.maximum(variances, floor), 0.0)
        j = int(np.argmax(shares))
        if not 0 < shares[j] < 1 or len(chosen) > n_kept + _PATIENCE:
            break
        chosen.append(j)
        surplus += -(n - step - n_targets / 2 - 2) * np.log1p(-shares[j]) - price
        if surplus > best:
            best, n_kept = surplus, len(chosen)
        length = np.sqrt(variances[j])
        factor[step] = own = (gram[j] - factor[:step, j] @ factor[:step]) / length
        gained = cross[j] / length
        variances -= own**2
        cross -= own[:, None] * gained
        unexplained -= gained[:, None] * gained
    return _pruned(chosen[:n_kept], z, gram, targets, known, prices)


def _pruned(
    chosen: list[int], z: Floats, gram: Floats, targets: Floats, known: Floats, prices: Floats
) -> list[int]:
    """Drop the features that later ones have made needless."""
    if len(chosen) < 2:
        return chosen
    (n, n_targets), on_known, on_targets = targets.shape, known.T @ z[:, chosen], known.T @ targets
    inverse = np.linalg.inv(gram[np.ix_(chosen, chosen)] - on_known.T @ on_known)
    cross = z[:, chosen].T @ targets - on_known.T @ on_targets
    total = (1 + 1e-10) * np.eye(n_targets) - on_targets.T @ on_targets
    for size in range(len(chosen), 1, -1):
        slopes = inverse @ cross
        gains = np.einsum("jt,jt->j", slopes @ np.linalg.inv(total - cross.T @ slopes), slopes)
        gains /= np.diag(inverse)
        j = int(np.argmin(gains))
        if not 0 <= (n - size - known.shape[1]) * np.log1p(max(gains[j], -0.5)) < prices[size - 1]:
            break
        kept = np.arange(size) != j
        inverse = (inverse - np.outer(inverse[j], inverse[j]) / inverse[j, j])[kept][:, kept]
        chosen, cross = chosen[:j] + chosen[j + 1 :], cross[kept]
    return chosen

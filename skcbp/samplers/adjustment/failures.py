"""Find the region in which simulations fail, so that adjusted draws can keep out of it."""

import warnings

import numpy as np
from scipy.spatial import KDTree

from skcbp.core.stats.columns import polynomial
from skcbp.core.typing import Floats, Mask

_MAX_ROWS = 4_000
_NEIGHBORS = 9  # Failures at a rate of a half, wherever they occur, fill these once in 500.
_SHARP = 0.8  # of the failures must be predictable for a border to exist
_MAX_TERMS = 70


def in_failing_region(draws: Floats, params: Floats, failed: Mask) -> Mask:
    """Which ``draws`` lie where simulations always fail.

    ``params`` are those of some simulations, accepted or not, and ``failed`` is their outcome.
    Failures that strike at random mark no region.
    """
    centre, spread = draws.mean(axis=0), draws.std(axis=0)
    spread = np.where(spread > 0, spread, np.inf)
    draws, points = (draws - centre) / spread, (params - centre) / spread
    nearest = np.argsort(np.sum(points**2, axis=1), kind="stable")[:_MAX_ROWS]
    points, failed = points[nearest], failed[nearest]
    if not failed.any() or failed.all() or len(points) <= _NEIGHBORS:
        return np.zeros(len(draws), bool)
    tree = KDTree(points)
    by_neighbor = failed[tree.query(points, 2)[1][:, 1]]
    by_surface, smooth = _quadratic_border(points, failed, draws)
    scores = [_agreement(guess, failed) for guess in (by_surface, by_neighbor)]
    neighbors = failed[tree.query(draws, _NEIGHBORS)[1]]
    if max(scores) < _SHARP:
        return neighbors.all(axis=1)
    return smooth if scores[0] >= scores[1] else neighbors[:, 0]


def _agreement(guess: Mask, failed: Mask) -> float:
    """The F1 score of the guessed failures."""
    return float(2 * np.sum(guess & failed) / (guess.sum() + failed.sum()))


def _quadratic_border(points: Floats, failed: Mask, draws: Floats) -> tuple[Mask, Mask]:
    """The side of the points and of the draws. It beats neighbours in more than two dimensions."""
    from sklearn.linear_model import LogisticRegression

    # Each row is brought to one length, which keeps its side and tames the far ones.
    terms = polynomial(np.vstack([points, draws]), min(_MAX_TERMS, len(points) / 20))
    terms = np.column_stack([np.ones(len(terms)), terms])
    terms *= 100 / np.linalg.norm(terms, axis=1, keepdims=True)
    with warnings.catch_warnings():  # A poor fit only loses to the neighbours.
        warnings.simplefilter("ignore")
        model = LogisticRegression(solver="newton-cholesky", fit_intercept=False, max_iter=20)
        sides = model.fit(terms[: len(points)], failed).predict(terms)
    return sides[: len(points)], sides[len(points) :]

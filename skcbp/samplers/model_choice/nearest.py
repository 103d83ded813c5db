"""Model probabilities from the simulations nearest to a data set (Beaumont, 2008)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from sklearn.linear_model import LogisticRegression

from skcbp.core.typing import Floats, Indices
from skcbp.samplers.matching.distances import Metric
from skcbp.samplers.matching.kernels import kernel_weights

_MIN_ROWS = 25


@dataclass(frozen=True)
class NearestRows:
    """A table of summaries and model numbers, and a rule for accepting its rows."""

    summaries: Floats
    codes: Indices
    n_models: int
    metric: Metric
    kernel: str
    n_accepted: int
    tolerance: float | None
    may_shrink: bool  # whether to accept fewer rows where the models' shares change quickly

    def reweighted(self, factors: Floats) -> Self:
        """The same table with its scales times these factors. An infinite one drops its column."""
        return replace(self, metric=replace(self.metric, divisors=self.metric.divisors * factors))

    def accept(self, observed: Floats) -> tuple[Indices, Floats]:
        """The accepted rows and their weights. Ties all count, so the table's order does not."""
        distances = self.metric(self.summaries, observed)
        width = self.tolerance
        if width is None:
            nearest = _within(distances, self.n_accepted)
            width = distances[nearest].max(initial=0.0)
            if self.may_shrink and len(nearest):
                width = self._steady_width(distances[nearest], self.codes[nearest])
        rows = np.flatnonzero((distances <= width) & (distances < np.inf))
        if not len(rows):
            raise ValueError(
                f"No model has an accepted row: the nearest is at distance {distances.min():.3g}. "
                "Raise the tolerance, use quantile instead, or choose another distance."
            )
        weights = kernel_weights(self.kernel, distances[rows], width)
        return rows[weights > 0], weights[weights > 0]

    def _steady_width(self, distances: Floats, codes: Indices) -> float:
        """The widest of a halving series whose shares agree with every narrower one (Lepski)."""
        ordered = np.sort(distances)
        sizes = len(ordered) // 2 ** np.arange(max(int(np.log2(len(ordered) / _MIN_ROWS)), 0) + 1)
        widths = ordered[sizes - 1]
        counts = np.array([np.bincount(codes[distances <= w], None, self.n_models) for w in widths])
        totals = counts.sum(axis=1, keepdims=True)
        shares = counts / totals
        for k, width in enumerate(widths[:-1]):
            variance = shares[k] * (1 - shares[k]) * (1 / totals[k:] - 1 / totals[k])
            if np.all(np.abs(shares[k:] - shares[k]) <= 3 * np.sqrt(variance) + 1 / totals[k:]):
                return float(width)
        return float(widths[-1])

    def probabilities(self, observed: Floats, *, regress: bool) -> Floats:
        """Each model's share of the accepted weight, or a local logistic fit at ``observed``."""
        rows, weights = self.accept(observed)
        shares = np.bincount(self.codes[rows], weights, self.n_models) / weights.sum()
        gaps = self.summaries[rows] - observed
        size = np.abs(gaps).max(axis=0)
        varies = (np.ptp(gaps, axis=0) > 0) & (self.metric.divisors < np.inf)
        if not regress or np.count_nonzero(shares) == 1 or not varies.any():
            return shares
        # Whitened, so that the slight penalty spares the thin directions that separate models.
        basis, lengths, _ = np.linalg.svd(gaps[:, varies] / size[varies], full_matrices=False)
        design = basis[:, lengths > 1e-8 * lengths[0]] * np.sqrt(len(rows))
        fit = LogisticRegression(max_iter=1000, tol=1e-6).fit(design, self.codes[rows], weights)
        shares[fit.classes_] = fit.predict_proba(np.zeros((1, design.shape[1])))[0]
        return shares


def _within(distances: Floats, n: int) -> Indices:
    """The ``n`` nearest rows at a finite distance, and those that tie with them."""
    n = min(n, len(distances))
    return np.flatnonzero(
        (distances <= np.partition(distances, n - 1)[n - 1]) & (distances < np.inf)
    )

"""The probability of the observed family sizes, given the progenitors."""

import numpy as np
from scipy.special import gammaln

from skcbp.branching.laws.base import OffspringLaw
from skcbp.branching.laws.codes import BINOMIAL, CATEGORICAL, law_code
from skcbp.branching.likelihood.series import log_coefficient
from skcbp.branching.likelihood.steps import Steps
from skcbp.core.typing import Floats


class TreeTerm:
    """The multinomial probability of all the observed rows of a tree.

    Attributes
    ----------
    families : ndarray
        The listed parents with 0, 1, … children, over all those rows.
    overflows : list of (int, float, float)
        For each row that leaves parents out: its width, their number, and their children beyond
        ``width`` each.
    """

    def __init__(self, law: OffspringLaw, steps: Steps) -> None:
        self.law = law
        rows = steps.has_tree
        widths = (~np.isnan(steps.tree[rows])).sum(axis=1)
        tree, parents = np.nan_to_num(steps.tree[rows]), steps.progenitors[rows]
        unlisted = parents - tree.sum(axis=1)
        beyond = steps.children[rows] - tree @ np.arange(tree.shape[1]) - widths * unlisted
        self.families = tree.sum(axis=0)
        self.overflows = [(widths[k], unlisted[k], beyond[k]) for k in np.flatnonzero(unlisted)]
        self._ways = np.sum(gammaln(parents + 1) - gammaln(unlisted + 1)) - gammaln(tree + 1).sum()
        self._seen = np.flatnonzero(self.families)

    def __call__(self, params: Floats) -> Floats:
        """The log-probability at each row of the offspring law's parameters."""
        return self._ways + self.terms(params).sum(axis=1)

    def terms(self, params: Floats) -> Floats:
        """What depends on the parameters: one column per family size, then one per overflow."""
        rest = np.empty((len(params), len(self.overflows)))
        for at, (width, parents, beyond) in enumerate(self.overflows):
            sizes = np.arange(width, min(width + beyond, self.law.max_children()) + 1, dtype=int)
            scratch, families = np.empty((2, len(sizes)))
            for row, weights in enumerate(np.ascontiguousarray(self._log_pmf(sizes, params))):
                rest[row, at] = log_coefficient(
                    BINOMIAL, weights, parents, beyond, scratch, families
                )
        return np.hstack([self._log_pmf(self._seen, params) * self.families[self._seen], rest])

    def _log_pmf(self, sizes: np.ndarray, params: Floats) -> Floats:
        with np.errstate(all="ignore"):
            if law_code(self.law) == CATEGORICAL:
                return np.log(params[:, sizes])
            one_parent = np.ones(len(sizes))
            values = self.law.log_pmf_total(sizes.astype(float), one_parent, params[:, None])
        return np.broadcast_to(values, (len(params), len(sizes))).copy()

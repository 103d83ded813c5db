"""An offspring law as a chain of binomial choices, one for each family size."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from skcbp.branching.data.counts import MAX_COUNT
from skcbp.branching.laws.base import OffspringLaw
from skcbp.branching.laws.distributions import sample_binomial
from skcbp.branching.laws.offspring import CategoricalOffspring

# Under an unbounded law, families are drawn exactly up to this size or the width of the tree.
LARGEST_EXACT_FAMILY = 64


class Families(NamedTuple):
    """For each path: P(k children | at least k), and a gamma law for any larger family's excess."""

    shares: NDArray
    tail_shape: NDArray
    tail_scale: NDArray

    @classmethod
    def of(cls, law: OffspringLaw, params: NDArray, tree_width: int) -> "Families":
        if not law.has_log_pmf:
            raise ValueError(
                f"observe='tree' needs family sizes, so {type(law).__name__} must define "
                "log_pmf_total beside sample_total."
            )
        if not law.__module__.startswith("skcbp.") and len(params) and not law.is_additive(params):
            raise ValueError(
                f"observe='tree' draws each family on its own, but under {type(law).__name__} the "
                "total of two parents is not that of two independent families. Observe less, and "
                "give noise that a generation shares as environment=."
            )
        most = law.max_children()
        sizes = np.arange((most if most < np.inf else max(tree_width, LARGEST_EXACT_FAMILY)) + 1.0)
        if type(law) is CategoricalOffspring:
            pmf = params
        else:
            pmf = np.exp(law.log_pmf_total(sizes, 1.0, params[:, None, :]))
            pmf = np.broadcast_to(pmf, (len(params), sizes.size))
        tail, shape, scale = np.zeros((3, len(params)))
        if most == np.inf:
            tail = 1 - pmf.sum(axis=1)
            tail[tail < 1e-13] = 0  # rounding noise
            mass, mean = np.maximum(tail, 1e-13), np.minimum(law.mean(params), MAX_COUNT)
            square = np.minimum(law.variance(params), MAX_COUNT**2) + mean**2
            tail_mean = (mean - pmf @ sizes) / mass
            excess = np.maximum(tail_mean - sizes.size, 1e-6)
            scale = np.maximum(((square - pmf @ sizes**2) / mass - tail_mean**2) / excess, 1e-6)
            shape = excess / scale
        at_least = np.cumsum(pmf[:, ::-1], axis=1)[:, ::-1] + tail[:, None]
        return cls(
            np.divide(pmf, at_least, out=np.ones(pmf.shape), where=at_least > 0), shape, scale
        )

    def sample(
        self, paths: NDArray, parents: NDArray, width: int, rng: Generator
    ) -> tuple[NDArray, NDArray]:
        """Draw the parents with 0 … ``width`` − 1 children, and the children of all parents."""
        tree, total, left = np.zeros((len(paths), width)), np.zeros(len(paths)), parents.copy()
        for k, shares in enumerate(self.shares.T):
            if not (active := np.flatnonzero(left)).size:
                return tree, total
            count = sample_binomial(left[active], shares[paths[active]], rng)
            if k < width:
                tree[active, k] = count
            total[active] += k * count
            left[active] -= count
        excess = rng.standard_gamma(left * self.tail_shape[paths]) * self.tail_scale[paths]
        return tree, total + left * self.shares.shape[1] + np.rint(excess)

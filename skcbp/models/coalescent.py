"""Kingman's coalescent with infinitely many sites, seen through a binned frequency spectrum."""

import numpy as np
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.preprocessing import FunctionTransformer

from skcbp.core.checks import check_count
from skcbp.core.compiling import kernel
from skcbp.core.priors.prior import Prior
from skcbp.core.typing import Floats, Indices

_PRIOR = Prior({"theta": stats.uniform(0, 30)})
_BIN_EDGES_PERCENT = np.array([8, 16, 24, 32, 40, 48])
_CHUNK_VALUES = 2**18  # merges drawn at a time, whose random numbers take 6 MB


class Coalescent(BaseEstimator):
    """A sample of chromosomes from a population of constant size, without recombination.

    The parameter is the scaled mutation rate θ = 4Nμ. A row counts the segregating sites whose
    derived allele has a frequency in (0, 8%], (8%, 16%], …, (40%, 48%] and (48%, 100%). These
    seven numbers are also the default summary.

    Parameters
    ----------
    n_chromosomes : int, default=100
    prior : Prior
        By default ``theta`` is uniform on [0, 30].

    Examples
    --------
    >>> from skcbp import simulate
    >>> X, y = simulate(Coalescent(), 10, random_state=0)
    >>> X.shape, y.shape
    ((10, 7), (10, 1))
    """

    releases_gil = True

    def __init__(self, n_chromosomes: int = 100, *, prior: Prior = _PRIOR) -> None:
        self.n_chromosomes = n_chromosomes
        self.prior = prior

    def simulate(self, params: Floats, rng: np.random.Generator) -> Floats:
        """Return one spectrum per row of ``params``."""
        n = check_count(self.n_chromosomes, "n_chromosomes", 2)
        theta = np.array(params, dtype=float, ndmin=2)
        if theta.shape[1] != 1 or not np.all((theta >= 0) & (theta < np.inf)):
            raise ValueError("Coalescent takes one column, theta, which must be finite and >= 0.")
        bin_of_count = np.searchsorted(_BIN_EDGES_PERCENT * n, 100 * np.arange(n + 1))
        lengths = np.zeros((len(theta), len(_BIN_EDGES_PERCENT) + 1))
        step = max(1, _CHUNK_VALUES // n)
        for start in range(0, len(theta), step):
            chunk = lengths[start : start + step]
            shape = (len(chunk), n - 1)
            waits, picks = rng.standard_exponential(shape), rng.random((*shape, 2))
            _add_branch_lengths(chunk, waits, picks, bin_of_count)
        return rng.poisson(theta / 2 * lengths).astype(float)

    def default_summary(self) -> FunctionTransformer:
        """The identity: a row is already a summary."""
        return FunctionTransformer()


@kernel
def _add_branch_lengths(
    lengths: Floats, waits: Floats, picks: Floats, bin_of_count: Indices
) -> None:
    """Build one tree per row, and total its branches by the bin of their number of leaves."""
    n = waits.shape[1] + 1
    leaves, born = np.empty(n, np.int64), np.empty(n)
    for row in range(len(lengths)):
        for lineage in range(n):
            leaves[lineage], born[lineage] = 1, 0.0
        time = 0.0
        for k in range(n, 1, -1):
            time += waits[row, n - k] * 2 / (k * (k - 1))
            first = int(picks[row, n - k, 0] * k)
            second = int(picks[row, n - k, 1] * (k - 1))
            second += second >= first
            lengths[row, bin_of_count[leaves[first]]] += time - born[first]
            lengths[row, bin_of_count[leaves[second]]] += time - born[second]
            leaves[first], born[first] = leaves[first] + leaves[second], time
            leaves[second], born[second] = leaves[k - 1], born[k - 1]

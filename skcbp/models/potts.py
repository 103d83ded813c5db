"""The Potts model on a rectangular lattice, drawn by the cluster moves of Swendsen and Wang."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.optimize import brentq
from sklearn.base import BaseEstimator

from skcbp.core.checks import check_count
from skcbp.core.compiling import kernel
from skcbp.core.priors.prior import Prior
from skcbp.core.typing import Floats

_PRIOR = Prior({"theta": stats.uniform(0, 2)})
_MAX_ESTIMATE = 10.0  # on a lattice of one colour, the pseudo-likelihood rises without end


class Potts(BaseEstimator):
    """Colours on a lattice, with probability proportional to exp(θ × matching neighbour pairs).

    A row holds the colours, 0 to ``n_colors - 1``, line by line. Each site has up to four
    neighbours; the edges do not wrap. The default summary is the number of matching pairs, which
    is sufficient.

    Parameters
    ----------
    shape : (int, int), default=(16, 16)
    n_colors : int, default=2
    n_sweeps : int, default=30
        Cluster sweeps from a random start. Near the critical θ = log(1 + √n_colors), large
        lattices and more than two colours need more.
    prior : Prior
        Of θ. By default ``theta`` is uniform on [0, 2].

    Examples
    --------
    >>> model = Potts((8, 8), n_colors=3)
    >>> model.simulate([[0.5]], np.random.default_rng(0)).shape
    (1, 64)
    """

    releases_gil = True

    def __init__(
        self,
        shape: tuple[int, int] = (16, 16),
        n_colors: int = 2,
        *,
        n_sweeps: int = 30,
        prior: Prior = _PRIOR,
    ) -> None:
        self.shape = shape
        self.n_colors = n_colors
        self.n_sweeps = n_sweeps
        self.prior = prior

    def simulate(self, params: ArrayLike, rng: np.random.Generator) -> Floats:
        """Return one flattened lattice per row of ``params``."""
        rows = np.array(params, dtype=float, ndmin=2)
        if rows.shape[1] != 1 or not np.all(rows >= 0):
            raise ValueError("Potts takes rows of one parameter, theta >= 0.")
        n_sweeps = check_count(self.n_sweeps, "n_sweeps")
        return _swendsen_wang(-np.expm1(-rows[:, 0]), *self._lattice(), n_sweeps, rng)

    def default_summary(self) -> Callable[[Floats], Floats]:
        """The function from a batch of lattices to their numbers of matching pairs."""
        return partial(_matching_pairs, shape=self._lattice()[:2])

    def as_row(self, observed: ArrayLike) -> Floats:
        """Check one lattice and flatten it."""
        height, width, n_colors = self._lattice()
        row = np.ravel(np.asarray(observed, dtype=float))
        is_color = (row >= 0) & (row < n_colors) & (row == np.rint(row))
        if row.size != height * width or not is_color.all():
            raise ValueError(
                f"A data set must hold {height} x {width} colours from 0 to {n_colors - 1}. "
                "Recode it, or set shape and n_colors."
            )
        return row

    def estimate(self, data: ArrayLike) -> Floats:
        """The maximum pseudo-likelihood estimate of θ from one lattice, kept within [0, 10]."""
        height, width, n_colors = self._lattice()
        colors = self.as_row(data).astype(np.intp).reshape(height, width)
        return np.array([_maximize_pseudo_likelihood(colors, n_colors)])

    def _lattice(self) -> tuple[int, int, int]:
        if np.shape(self.shape) != (2,):
            raise ValueError(f"shape must be (height, width), got {self.shape!r}.")
        height, width = (check_count(side, "Each side of shape") for side in self.shape)
        return height, width, check_count(self.n_colors, "n_colors", 2)


def _matching_pairs(X: Floats, *, shape: tuple[int, int]) -> Floats:
    lattices = np.reshape(X, (len(X), *shape))
    down, across = lattices[:, 1:] == lattices[:, :-1], lattices[:, :, 1:] == lattices[:, :, :-1]
    return down.sum(axis=(1, 2), dtype=float) + across.sum(axis=(1, 2))


@kernel
def _root(parents: np.ndarray, site: int) -> int:
    while parents[site] != site:
        parents[site] = parents[parents[site]]
        site = parents[site]
    return site


@kernel
def _swendsen_wang(
    bond_chances: Floats,
    height: int,
    width: int,
    n_colors: int,
    n_sweeps: int,
    rng: np.random.Generator,
) -> Floats:
    n_sites = height * width
    lattices = np.empty((len(bond_chances), n_sites))
    parents = np.empty(n_sites, np.intp)
    for k in range(len(bond_chances)):
        colors, chance = lattices[k], bond_chances[k]
        for site in range(n_sites):
            colors[site] = int(rng.random() * n_colors)
        for _ in range(n_sweeps):
            for line in range(height):
                for site in range(line * width, (line + 1) * width):
                    parents[site] = site
                    left, above = site - 1, site - width
                    has_left = left >= line * width
                    if has_left and colors[left] == colors[site] and rng.random() < chance:
                        parents[site] = _root(parents, left)
                    if above >= 0 and colors[above] == colors[site] and rng.random() < chance:
                        first, second = parents[site], _root(parents, above)
                        parents[max(first, second)] = min(first, second)
            # A parent comes before its children, so its new colour is known by then.
            for site in range(n_sites):
                parent = parents[site]
                colors[site] = int(rng.random() * n_colors) if parent == site else colors[parent]
    return lattices


def _maximize_pseudo_likelihood(colors: np.ndarray, n_colors: int) -> float:
    padded = np.zeros((colors.shape[0] + 2, colors.shape[1] + 2, n_colors), np.intp)
    padded[1:-1, 1:-1] = own = colors[:, :, None] == np.arange(n_colors)
    neighbours = padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]
    matched = neighbours[own].sum()
    counts = np.ascontiguousarray(neighbours.reshape(-1, n_colors).T, dtype=float)

    def excess(theta: float) -> float:
        odds = np.exp(theta * counts)
        return float(((odds * counts).sum(axis=0) / odds.sum(axis=0)).sum() - matched)

    if excess(0.0) >= 0:
        return 0.0
    return (
        _MAX_ESTIMATE if excess(_MAX_ESTIMATE) <= 0 else brentq(excess, 0, _MAX_ESTIMATE, xtol=1e-6)
    )

"""Which counts of a trajectory stand in which columns of a row."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

SCHEMES = ("sizes", "last_progenitors", "progenitors", "tree")


class RowLayout:
    """The columns of a row: observed sizes, then progenitor counts, then rows of the tree.

    ``size_columns``, ``progenitor_columns`` and ``tree_columns`` give each generation's (first)
    column, or -1 where it is not observed.
    """

    def __init__(
        self, has_size: NDArray, has_progenitors: NDArray, has_tree: NDArray, tree_width: int
    ) -> None:
        self.n_generations = len(has_progenitors)
        self.has_size, self.has_progenitors, self.has_tree = has_size, has_progenitors, has_tree
        self.tree_width = tree_width if has_tree.any() else 0
        self.n_sizes = int(has_size.sum())
        self.tree_start = self.n_sizes + int(has_progenitors.sum())
        self.width = self.tree_start + self.tree_width * int(has_tree.sum())
        self.size_columns = _number(has_size, 0, 1)
        self.progenitor_columns = _number(has_progenitors, self.n_sizes, 1)
        self.tree_columns = _number(has_tree, self.tree_start, tree_width)

    @classmethod
    def of(cls, sizes: NDArray, progenitors: NDArray | None, tree: NDArray | None) -> "RowLayout":
        """Return the layout that holds exactly the counts that are not NaN."""
        nothing = np.zeros(len(sizes) - 1, dtype=bool)
        return cls(
            ~np.isnan(sizes),
            nothing if progenitors is None else ~np.isnan(progenitors),
            nothing if tree is None else ~np.isnan(tree[:, 0]),
            0 if tree is None else tree.shape[1],
        )

    @property
    def names(self) -> list[str]:
        """The name of each column."""
        return [
            *(f"size_{g}" for g in np.flatnonzero(self.has_size)),
            *(f"progenitors_{g}" for g in np.flatnonzero(self.has_progenitors)),
            *(
                f"with_{k}_in_{g}"
                for g in np.flatnonzero(self.has_tree)
                for k in range(self.tree_width)
            ),
        ]

    def pack(self, sizes: NDArray, progenitors: NDArray | None, tree: NDArray | None) -> NDArray:
        """Return the row, with NaN for what this layout needs and the arguments lack."""
        row = np.full(self.width, np.nan)
        row[: self.n_sizes] = sizes[self.has_size]
        if progenitors is not None:
            row[self.n_sizes : self.tree_start] = progenitors[self.has_progenitors]
        if progenitors is not None and tree is not None:
            families = np.zeros((len(tree), max(self.tree_width, tree.shape[1])))
            families[:, : tree.shape[1]] = tree
            # The extra columns are zero only if no parent is left out of the given ones.
            families[tree.sum(axis=1) != progenitors, tree.shape[1] :] = np.nan
            row[self.tree_start :] = families[self.has_tree, : self.tree_width].ravel()
        return row

    def unpack(self, row: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Return sizes, progenitors and tree, with NaN where they are not observed."""
        n = self.n_generations
        sizes, progenitors = np.full(n + 1, np.nan), np.full(n, np.nan)
        tree = np.full((n, self.tree_width), np.nan)
        sizes[self.has_size] = row[: self.n_sizes]
        progenitors[self.has_progenitors] = row[self.n_sizes : self.tree_start]
        tree[self.has_tree] = row[self.tree_start :].reshape(self.has_tree.sum(), self.tree_width)
        return sizes, progenitors, tree


@lru_cache(maxsize=64)
def scheme_layout(
    n_generations: int,
    observe: str,
    missing_sizes: tuple[int, ...] = (),
    missing_progenitors: tuple[int, ...] = (),
    missing_tree: tuple[int, ...] = (),
    tree_width: int = 0,
) -> RowLayout:
    """Return the layout of an observation scheme with gaps."""
    n = n_generations
    has_size = _without(missing_sizes, "missing_sizes", 1, n)
    has_progenitors = _without(missing_progenitors, "missing_progenitors", 0, n - 1)
    has_tree = _without(missing_tree, "missing_tree", 0, n - 1) & has_progenitors
    has_tree &= observe == "tree"
    has_progenitors[: {"sizes": n, "last_progenitors": n - 1}.get(observe, 0)] = False
    return RowLayout(has_size, has_progenitors, has_tree, tree_width)


def _without(missing: Iterable[Any], name: str, first: int, last: int) -> NDArray:
    observed = np.ones(last + 1, dtype=bool)
    for generation in missing:
        if generation not in range(first, last + 1):
            raise ValueError(
                f"{name} must list generations from {first} to {last}; got {generation!r}."
            )
        observed[int(generation)] = False
    return observed


def _number(observed: NDArray, start: int, stride: int) -> NDArray:
    return np.where(observed, start + stride * (np.cumsum(observed) - 1), -1)

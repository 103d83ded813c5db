"""The record of one population."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from skcbp.branching.data import columns
from skcbp.branching.data.counts import EXACT_BELOW, is_count
from skcbp.branching.data.layout import RowLayout

_COLUMNS = ("removed", "added", "se", "effort")
_INPUTS = ("removed", "added", "covariates", "se", "effort", "is_index")


class Trajectory:
    """The observed history of one population. NaN means "not observed".

    Parameters
    ----------
    sizes : array-like of shape (n + 1,)
        The population sizes Z_0 … Z_n.
    progenitors : array-like of shape (n,), optional
        How many individuals were parents in generations 0 … n − 1. A further entry for
        generation n, as in a column of a table, is dropped.
    tree : array-like of shape (n, width), optional
        For each generation, the parents with 0, 1, … children; a row is all counts or all NaN.
        Missing progenitor counts are filled in from it. Progenitors that a row does not account
        for had ``width`` children or more.
    times : array-like of shape (n + 1,), optional
        Evenly spaced labels of the generations, such as years. The default is 0 … n.
    removed, added : array-like of shape (n + 1,), optional
        Individuals taken or released in the step that starts at each row. The last row's belong
        to a forecast's first step, and may be NaN. Fractions carry over to the next step.
    covariates : mapping or data frame of n + 1 rows, optional
        Possible causes of growth in the step that starts at each row.
    se : array-like of shape (n + 1,), optional
        The standard error of each count; NaN where it is not known.
    effort : array-like of shape (n + 1,), optional
        The effort behind each count, in any unit. A count is taken to be proportional to it.
    is_index : bool, default=False
        Whether the sizes are only proportional to the population. They may then be fractions.

    Attributes
    ----------
    sizes, times : ndarray
    progenitors, tree, removed, added, se, effort : ndarray or None
        None when nothing of the kind is observed. All the arrays are read-only.
    covariates : dict of ndarray, or None

    Examples
    --------
    >>> census = Trajectory([12, 15, float("nan"), 21, 20], times=range(2001, 2006))
    >>> [part.times.tolist() for part in census.segments()]
    [[2001, 2002], [2004, 2005]]
    """

    is_data_set = True

    # Older pickles lack these.
    removed: NDArray | None = None
    added: NDArray | None = None
    covariates: dict[str, NDArray] | None = None
    se: NDArray | None = None
    effort: NDArray | None = None
    is_index = False

    def __init__(
        self,
        sizes: ArrayLike,
        progenitors: ArrayLike | None = None,
        tree: ArrayLike | None = None,
        times: ArrayLike | None = None,
        *,
        removed: ArrayLike | None = None,
        added: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | pd.DataFrame | None = None,
        se: ArrayLike | None = None,
        effort: ArrayLike | None = None,
        is_index: bool = False,
    ) -> None:
        self.sizes = _as_counts(sizes, "sizes", ndim=1, whole=not is_index)
        if self.sizes.size < 2 or np.isnan(self.sizes).all():
            raise ValueError(
                "sizes must cover at least two generations, and not be all NaN; "
                f"got {self.sizes.size} entries, {np.isfinite(self.sizes).sum()} observed."
            )
        self.times = _as_times(times, self.sizes.size)
        self.progenitors = self._per_generation(progenitors, "progenitors", ndim=1)
        self.tree = self._per_generation(tree, "tree", ndim=2)
        if self.tree is not None:
            listed = self.tree.sum(axis=1)
            given = listed if self.progenitors is None else self.progenitors
            self.progenitors = np.where(np.isnan(given), listed, given)
            self._check_tree(self.tree, self.progenitors)
        inputs = {
            "removed": columns.as_individuals(removed, "removed", self.sizes, self.times),
            "added": columns.as_individuals(added, "added", self.sizes, self.times),
            "covariates": columns.as_covariates(covariates, self.sizes, self.times),
            "se": columns.as_standard_errors(se, self.times),
            "effort": columns.as_effort(effort, self.sizes, self.times),
            "is_index": True if is_index else None,
        }
        # A plain census keeps the attributes by which released checkpoints know it.
        vars(self).update({name: value for name, value in inputs.items() if value is not None})
        if is_index:
            self._check_index()
        for array in (*vars(self).values(), *(self.covariates or {}).values()):
            if isinstance(array, np.ndarray):
                array.flags.writeable = False

    @property
    def inputs(self) -> dict[str, Any]:
        """The keyword arguments from ``removed`` to ``is_index`` that were given."""
        return {name: vars(self)[name] for name in _INPUTS if name in vars(self)}

    @property
    def n_generations(self) -> int:
        """The number of steps, one less than the number of sizes."""
        return self.sizes.size - 1

    @property
    def observe(self) -> str:
        """The smallest observation scheme that holds everything recorded here."""
        if self.tree is not None:
            return "tree"
        if self.progenitors is None:
            return "sizes"
        only_last = self.n_generations > 1 and np.isnan(self.progenitors[:-1]).all()
        return "last_progenitors" if only_last else "progenitors"

    @property
    def has_gaps(self) -> bool:
        """Whether any size is missing."""
        return bool(np.isnan(self.sizes).any())

    def segments(self) -> list["Trajectory"]:
        """Split at the gaps in the sizes, into trajectories without any.

        What is known about a step into or out of a gap is lost, and so is a lone size between
        two gaps. The list is empty if no two consecutive sizes are observed.
        """
        edges = np.flatnonzero(np.diff(np.isfinite(self.sizes), prepend=False, append=False))
        runs = edges.reshape(-1, 2)
        return [self.between(start, stop - 1) for start, stop in runs if stop - start > 1]

    def between(self, first: int, last: int) -> "Trajectory":
        """Return the generations from ``first`` to ``last``, both included."""
        if (first, last) == (0, self.n_generations):
            return self
        rows = slice(first, last + 1)
        part = Trajectory(
            self.sizes[rows],
            None if self.progenitors is None else self.progenitors[first:last],
            None if self.tree is None else self.tree[first:last],
            self.times[rows],
            is_index=self.is_index,
        )
        # These were checked as a whole; within a part, a covariate may be constant.
        vars(part).update({k: v[rows] for k, v in self.inputs.items() if k in _COLUMNS})
        if self.covariates:
            part.covariates = {name: values[rows] for name, values in self.covariates.items()}
        return part

    def replace(self, **changes: Any) -> "Trajectory":
        """Return a copy with other values for some arguments, such as ``removed=None``."""
        counts = {name: getattr(self, name) for name in ("sizes", "progenitors", "tree", "times")}
        arguments = counts | self.inputs | changes
        if "covariates" in changes or not self.covariates:
            return Trajectory(**arguments)
        del arguments["covariates"]
        other = Trajectory(**arguments)
        if len(other.sizes) != len(self.sizes):
            raise ValueError("The covariates have the old length. Replace them too.")
        other.covariates = dict(self.covariates)
        return other

    def place(self, generation: int) -> str:
        """Name a generation for a message, with its time if that says more."""
        time = str(self.times[generation])
        return f"generation {generation}" + ("" if time == str(generation) else f" ({time})")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray:
        if copy is False:
            raise ValueError("A Trajectory cannot be viewed as a row without a copy.")
        row = RowLayout.of(self.sizes, self.progenitors, self.tree).pack(
            self.sizes, self.progenitors, self.tree
        )
        return np.asarray(row, dtype=dtype)

    def __repr__(self) -> str:
        sizes = ["nan" if np.isnan(size) else f"{size:.15g}" for size in self.sizes]
        shown = ", ".join(sizes if len(sizes) <= 8 else [*sizes[:4], "...", *sizes[-3:]])
        inputs = f", inputs={list(self.inputs)}" if self.inputs else ""
        return (
            f"Trajectory(sizes=[{shown}], n_generations={self.n_generations}, "
            f"observe={self.observe!r}{inputs})"
        )

    def _check_index(self) -> None:
        for name in ("progenitors", "removed", "added"):
            if getattr(self, name) is not None:
                raise ValueError(
                    f"An index counts no individuals, so it does not go with {name}. Convert the "
                    "index to numbers of individuals, or leave one of the two out."
                )

    def _per_generation(self, values: ArrayLike | None, name: str, ndim: int) -> NDArray | None:
        if values is None:
            return None
        counts, n = _as_counts(values, name, ndim), self.n_generations
        if len(counts) not in (n, n + 1):
            raise ValueError(
                f"{name} has {len(counts)} entries, but {n + 1} sizes need {n}: one for each "
                "generation but the last, with NaN where it was not observed."
            )
        return None if np.isnan(counts[:n]).all() else counts[:n]

    def _check_tree(self, tree: NDArray, progenitors: NDArray) -> None:
        width = tree.shape[1]
        for generation, families in enumerate(tree):
            if np.isnan(families).all():
                continue
            place = self.place(generation)
            if np.isnan(families).any():
                raise ValueError(f"The tree is partly NaN in {place}; give all of a row or none.")
            parents, size = progenitors[generation], self.sizes[generation + 1]
            if parents > EXACT_BELOW or size > EXACT_BELOW:
                continue
            listed, children = families.sum(), families @ np.arange(width)
            unlisted = parents - listed
            if unlisted < 0 or (unlisted > 0 and size - children < width * unlisted):
                raise ValueError(
                    f"The tree lists {listed:.15g} parents in {place}, but there are "
                    f"{parents:.15g} progenitors."
                )
            if unlisted == 0 and abs(size - children) > 0:
                raise ValueError(
                    f"The tree gives the parents of {place} {children:.15g} children, but the "
                    f"next size is {size:.15g}."
                )


def _as_counts(values: ArrayLike, name: str, ndim: int, whole: bool = True) -> NDArray:
    try:
        counts = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers, with NaN where unobserved: {error}") from None
    if np.ma.isMaskedArray(values):
        counts[np.ma.getmaskarray(values)] = np.nan  # type: ignore[arg-type]
    if counts.ndim != ndim:
        raise ValueError(
            f"{name} must be {ndim}-D, with one entry per generation; got shape {counts.shape}."
        )
    bad = np.argwhere(~(is_count(counts if whole else np.floor(counts)) | np.isnan(counts)))
    if bad.size:
        value = counts[tuple(bad[0])]
        if value < 0:
            cause = "negative; mark a missing count with NaN"
        else:
            cause = "infinite" if np.isinf(value) else "fractional; round estimates first"
        raise ValueError(
            f"{name} must be non-negative {'whole ' * whole}numbers, but {value:.15g} in "
            f"generation {bad[0, 0]} is {cause}."
        )
    return counts


def _as_times(times: ArrayLike | None, length: int) -> NDArray:
    labels = np.arange(length) if times is None else np.array(times)
    if labels.shape != (length,):
        raise ValueError(f"times has shape {labels.shape}, but there are {length} sizes.")
    if labels.dtype.kind in "iufM":
        steps = np.diff(labels.astype(float))
        bad = ~(steps > 0)
        if not bad.any():
            bad = steps > 1.5 * steps.min()  # months and years are not all equally long
        if bad.any():
            at = int(np.argmax(bad))
            raise ValueError(
                f"times must rise in equal steps, but {labels[at]} is followed by "
                f"{labels[at + 1]}. Sort by time, and give skipped times a size of NaN."
            )
    return labels

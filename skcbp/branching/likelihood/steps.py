"""Checked data, as the independent steps from one generation to the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skcbp.branching.data.inputs import step_ends
from skcbp.branching.data.outbreaks import FamilySizes, OutbreakLayout, Outbreaks
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.laws.process import Process
from skcbp.core.data.containers import unmasked
from skcbp.core.remedies import either
from skcbp.core.typing import Floats, Mask

DataSet = Trajectory | Outbreaks | FamilySizes

COUNT_LIMIT = 1e9
OVERFLOW_LIMIT = 2_000  # children past the last column of a tree, in one generation


class _UseABC:
    """The remedy for every limit, worded for Python or the command when a message is written."""

    def __str__(self) -> str:
        return either("Use an ABC sampler, such as SMCABC(model.like(data)).", "Use --method abc.")


USE_ABC = _UseABC()


class IntractableError(ValueError):
    """The data are valid, but this method cannot handle them or the model. Another one can."""


class ImpossibleDataError(ValueError):
    """The model cannot produce the data."""


@dataclass(frozen=True)
class Steps:
    """One entry for each step of each population, in order.

    ``sizes`` and ``children`` are as the laws see them, apart from removals and releases.
    ``progenitors`` is NaN where hidden, and a row of ``tree`` is NaN where not observed.
    """

    sizes: Floats
    exposures: Floats
    progenitors: Floats
    children: Floats
    tree: Floats

    @classmethod
    def of(cls, model: Process, populations: Sequence[Trajectory]) -> Self:
        """Join the steps of populations without gaps, which `check_population` has passed."""
        if not populations:
            nothing = np.empty(0)
            return cls(nothing, nothing, nothing, nothing, np.empty((0, 0)))
        control = model.laws[1]
        ends = [step_ends(data, model.all_laws.timing) for data in populations]
        sizes, children = (np.concatenate(part) for part in zip(*ends, strict=True))
        width = max(0 if data.tree is None else data.tree.shape[1] for data in populations)
        progenitors = np.concatenate([_progenitors(data) for data in populations])
        tree = np.concatenate([_widened_tree(data, width) for data in populations])
        exposures = np.array(control.exposure(sizes), dtype=float)
        if exposures.max() > 2 * COUNT_LIMIT:
            raise IntractableError(
                f"The size function gives {exposures.max():.3g}, far past the limit of "
                f"{COUNT_LIMIT:,.0f} on counts for the exact likelihood. {USE_ABC}"
            )
        fewest = control.min_progenitors(sizes)
        progenitors = np.where(fewest == control.max_progenitors(sizes), fewest, progenitors)
        return cls(sizes, exposures, progenitors, children, tree)

    @property
    def hidden(self) -> Mask:
        return np.isnan(self.progenitors)

    @property
    def has_tree(self) -> Mask:
        return np.asarray((~np.isnan(self.tree)).any(axis=1))


def as_populations(model: Process, data: Any) -> list[DataSet]:
    """Read a data set, a list of them, or one or more rows in the model's layout."""
    items = list(data) if isinstance(data, list | tuple) else [data]
    if not items:
        raise ValueError(
            "There are no trajectories. Trajectory.segments() gives none where no two "
            "consecutive sizes are observed. Pass the trajectory itself, gaps and all."
        )
    if not any(isinstance(item, DataSet) for item in items):
        items = list(np.atleast_2d(np.asarray(unmasked(data), dtype=float)))
    return [item if isinstance(item, DataSet) else _from_row(model, item) for item in items]


def _from_row(model: Process, row: Any) -> DataSet:
    if isinstance(model.observe, OutbreakLayout):
        return model.observe.unpack(row)
    if np.shape(row) != (model.layout.width,):
        return model.trajectory(row)  # which says what is wrong
    counts = model.layout.unpack(np.asarray(row, dtype=float))  # NaN is allowed here
    return model.with_inputs(Trajectory(*counts))


def within_limits(data: DataSet) -> DataSet:
    """Drop what passes the limits: generations from the first huge count on, and tree rows."""
    if not isinstance(data, Trajectory) or data.is_index:
        return data
    stop = int(np.argmax(huge)) if (huge := _huge(data)).any() else len(data.sizes)
    overflows = _overflow(data) > OVERFLOW_LIMIT
    if stop < 2 or not (huge.any() or overflows.any()):
        return data
    tree = None if data.tree is None else np.where(overflows[:, None], np.nan, data.tree)
    return data.replace(tree=tree).between(0, stop - 1)


def check_population(model: Process, data: Trajectory) -> None:
    """Raise if the laws rule out the data, or if the data pass a limit."""
    if model.all_laws.is_classical and not data.is_index and (huge := _huge(data)).any():
        raise IntractableError(
            f"A count in {data.place(int(np.argmax(huge)))} passes the limit of "
            f"{COUNT_LIMIT:,.0f} for the exact likelihood. {USE_ABC}"
        )
    model.all_laws.check_inputs(data)
    known = data.sizes[:-1][np.isfinite(data.sizes[:-1]) & (not data.is_index)]
    model.laws[1].exposure(known)  # a faulty size function is not the data's fault
    try:
        model.check_possible(data)
    except ValueError as error:
        raise ImpossibleDataError(str(error)) from None
    if (overflows := _overflow(data) > OVERFLOW_LIMIT).any():
        raise IntractableError(
            f"The families of {data.place(int(np.argmax(overflows)))} have more than the limit "
            f"of {OVERFLOW_LIMIT:,} children past the last column of the tree. Widen the tree "
            f"or leave it out. Otherwise: {USE_ABC}"
        )


def _huge(data: Trajectory) -> Mask:
    """Which sizes pass the limit, or come from progenitors who do."""
    return (data.sizes > COUNT_LIMIT) | (np.append(0, _progenitors(data)) > COUNT_LIMIT)


def _progenitors(data: Trajectory) -> Floats:
    return np.full(data.n_generations, np.nan) if data.progenitors is None else data.progenitors


def _overflow(data: Trajectory) -> Floats:
    if data.tree is None:
        return np.zeros(data.n_generations)
    width = data.tree.shape[1]
    unlisted = _progenitors(data) - data.tree.sum(axis=1)
    return data.sizes[1:] - data.tree @ np.arange(width) - width * unlisted


def _widened_tree(data: Trajectory, width: int) -> Floats:
    """Pad with NaN, so that each row keeps its own width."""
    tree = np.full((data.n_generations, width), np.nan)
    if data.tree is not None:
        tree[:, : data.tree.shape[1]] = data.tree
    return tree

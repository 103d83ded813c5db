"""The times of a table's columns, and the evenly spaced times that hold them all."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skcbp.branching.data.times import as_axis, format_time
from skcbp.core.typing import Indices

MAX_TIMES = 400  # the work grows with their cube


def times_of_labels(labels: Sequence[Any]) -> NDArray | None:
    """Numbers or dates, also from text such as "1984", "X1984" or "2020-03"; or else None."""
    times = as_axis(labels)
    if times.ndim == 1 and times.dtype.kind in "iufM":
        return times
    texts = [str(label).strip() for label in labels]
    if all(re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])(-\d\d)?", text) for text in texts):
        seasons = all(text[-2:] == f"{(int(text[:4]) + 1) % 100:02}" for text in texts)
        if not seasons:
            return np.array(texts, dtype="datetime64")
    # A winter such as 1984/85 goes by its first year.
    found = [re.fullmatch(r"(\D*)(\d+(?:\.\d+)?)(?:[/-]\d\d|[/-]\d{4})?(\D*)", t) for t in texts]
    parts = [match.groups() for match in found if match]
    if len(parts) < len(texts) or len({(before, after) for before, _, after in parts}) != 1:
        return None
    numbers = np.array([float(number) for _, number, _ in parts])
    return numbers.astype(int) if np.all(numbers % 1 == 0) else numbers


def even_grid(times: NDArray) -> tuple[NDArray, Indices]:
    """The coarsest evenly spaced times that include the given ones, and the place of each."""
    distinct, places = np.unique(times, return_inverse=True)
    if len(distinct) < 2:
        raise ValueError("An index needs counts at two times or more, and these have one.")
    if np.any(distinct != distinct):
        raise ValueError("A column has no time. Label it, or leave it out.")
    if times.dtype.kind == "M":
        months = distinct.astype("datetime64[M]")
        for shift in np.arange(2).astype("timedelta64[M]"):  # the start of a month, or its end
            offsets = distinct - (months + shift)
            if np.all(offsets == offsets[0]):
                grid, steps = _grid(months)
                return grid + shift + offsets[0], steps[places]
    grid, steps = _grid(distinct)
    return grid, steps[places]


def _grid(times: NDArray) -> tuple[NDArray, Indices]:
    elapsed = times - times[0]
    if times.dtype.kind == "f" and np.any(elapsed % 1):
        step = elapsed[-1] / np.rint(np.diff(elapsed) / np.diff(elapsed).min()).sum()
    else:
        step = np.gcd.reduce(elapsed.astype(np.int64)).astype(elapsed.dtype)
    steps = np.rint(elapsed / step).astype(np.intp)
    span = f"The times from {format_time(times[0])} to {format_time(times[-1])}"
    remedy = "Give each count its year or season as its time, or take a shorter period."
    if np.abs(elapsed / step - steps).max() > 0.1:
        raise ValueError(f"{span} are not whole steps apart. {remedy}")
    if steps[-1] >= MAX_TIMES:
        raise ValueError(
            f"{span} make {steps[-1] + 1:,} equal steps, and an index takes at most {MAX_TIMES}. "
            + remedy
        )
    grid = (times[0] + step * np.arange(steps[-1] + 1).astype(np.int32)).astype(times.dtype)
    grid[steps] = times
    return grid, steps

"""The record of one epidemic: new cases by day or week."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from skcbp.core.checks import check_count
from skcbp.core.typing import Floats

_LONGEST_STEP = 28  # days; months differ in length, and say little of R on any one day
_DAY = np.timedelta64(1, "D")


class Incidence:
    """New cases in each day or week, as they were reported.

    Parameters
    ----------
    cases : array-like or Series of shape (n_times,)
        Those infected locally. NaN is unknown, and a negative number is a correction.
    imported : array-like of shape (n_times,), optional
        Further cases, who were infected elsewhere. They infect others, but are nobody's offspring.
    times : array-like of shape (n_times,), optional
        Evenly spaced dates or numbers. By default the index of a Series, or 0, 1, ...
    step : int, optional
        The days that each count covers, for times that are not dates: 7 for week numbers. Without
        it, the interval of such a series is in steps.
    reported : array-like of shape (n_times, n_delays), optional
        The reporting triangle: how many of each time's cases were reported 0, 1, ... steps later.
        The delay is then estimated from it.

    Attributes
    ----------
    cases, imported, times : ndarray
        Read-only.
    step : int
    reported : ndarray or None

    Examples
    --------
    >>> Incidence([3, 8, 21], times=["2024-03-04", "2024-03-11", "2024-03-18"])
    Incidence of 32 cases in 3 weeks, 2024-03-04 to 2024-03-18
    """

    def __init__(
        self,
        cases: ArrayLike,
        *,
        imported: ArrayLike | None = None,
        times: ArrayLike | None = None,
        step: int | None = None,
        reported: ArrayLike | None = None,
    ) -> None:
        self.cases = _as_numbers(cases, "cases")
        n = len(self.cases)
        if n < 2 or np.isnan(self.cases).all():
            raise ValueError(f"cases must hold at least two times, and not be all NaN; got {n}.")
        self.imported = np.zeros(n) if imported is None else _as_numbers(imported, "imported")
        self.imported = np.nan_to_num(self.imported)
        if len(self.imported) != n or (self.imported < 0).any():
            raise ValueError(f"imported must hold {n} counts, as cases does, and none under 0.")
        if times is None and isinstance(cases, pd.Series | pd.DataFrame):
            times = cases.index  # type: ignore[assignment]
        self.times = np.arange(n) if times is None else _as_times(times, n)
        self.step = _step(self.times, step)
        self.reported = None if reported is None else _as_triangle(reported, n)
        for array in (self.cases, self.imported, self.times, self.reported):
            if array is not None:
                array.flags.writeable = False

    @property
    def has_dates(self) -> bool:
        """Whether the times are dates."""
        return self.times.dtype.kind == "M"

    @property
    def unit(self) -> str:
        """What one count covers: "day", "week", "period" of other days, or "step" if unknown."""
        if self.step == 1:
            return "day" if self.has_dates else "step"
        return "week" if self.step == 7 else "period"

    def known_at(self, stop: int, start: int = 0) -> "Incidence":
        """The times ``start:stop``, less the cases that ``reported`` shows to have come later."""
        cases, reported = self.cases[start:stop], None
        if self.reported is not None:
            rows = self.reported[start:stop]
            is_late = np.add.outer(np.arange(len(rows)), np.arange(rows.shape[1])) >= len(rows)
            cases = cases - (rows * is_late).sum(axis=1)
            reported = rows * ~is_late if (rows * ~is_late).any() else None
        imported, times = self.imported[start:stop], self.times[start:stop]
        return Incidence(cases, imported=imported, times=times, step=self.step, reported=reported)

    def to_frame(self) -> pd.DataFrame:
        """The cases by time, with the imported ones if there are any."""
        columns = {"cases": self.cases} | (
            {"imported": self.imported} if self.imported.any() else {}
        )
        return pd.DataFrame(columns, index=pd.Index(self.times, name="time"))

    def __len__(self) -> int:
        return len(self.cases)

    def __repr__(self) -> str:
        total = np.nansum(self.cases) + self.imported.sum()
        span = f"{self.times[0]} to {self.times[-1]}"
        return f"Incidence of {total:,.0f} cases in {len(self):,} {self.unit}s, {span}"


def as_incidence(cases: Any) -> Incidence:
    """An `Incidence` as it is, or one made from a Series or an array."""
    return cases if isinstance(cases, Incidence) else Incidence(cases)


def _as_numbers(values: ArrayLike, name: str) -> Floats:
    if isinstance(values, pd.Series | pd.DataFrame):
        values = values.where(values.notna(), np.nan) if values.isna().any(axis=None) else values
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be numbers, one for each time: {error}. read_incidence reads a table."
        ) from None
    if numbers.ndim == 2 and 1 in numbers.shape:
        numbers = numbers.ravel()
    if numbers.ndim != 1:
        raise ValueError(
            f"{name} must be one series, got the shape {numbers.shape}. Fit each region by itself, "
            "and give imported cases as Incidence(local, imported=...)."
        )
    if (np.abs(numbers) > 1e12).any():
        raise ValueError(f"{name} holds a number that is no count. Write NaN for an unknown one.")
    return numbers


def _as_times(times: Any, n: int) -> NDArray:
    index = pd.Index(times)
    if len(index) != n:
        raise ValueError(f"times has {len(index)} entries for {n} counts.")
    if pd.api.types.is_numeric_dtype(index):
        return np.array(index.tolist())
    try:
        is_period = isinstance(index, pd.PeriodIndex)
        dates = index.to_timestamp() if is_period else pd.to_datetime(index, format="ISO8601")
    except (TypeError, ValueError):
        raise ValueError(
            f"times must be numbers, or dates such as 2024-01-31; they start with {index[0]!r}. "
            "read_incidence reads other forms."
        ) from None
    return dates.tz_localize(None).to_numpy().astype("datetime64[D]")


def _step(times: NDArray, step: int | None) -> int:
    """The days in a step, once the times are known to be evenly spaced."""
    is_dated = times.dtype.kind == "M"
    gaps = np.diff(times) / _DAY if is_dated else np.diff(times)
    if not (gaps > 0).all():
        k = int(np.argmin(gaps > 0))
        raise ValueError(f"times must rise, but {times[k + 1]} follows {times[k]}. Sort them.")
    step = None if step is None else check_count(step, "step")
    days = int(gaps.min()) if is_dated else step or 1
    if days > _LONGEST_STEP or (is_dated and days == _LONGEST_STEP and gaps.max() > days):
        raise ValueError(
            f"Each count covers {days} days or more, and at most {_LONGEST_STEP} can be spread "
            "over their days. Give the counts without times, and the interval in steps."
        )
    if (is_uneven := ~np.isclose(gaps, gaps.min())).any():
        k = int(np.argmax(is_uneven))
        raise ValueError(
            f"times must be evenly spaced, but {times[k + 1]} follows {times[k]}. Add the times "
            "between, with 0 if there were no cases or NaN if that is unknown."
        )
    if step not in (None, days):
        raise ValueError(f"step is {step}, but the dates are {days} days apart. Leave it out.")
    return days


def _as_triangle(reported: ArrayLike, n: int) -> Floats:
    triangle = np.nan_to_num(np.array(reported, dtype=float))
    if triangle.ndim != 2 or len(triangle) != n or (triangle < 0).any() or not triangle.any():
        raise ValueError(
            f"reported must hold counts, in {n} rows and a column for each delay from 0; "
            f"got the shape {triangle.shape} and a sum of {triangle.sum():g}."
        )
    if triangle[np.add.outer(np.arange(n), np.arange(triangle.shape[1])) >= n].any():
        raise ValueError("reported has reports after the last time. Add rows up to the last one.")
    return triangle

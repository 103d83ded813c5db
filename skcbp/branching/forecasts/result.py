"""Simulated futures, and what can be read from them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from skcbp.branching.forecasts.status import Change
from skcbp.core.checks import check_count, check_number
from skcbp.core.typing import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Simulated futures of one population, as `forecast` returns them.

    Quantiles, intervals and chances are of the true size, with one value for each future step.

    Attributes
    ----------
    paths : ndarray of shape (n_paths, horizon)
        Equally likely future true sizes. The start is not among them.
    times : ndarray of shape (horizon,)
    start : float
        The last count.
    start_time
        When it was made.
    counts : ndarray of shape (n_paths, horizon)
        The counts that surveys of ``paths`` would give; the same without a counting law.
    history : ndarray of shape (n_paths, n_times)
        Each path's true sizes up to ``start_time``, or over the last 500 steps. NaN where unknown.
    is_index : bool
        Whether the sizes are an index, which counts no individuals and so cannot die out.
    removed, added : ndarray of shape (n_paths, horizon), or None
        What management did in each step, if there is any. None are removed who are not there.
    emptied : ndarray of shape (n_paths, horizon), or None
        Where it left none. That is a size of 0, even if immigrants arrive before the next count.
    """

    paths: Floats
    times: NDArray
    start: float
    start_time: Any
    counts: Floats = None  # type: ignore[assignment]
    history: Floats = None  # type: ignore[assignment]
    is_index: bool = False
    removed: Floats | None = None
    added: Floats | None = None
    emptied: NDArray | None = None

    def __post_init__(self) -> None:
        if self.counts is None:
            object.__setattr__(self, "counts", self.paths)
        if self.history is None:
            object.__setattr__(self, "history", np.full((len(self.paths), 1), self.start))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # Pickles of version 0.1 have neither counts nor a history.

    @property
    def present(self) -> Floats:
        """Each path's true size at ``start_time``."""
        return self.history[:, -1]

    def until(self, horizon: int) -> "Forecast":
        """The first ``horizon`` steps, as a copy."""
        names = ("paths", "counts", "removed", "added", "emptied")
        steps = {name: getattr(self, name) for name in names}
        cut = {name: None if a is None else a[:, :horizon].copy() for name, a in steps.items()}
        return replace(self, times=self.times[:horizon], **cut)  # type: ignore[arg-type]

    def quantile(self, q: ArrayLike) -> Floats:
        """The ``q`` quantile of the size; one row for each of several ``q``."""
        return np.quantile(self.paths, np.asarray(q, dtype=float), axis=0, method="inverted_cdf")

    def interval(self, prob: float = 0.9) -> tuple[Floats, Floats]:
        """The lower and upper ends of the central interval that holds at least ``prob``."""
        tail = (1 - check_number(prob, "prob", 0, 1)) / 2
        low, high = self.quantile([tail, 1 - tail])
        return low, high

    def probability_below(self, threshold: float) -> Floats:
        """The chance that the size has fallen under ``threshold`` at least once by then."""
        is_under = self.paths < check_number(threshold, "threshold", allow_low=True)
        if self.emptied is not None and threshold > 0:
            is_under |= self.emptied
        return np.logical_or.accumulate(is_under, axis=1).mean(axis=0)

    def extinction_probability(self) -> Floats:
        """The chance that the size has reached 0 by then, even if immigrants come later.

        An index never does.
        """
        return self.probability_below(0 if self.is_index else 1)

    def time_to(self, threshold: float, q: ArrayLike = 0.5) -> Floats:
        """The steps by which the size has fallen under ``threshold`` with the chance ``q``.

        It is infinite where the horizon ends before the chance has reached ``q``.
        """
        steps = np.searchsorted(self.probability_below(threshold), np.asarray(q, dtype=float)) + 1
        return np.where(steps > self.paths.shape[1], np.inf, steps)[()]

    def future_change(self, window: int) -> Change:
        """The change in true size over the next ``window`` steps."""
        if (window := check_count(window, "window")) > self.paths.shape[1]:
            raise ValueError(f"window is {window}, past the horizon. Forecast at least that far.")
        return Change.between(self.present, self.paths[:, window - 1], window)

    def past_change(self, window: int) -> Change:
        """The change in true size over the last ``window`` steps.

        Where no size is known that far back, it is taken from the nearest time with one.
        """
        lags = np.flatnonzero(np.isfinite(self.history[:, ::-1]).all(axis=0))[1:]
        if not len(lags):
            raise ValueError("A past change needs sizes at two times. Give more counts as data=.")
        lag = int(lags[np.argmin(np.abs(lags - check_count(window, "window")))])
        return Change.between(self.history[:, -1 - lag], self.present, window, lag)

    def summary(self, prob: float = 0.9, *, threshold: float | None = None) -> pd.DataFrame:
        """The median, the ``prob`` interval, and the chances of extinction and of ``threshold``."""
        low, high = self.interval(prob)
        columns = {"median": self.quantile(0.5), "low": low, "high": high}
        if not self.is_index:
            columns["extinct"] = self.extinction_probability()
        if threshold is not None:
            columns["below_threshold"] = self.probability_below(threshold)
        return pd.DataFrame(columns, index=pd.Index(self.times, name="time"))

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.7g}".format, max_rows=30)
        return (
            f"Forecast from {self.start:.15g} at time {self.start_time}, by "
            f"{len(self.paths):,} paths, with 90% intervals\n{table}"
        )


def times_after(times: NDArray, last: int, horizon: int) -> NDArray:
    """Return the ``horizon`` times that follow ``times[last]``."""
    ahead = np.arange(1, horizon + 1)
    if times.dtype.kind not in "iufM" or len(times) < 2:
        return last + ahead
    if times.dtype.kind == "M":
        # Months and years differ in length, so dates that keep their day move by whole months.
        months = times.astype("datetime64[M]")
        for shift in np.arange(2).astype("timedelta64[M]"):  # from the start of a month, or its end
            offsets = times - (months + shift)
            if (offsets == offsets[0]).all():
                return months[last] + shift + (months[1] - months[0]) * ahead + offsets[0]
    span, n_steps = times[-1] - times[0], len(times) - 1
    step = span / n_steps if times.dtype.kind == "f" else span // n_steps
    return times[last] + step * ahead

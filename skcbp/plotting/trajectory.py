"""The counts of a population, and the fan of its forecast."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from skcbp.branching import Forecast, Trajectory
from skcbp.branching.data.times import as_axis
from skcbp.plotting.axes import legend, literal, number_axis, panels, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# On a linear axis the counts keep a fifth of the height, and the smallest a hundredth.
_FAN_RISE, _COUNT_SPAN = 5, 100
_TIGHT = {"borderaxespad": 0, "columnspacing": 1, "handlelength": 1.2, "handletextpad": 0.4}


def plot_trajectory(
    data: Trajectory | ArrayLike,
    forecast: Forecast | None = None,
    *,
    sizes: ArrayLike | None = None,
    probs: Sequence[float] = (0.5, 0.9),
    log: bool | None = None,
    xlabel: str = "time",
    ylabel: str = "size",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the counts, dotted across gaps, and the median and intervals of a forecast.

    Parameters
    ----------
    data : Trajectory or array-like of sizes
    forecast : Forecast, optional
    sizes : array-like of shape (n_draws, n_times), optional
        Draws of the true past sizes, such as a fit's ``sizes_``, to be shown as a band. By
        default those that the forecast started from, if they are uncertain.
    probs : sequence of float, default=(0.5, 0.9)
        What the bands of the fan hold.
    log : bool, optional
        A logarithmic axis, linear between 0 and 1. By default it is used if the fan rises to five
        times the largest count, or the counts span a factor of 100.
    xlabel, ylabel : str
    ax : Axes, optional
    """
    data = data if isinstance(data, Trajectory) else Trajectory(data)
    axis = panels(ax, 1, (7.5, 4.2))[0]
    times = as_axis(data.times)
    times = times if times.dtype.kind in "iufM" else np.arange(len(times))
    seen, top = np.isfinite(data.sizes), 0.0
    band = _true_sizes(data, forecast) if sizes is None else np.asarray(sizes, dtype=float)
    if data.has_gaps and band is None:
        axis.plot(times[seen], data.sizes[seen], ":", color="0.5", linewidth=1)
    style = {"markersize": 3.5, "linewidth": 1}
    counts = axis.plot(times, data.sizes, "o-" if band is None else "o", color="0.15", **style)
    entries: list[tuple[Any, str]] = [(counts[0], "observed")]
    if band is not None:
        if band.ndim != 2 or band.shape[1] != len(times):
            raise ValueError(f"sizes must have a column for each of the {len(times)} times.")
        widest = max(probs, default=0.9)
        low, median, high = np.quantile(band, [(1 - widest) / 2, 0.5, (1 + widest) / 2], axis=0)
        axis.plot(times, median, color="0.45", linewidth=1, zorder=1.5)
        shade = axis.fill_between(times, low, high, color="0.5", alpha=0.25, linewidth=0)
        entries.append((shade, f"true size, {100 * widest:g}% interval"))
    if data.progenitors is not None:
        line = axis.plot(times[:-1], data.progenitors, "s-", color="C1", **style)[0]
        entries.append((line, "progenitors"))
    if forecast is not None:
        future = _future_times(forecast, times, int(np.flatnonzero(seen)[-1]))
        median = np.append(np.median(forecast.present), forecast.quantile(0.5))
        entries.append((axis.plot(future, median, color="C0")[0], "forecast median"))
        for rank, prob in enumerate(sorted(probs)):
            now = np.quantile(forecast.present, [(1 - prob) / 2, (1 + prob) / 2])
            low, high = map(np.append, now, forecast.interval(prob))
            fan = axis.fill_between(future, low, high, color="C0", alpha=0.4 / (1 + rank), lw=0)
            entries.append((fan, f"{100 * prob:g}% interval"))
            top = max(top, high.max())
    least, most = np.nanmin(data.sizes), np.nanmax(data.sizes)
    if log is None:
        log = top > _FAN_RISE * max(most, 20) or most > _COUNT_SPAN * max(least, 10)
    number_axis(axis, log)
    time_axis(axis, times)
    axis.set(xlabel=literal(xlabel), ylabel=literal(ylabel + " (log scale)" * bool(log)))
    if len(entries) > 1:
        # Inside the axes, it would hide the counts or the fan of some series.
        legend(axis, entries, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, **_TIGHT)
    return axis


def _true_sizes(data: Trajectory, forecast: Forecast | None) -> Any:
    """The past sizes behind a forecast, if they are uncertain and cover these times."""
    if forecast is None or forecast.history.shape[1] != len(data.sizes):
        return None
    return forecast.history if np.ptp(forecast.present) > 0 else None


def _future_times(forecast: Forecast, times: Any, last: int) -> Any:
    """The forecast's times from its start on, in the data's years if it knows only generations."""
    if forecast.times.dtype.kind in "iu" and forecast.times[0] == last + 1:
        return times[last] + (times[1] - times[0]) * np.arange(len(forecast.times) + 1)
    return np.append(forecast.start_time, forecast.times)

"""The counts of a population, and the fan of its forecast."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from skcbp.branching import Forecast, Trajectory
from skcbp.plotting.axes import legend, literal, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOG_SCALE_FROM = 10  # how far the fan may rise above the data on a linear scale


def plot_trajectory(
    data: Trajectory | ArrayLike,
    forecast: Forecast | None = None,
    *,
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
    probs : sequence of float, default=(0.5, 0.9)
        What the bands of the fan hold.
    log : bool, optional
        A logarithmic axis, linear between 0 and 1. By default it is used if the fan rises to ten
        times the largest count.
    xlabel, ylabel : str
    ax : Axes, optional
    """
    data = data if isinstance(data, Trajectory) else Trajectory(data)
    axis = panels(ax, 1, (7.5, 4.2))[0]
    times = data.times if data.times.dtype.kind in "iufM" else np.arange(len(data.sizes))
    seen, top = np.isfinite(data.sizes), 0.0
    if data.has_gaps:
        axis.plot(times[seen], data.sizes[seen], ":", color="0.5", linewidth=1)
    style = {"markersize": 3.5, "linewidth": 1}
    entries = [(axis.plot(times, data.sizes, "o-", color="0.15", **style)[0], "observed")]
    if data.progenitors is not None:
        line = axis.plot(times[:-1], data.progenitors, "s-", color="C1", **style)[0]
        entries.append((line, "progenitors"))
    if forecast is not None:
        future = _future_times(forecast, times, int(np.flatnonzero(seen)[-1]))
        median = np.append(forecast.start, forecast.quantile(0.5))
        entries.append((axis.plot(future, median, color="C0")[0], "forecast median"))
        for rank, prob in enumerate(sorted(probs)):
            low, high = (np.append(forecast.start, end) for end in forecast.interval(prob))
            shade = 0.4 / (1 + rank)
            band = axis.fill_between(future, low, high, color="C0", alpha=shade, linewidth=0)
            entries.append((band, f"{100 * prob:g}% interval"))
            top = max(top, high.max())
    if top > _LOG_SCALE_FROM * max(np.nanmax(data.sizes), 10) if log is None else log:
        axis.set_yscale("symlog", linthresh=1, linscale=0.3)
        axis.set_ylim(0, 2 * max(top, np.nanmax(data.sizes), 1))
    else:
        axis.set_ylim(bottom=0)
        axis.ticklabel_format(axis="y", scilimits=(-3, 9), useOffset=False)
    if times.dtype.kind in "iu":
        axis.locator_params(axis="x", integer=True)
    axis.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    if len(entries) > 1:
        legend(axis, entries)
    return axis


def _future_times(forecast: Forecast, times: Any, last: int) -> Any:
    """The forecast's times from its start on, in the data's years if it knows only generations."""
    if forecast.times.dtype.kind in "iu" and forecast.times[0] == last + 1:
        return times[last] + (times[1] - times[0]) * np.arange(len(forecast.times) + 1)
    return np.append(forecast.start_time, forecast.times)

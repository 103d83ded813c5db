"""The pictures of a census."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skcbp.branching.data.times import as_axis
from skcbp.plotting.axes import legend, literal, number_axis, time_axis
from skcbp.plotting.trajectory import plot_trajectory
from skcbp.reports.census.analysis import Analysis
from skcbp.reports.census.results import Results, can_desert, clock_of
from skcbp.reports.numbers import format_size
from skcbp.reports.parts import Figure

_SHADE = {"color": "#e9c46a", "alpha": 0.22, "linewidth": 0, "zorder": 0}
_NOTE = {"color": "C3", "fontsize": "small", "va": "bottom", "clip_on": True}
_LEAST_HEIGHT = 0.1  # of a linear axis, that the counts of the trend's period must reach
_VISIBLE_RISK = 0.02


def trajectory_figure(analysis: Analysis) -> Figure:
    results, data, sizes, future = analysis
    band = sizes if results["counting"] != "none" or data.has_gaps else None
    names = {"xlabel": _time_name(results), "ylabel": results["data"]["count"]}

    def draw(figure: Any) -> None:
        ax = figure.subplots()
        plot_trajectory(data, future, sizes=band, log=_needs_log(results), ax=ax, **names)
        ax.axvspan(*_period(results, _times(data.times)), **_SHADE)
        if future is not None and (threshold := results["forecast"]["threshold"]):
            ax.axhline(threshold, color="C3", linewidth=0.8, linestyle="--")
            ax.text(0.01, threshold, "threshold", transform=ax.get_yaxis_transform(), **_NOTE)

    shown = "Counts and forecast" if future else "Counts"
    return Figure(f"{shown}, with the period of the trend shaded", draw, (6, 3.9))


def risk_figures(results: Results) -> list[Figure]:
    """The risks over time, if there are any to see."""
    if (future := results["forecast"]) is None or results["present"]["is_gone"]:
        return []
    risks = {"deserted" if can_desert(results) else "extinct": future["extinction_probability"]}
    if future["threshold"] is not None:
        risks[f"under {format_size(future['threshold'])}"] = future["probability_below"]
    risks = {name: chances for name, chances in risks.items() if chances}
    if len(future["times"]) < 2 or all(chances[-1] < _VISIBLE_RISK for chances in risks.values()):
        return []

    def draw(figure: Any) -> None:
        ax, times = figure.subplots(), _future_times(results)[1:]
        styles = zip(risks.items(), ("k-", "C3--"), strict=False)
        legend(ax, [(ax.plot(times, values, style)[0], name) for (name, values), style in styles])
        ax.set(xlabel=literal(_time_name(results)), ylabel="chance by then")
        ax.set_ylim(0, max(ax.get_ylim()[1], 0.1))  # A slight risk must not fill the picture.
        ax.yaxis.set_major_formatter(lambda chance, _: f"{100 * chance:.3g}%")
        time_axis(ax, times)

    return [Figure("The risk over time", draw, (6, 2.6))]


def thumbnail(results: Results, ax: Any) -> None:
    """Draw the counts, the trend's period and the forecast on small axes."""
    times, sizes = _times(results["data"]["times"]), np.array(results["data"]["sizes"], dtype=float)
    seen = np.isfinite(sizes)
    ax.plot(times[seen], sizes[seen], ":", color="0.5", linewidth=0.7)
    ax.plot(times, sizes, "o-", color="0.15", markersize=1.8, linewidth=0.7)
    ax.axvspan(*_period(results, times), **_SHADE)
    if future := results["forecast"]:
        ahead, present = _future_times(results), results["present"]["estimate"]
        low, median, high = (
            np.array([present, *future[key]], dtype=float) for key in ("low", "median", "high")
        )
        ax.plot(ahead, median, color="C0", linewidth=1)
        ax.fill_between(ahead, low, high, color="C0", alpha=0.25, linewidth=0)
    number_axis(ax, _needs_log(results), n_ticks=5, is_short=True)
    time_axis(ax, times, n_ticks=4)
    ax.xaxis.get_offset_text().set_fontsize(6)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=7, length=2)


def _needs_log(results: Results) -> bool:
    """A logarithmic axis makes a collapse look mild, so it is used only where one is hidden."""
    data, trend = results["data"], results["past_trend"]
    sizes = np.array(data["sizes"], dtype=float)
    recent = np.nanmax(sizes[data["times"].index(trend["since"]) :])
    fan = [np.inf if top is None else top for top in (results["forecast"] or {}).get("high", [])]
    highest = max(np.nanmax(sizes), *fan, 0)
    return bool(highest > 50 and 0 < recent < _LEAST_HEIGHT * highest)


def _time_name(results: Results) -> str:
    clock = clock_of(results)
    return clock.name or clock.step


def _times(times: Any) -> NDArray:
    """Numbers or dates, also from their text; for any other labels, their positions."""
    times = as_axis(times)
    if times.dtype.kind != "U":
        return times if times.dtype.kind in "iufM" else np.arange(len(times))
    is_dated = all(time[:4].isdecimal() and time[4:5] == "-" for time in times)
    try:
        return times.astype("datetime64[s]") if is_dated else np.arange(len(times))
    except ValueError:
        return np.arange(len(times))


def _future_times(results: Results) -> NDArray:
    """From the last count on."""
    future, times = results["forecast"], results["data"]["times"]
    if isinstance(future["times"][0], str) != isinstance(times[0], str):  # labels that are no times
        return np.array([future["times"][0] - 1, *future["times"]])
    return _times([future["start_time"], *future["times"]])


def _period(results: Results, axis: NDArray) -> NDArray:
    trend, times = results["past_trend"], results["data"]["times"]
    return axis[[times.index(trend["since"]), times.index(trend["until"])]]

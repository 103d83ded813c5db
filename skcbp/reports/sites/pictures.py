"""The pictures of an index."""

from typing import Any

import numpy as np

from skcbp.core.typing import Floats
from skcbp.plotting.axes import legend, literal, number_axis, time_axis
from skcbp.reports.clock import Clock
from skcbp.reports.parts import Figure
from skcbp.reports.sites.analysis import Results, axis_of

_TALLEST = 3  # times the highest median; a wider interval runs off the picture


def index_figure(results: Results) -> Figure:
    """The index, over the share of each total that was filled in."""
    rows, clock = results["index"], Clock(**results["clock"])

    def draw(figure: Any) -> None:
        above, below = figure.subplots(2, sharex=True, height_ratios=[3, 1])
        draw_index(rows, above)
        above.set_ylabel(literal(f"index ({clock.time(results['base'])} = 1)"))
        times = axis_of([row["time"] for row in rows])
        below.vlines(
            times, 0, _column(rows, "filled"), color="0.55", linewidth=min(8, 220 / len(rows))
        )
        below.set(ylim=(0, 1), yticks=[0, 0.5, 1], yticklabels=["0%", "50%", "100%"])
        below.set(xlabel=literal(clock.name or clock.step), ylabel="filled in")

    title = "The index with its 95% interval, and the share of the total that was filled in"
    return Figure(title, draw, (6, 4.2))


def total_figure(results: Results) -> Figure:
    rows, future, clock = results["index"], results["forecast"], Clock(**results["clock"])

    def draw(figure: Any) -> None:
        ax, times = figure.subplots(), axis_of([row["time"] for row in rows])
        past = [_column(rows, name) for name in ("total", "total_low", "total_high")]
        entries, top = [(_band(ax, times, past, "C0"), "total, 95% interval")], past[0].max()
        (dots,) = ax.plot(times, _column(rows, "imputed"), "o", color="0.15", markersize=2.5)
        entries.append((dots, "counts plus filled gaps"))
        if future:
            ahead = [
                np.array([known[-1], *future[key]], dtype=float)
                for known, key in zip(past, ("median", "low", "high"), strict=True)
            ]
            line = _band(ax, axis_of([future["start_time"], *future["times"]]), ahead, "C1")
            entries.append((line, "forecast, 90% interval"))
            top = max(top, np.nanmax(ahead[0]))
            if future["threshold"]:
                ax.axhline(future["threshold"], color="C3", linewidth=0.8, linestyle="--")
        _finish(ax, times, top, 7)
        legend(ax, entries, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, handlelength=1)
        ax.set(xlabel=literal(clock.name or clock.step), ylabel=literal(results["data"]["count"]))

    return Figure("The total over the sites", draw)


def indicator_figure(rows: list[Results], clock: Clock, base: Any) -> Figure:
    def draw(figure: Any) -> None:
        draw_index(rows, ax := figure.subplots())
        ax.set(
            xlabel=literal(clock.name or clock.step), ylabel=f"indicator ({clock.time(base)} = 1)"
        )

    return Figure("The geometric mean of the indices, with its 95% interval", draw)


def draw_index(rows: list[Results], ax: Any, n_ticks: int = 7) -> None:
    times, median = axis_of([row["time"] for row in rows]), _column(rows, "index")
    _band(ax, times, [median, _column(rows, "index_low"), _column(rows, "index_high")], "C0")
    ax.axhline(1, color="0.5", linewidth=0.7, linestyle=":")
    _finish(ax, times, median.max(), n_ticks)


def _column(rows: list[Results], name: str) -> Floats:
    return np.array([row[name] for row in rows], dtype=float)


def _band(ax: Any, times: Any, curves: list[Floats], color: str) -> Any:
    median, low, high = curves
    ax.fill_between(times, low, high, color=color, alpha=0.25, linewidth=0)
    return ax.plot(times, median, color=color, linewidth=1.4)[0]


def _finish(ax: Any, times: Any, top: float, n_ticks: int) -> None:
    number_axis(ax, False, n_ticks)
    ax.set_ylim(top=min(1.05 * ax.dataLim.y1, _TALLEST * top))
    time_axis(ax, times, n_ticks)

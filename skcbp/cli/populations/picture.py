"""A page of small plots, one for each population."""

import textwrap
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skcbp.cli.populations.wording import label, percent
from skcbp.plotting.axes import literal
from skcbp.reports.many import Member, pages

_PER_PAGE = 120
_PANEL = (2.6, 1.9)  # inches
_LOG_SCALE_FROM = 10  # how far the fan may rise above the counts on a linear scale
_TITLE_WIDTH = 38


def draw_pages(populations: Sequence[dict[str, Any]]) -> Any:
    members = [Member(label(one), draw=partial(_draw, population=one)) for one in populations]
    return pages(members, "Counts and forecasts")


def _draw(ax: Any, population: dict[str, Any]) -> None:
    name, row = label(population), population["summary"]
    name = name if len(name) <= _TITLE_WIDTH else f"{name[:22]}…{name[-15:]}"
    if row is None:
        reason = "\n".join(textwrap.wrap(population["error"], 44, max_lines=7))
        ax.text(0, 1, literal(reason), fontsize=6, va="top", color="0.3")
        ax.set_title(literal(f"{name}\nnot fitted"), fontsize=8, loc="left")
        ax.set_axis_off()
        return
    trend = f"{percent(row['trend_percent'])} a {row['trend_per']}"
    verdict = ", check failed" * (row["check"] == "failed")
    ax.set_title(literal(f"{name}\n{trend}{verdict}"), fontsize=8, loc="left", y=1)
    times = _times(population["data"]["times"])
    sizes = np.array(population["data"]["sizes"], dtype=float)
    seen, top = np.isfinite(sizes), 0.0
    ax.plot(times[seen], sizes[seen], ":", color="0.5", linewidth=0.7)
    ax.plot(times, sizes, "o-", color="0.15", markersize=1.8, linewidth=0.7)
    if future := population["forecast"]:
        ahead = _times([future["start_time"], *future["times"]])
        low, median, high = (
            np.array([future["start"], *future[key]], dtype=float)
            for key in ("low", "median", "high")
        )
        ax.plot(ahead, median, color="C0", linewidth=1)
        ax.fill_between(ahead, low, high, color="C0", alpha=0.25, linewidth=0)
        top = np.fmax.reduce(high)
    _scale(ax, times, sizes[seen], top)


def _scale(ax: Any, times: NDArray, counts: NDArray, top: float) -> None:
    from matplotlib import dates, ticker

    if top > _LOG_SCALE_FROM * max(counts.max(), 10):
        ax.set_yscale("symlog", linthresh=1, linscale=0.3)
        ax.yaxis.get_major_locator().set_params(numticks=5)
        ax.yaxis.set_minor_locator(ticker.NullLocator())
    else:
        ax.yaxis.set_major_locator(ticker.MaxNLocator(3, integer=True))
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    if times.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=2, maxticks=5)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        ax.xaxis.get_offset_text().set_fontsize(6)
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=7, length=2)


def _times(times: list[Any]) -> NDArray:
    return np.array(times, dtype="datetime64[m]" if isinstance(times[0], str) else float)

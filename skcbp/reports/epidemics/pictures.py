"""The cases and R through time."""

from typing import Any

import numpy as np
import pandas as pd

from skcbp.reports.epidemics.results import Results

_BLUE, _ORANGE, _GREY = "#1f5f99", "#d9730d", "0.72"


def draw_epidemic(results: Results, figure: Any) -> None:
    """The cases with their forecast, over R."""
    top, bottom = figure.subplots(2, sharex=True)
    _draw_cases(results, top)
    draw_R(results, bottom, n_ticks=7)
    bottom.set_ylabel("R, with 95% interval")


def draw_R(results: Results, ax: Any, n_ticks: int = 4) -> None:
    """R with its interval, about the line of 1."""
    from skcbp.plotting.axes import time_axis

    times, rows = _frame(results, results["times"][results["since"] :])
    rows = rows[["R", "low", "high"]].where(rows["is_known"] > 0, axis=0)
    ax.fill_between(times, rows["low"], rows["high"], color=_BLUE, alpha=0.25, linewidth=0)
    ax.plot(times, rows["R"], color=_BLUE, linewidth=1.2)
    ax.plot(times[[0, -1]], [1, 1], color="0.3", linewidth=0.7, linestyle="--")
    # The wide intervals of a few early days must not flatten the rest.
    ax.set_ylim(0, np.nanmax([1.6, 1.1 * rows["R"].max(), rows["high"].quantile(0.9)]))
    time_axis(ax, times, n_ticks)


def _draw_cases(results: Results, ax: Any) -> None:
    from skcbp.plotting.axes import legend, number_axis

    times, rows = _frame(results, results["times"][results["since"] :])
    bars = ax.fill_between(times, rows["cases"].clip(0), step="mid", color=_GREY, linewidth=0)
    entries, usual = [(bars, "reported")], rows["treated_as"] == ""
    highest = [1, rows["cases"][usual].max()]
    if "expected_cases" in rows:
        line = ax.plot(times, rows["expected_cases"], color=_BLUE, linewidth=1.2)
        entries.append((line[0], "fitted"))
        highest.append(rows["expected_cases"].max())
    if "nowcast" in rows:
        ends, late = (rows["nowcast_low"], rows["nowcast_high"]), rows["complete"] < 0.99
        band = ax.fill_between(times, *ends, where=late, color=_BLUE, alpha=0.25, linewidth=0)
        entries.append((band, "once complete, 90%"))
        highest.append(min(ends[1].max(), 3 * rows["nowcast"].max()))
    if results["forecast"]:
        ahead, future = _frame(results, results["forecast"]["times"])
        ends = future["low"], future["high"]
        band = ax.fill_between(ahead, *ends, color=_ORANGE, alpha=0.3, linewidth=0)
        ax.plot(ahead, future["estimate"], color=_ORANGE, linewidth=1.2)
        entries.append((band, "forecast, 90%"))
        highest.append(min(ends[1].max(), 2 * future["estimate"].max()))
    top = 1.05 * np.nanmax(highest)
    if not usual.all():
        heights = rows["cases"][~usual].fillna(0).clip(0, top)
        marks = ax.plot(times[~usual], heights, "x", color="0.2", markersize=3, clip_on=False)
        entries.append((marks[0], "irregular"))
    number_axis(ax, log=False, n_ticks=5)
    ax.set_ylim(0, top)
    ax.set_ylabel(f"Cases a {results['data']['step']}")
    place = {"loc": "lower left", "bbox_to_anchor": (-0.1, 1), "columnspacing": 0.8}
    legend(ax, entries, ncols=5, handlelength=1, handletextpad=0.4, fontsize="small", **place)


def _frame(results: Results, rows: list[dict[str, Any]]) -> tuple[np.ndarray, pd.DataFrame]:
    frame = pd.DataFrame(rows)
    numbers = frame.columns.difference(["time", "treated_as"])
    frame[numbers] = frame[numbers].astype(float)
    kind = "datetime64[D]" if results["data"]["has_dates"] else float
    return np.array(frame["time"].tolist(), dtype=kind), frame

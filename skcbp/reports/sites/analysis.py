"""The figures of an index, as plain data."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from skcbp.branching import forecast
from skcbp.branching.data.times import as_axis
from skcbp.branching.forecasts.result import Forecast
from skcbp.branching.forecasts.trend import PastTrend
from skcbp.core.checks import check_count
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats
from skcbp.reports.clock import Clock
from skcbp.reports.numbers import plain
from skcbp.reports.red_list import red_list_horizon, red_list_results
from skcbp.reports.trend import trend_results
from skcbp.sites import PopulationIndex
from skcbp.sites.indicator import base_position

Results = dict[str, Any]

_N_DRIVERS = 5
_N_PATHS = 4_000  # a chance then has a standard error under 0.008


def analyse(
    index: PopulationIndex,
    *,
    horizon: int = 10,
    threshold: float | None = None,
    since: Any = None,
    until: Any = None,
    base: Any = None,
    generation_length: float | None = None,
    count_name: str = "count",
    time_name: str | None = None,
) -> Results:
    """Everything that the report says. ``base`` is the time at which the index is 1."""
    check_is_fitted(index)
    times, horizon = index.times_, check_count(horizon, "horizon", 0)
    clock, counts = Clock.of(times, time_name), index.counts_
    occupied = np.any(counts > 0, axis=1)
    trends = trends_of(index.totals_, times, clock, since, until)
    leading = leading_trend(trends)
    drivers = index.influence(leading["since"], leading["until"]).head(_N_DRIVERS)
    future = None
    if horizon:
        reach = max(horizon, red_list_horizon(clock, generation_length, with_extinction=False))
        future = forecast(index, reach, n_paths=_N_PATHS, random_state=stream(index.seed_, 2))
    results = {
        "data": {
            "count": count_name,
            "time": time_name,
            "n_sites": len(counts),
            "n_empty_sites": np.sum(~occupied),
            "n_counts": np.sum(counts >= 0),
            "n_zeros": np.sum(counts == 0),
            "n_ones": np.sum(counts == 1),
            "share_missing": np.isnan(counts[occupied]).mean(),
            "is_weighted": np.any(index.weights_ != 1),
        },
        "clock": clock._asdict(),
        "base": times[base_position(times, base)],
        **trends,
        "index": rows_of(index.summary(base)),
        "groups": [
            {
                "group": str(group),
                "n_sites": sum(label == group for label in np.asarray(index.groups_)),
                **trends_of(totals, times, clock, since, until),
                "index": rows_of(index.summary(base, group=group)),
            }
            for group, totals in index.group_totals_.items()
        ],
        "sites": rows_of(drivers.rename(index=str)),
        "forecast": None if future is None else _forecast(future, horizon, threshold),
        "status": red_list_results(index.totals_, future, clock, generation_length, False),
        "spreads": index.spreads_,
        "seed": index.seed_,
    }
    return plain(results)


def trends_of(totals: Floats, times: NDArray, clock: Clock, since: Any, until: Any) -> Results:
    """The trend over all times, and that of the period asked for or else of the last ten steps."""
    periods = {"overall_trend": (times[0], None), "past_trend": (since, until)}
    trends = {
        name: trend_results(PastTrend.through(totals, times, *ends, clock.name), clock)
        for name, ends in periods.items()
    }
    return trends | {"is_asked": since is not None or until is not None}


def leading_trend(results: Results) -> Results:
    return results["past_trend" if results["is_asked"] else "overall_trend"]


def rows_of(frame: pd.DataFrame) -> list[Results]:
    return frame.reset_index().to_dict("records")


def interval_in(row: Results, name: str) -> Results:
    """A column of a yearly row with its two ends, as `skcbp.reports.numbers` takes them."""
    return {"estimate": row[name], "low": row[f"{name}_low"], "high": row[f"{name}_high"]}


def axis_of(times: list[Any]) -> NDArray:
    """Plain times as numbers or dates again."""
    return np.array(times, dtype="datetime64") if isinstance(times[0], str) else as_axis(times)


def _forecast(future: Forecast, horizon: int, threshold: float | None) -> Results:
    low, high = future.interval(0.9)
    columns = {
        "times": future.times,
        "median": future.quantile(0.5),
        "low": low,
        "high": high,
        "probability_larger": np.mean(future.paths > future.present[:, None], axis=0),
        "probability_below": None if threshold is None else future.probability_below(threshold),
    }
    ahead = {name: None if values is None else values[:horizon] for name, values in columns.items()}
    return {"start": future.start, "start_time": future.start_time, "threshold": threshold, **ahead}

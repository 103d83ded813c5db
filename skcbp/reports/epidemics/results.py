"""The figures of the report, as JSON can hold them."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skcbp.branching import forecast
from skcbp.branching.data.times import position
from skcbp.core.checks import check_count, check_number
from skcbp.core.remedies import option
from skcbp.core.seeds import resolve_seed
from skcbp.core.typing import RandomState
from skcbp.diagnostics import backtest_epidemic
from skcbp.epidemics import ReproductionNumber
from skcbp.epidemics.estimator import LONGEST_FORECAST
from skcbp.epidemics.intervals import moments
from skcbp.reports.numbers import interval_of, plain

Results = dict[str, Any]
_N_PATHS = 4_000


def results_of(
    fit: ReproductionNumber,
    horizon: int,
    threshold: float | None = None,
    since: Any = None,
    *,
    count_name: str = "cases",
    time_name: str | None = None,
    random_state: RandomState = None,
) -> Results:
    """``horizon`` is in the data's steps, and is cut at four weeks."""
    check_is_fitted(fit)
    data, (mean, sd) = fit.observed_, moments(fit.interval_)
    seed = resolve_seed(fit.random_state if random_state is None else random_state)
    horizon = min(check_count(horizon, "horizon", 0), LONGEST_FORECAST // data.step)
    is_daily = data.unit == "step" and "day" in (time_name or "").lower()
    start = 0 if since is None else max(0, position(data.times, since, "since"))
    if start > len(data) - 2:
        raise ValueError(f"{option('since')} must lie before the last time, {data.times[-1]}.")
    rows = _rows(fit)
    known = [row for row in rows if row["is_known"]]
    delay = "given" if fit.delay is not None else None if data.reported is None else "estimated"
    results = {
        "data": {
            "count": count_name,
            "time": time_name,
            "step": "day" if is_daily else data.unit,
            "days_per_step": data.step,
            "has_dates": data.has_dates,
            "n_times": len(data),
            "cases": np.nansum(data.cases),
            "imported": data.imported.sum(),
        },
        "interval": {"mean": mean, "sd": sd, "is_uncertain": fit.n_intervals_ > 1},
        "window": fit.window,
        "delay": delay,
        "now": rows[-1] if rows[-1]["is_known"] else None,
        "last_known": known[-1] if known else None,
        "since": start,
        "times": rows,
        "irregular": fit.irregular_.reset_index().to_dict("records"),
        "forecast": None,
        "backtest": None,
        "seed": seed,
    }
    for row, time in zip(results["irregular"], fit.times_[_places(fit)], strict=True):
        row["time"] = time
    if horizon and results["now"]:
        results["forecast"] = _forecast(fit, horizon, threshold, seed)
        results["backtest"] = _backtest(fit, len(results["forecast"]["weeks"]), seed)
    return plain(results)


def _places(fit: ReproductionNumber) -> np.ndarray:
    return np.searchsorted(fit.times_, fit.irregular_.index.to_numpy().astype(fit.times_.dtype))


def _rows(fit: ReproductionNumber) -> list[dict[str, Any]]:
    data, frame = fit.observed_, fit.summary().reset_index(drop=True)
    frame["is_known"] = fit.is_known_
    frame.insert(0, "cases", data.cases)
    if data.imported.any():
        frame.insert(1, "imported", data.imported)
    if fit.window is None:
        frame["expected_cases"] = fit.expected_cases()
    if fit.complete_[-1] < 1:
        ends = np.quantile(fit.nowcast_, [0.5, 0.05, 0.95], axis=0, method="inverted_cdf")
        frame[["complete", "nowcast", "nowcast_low", "nowcast_high"]] = np.c_[fit.complete_, ends.T]
    frame["treated_as"] = ""
    frame.loc[_places(fit), "treated_as"] = fit.irregular_["treated_as"].to_numpy()
    return [{"time": t} | row for t, row in zip(data.times, frame.to_dict("records"), strict=True)]


def _forecast(fit: ReproductionNumber, horizon: int, threshold: float | None, seed: int) -> Results:
    future = forecast(fit, horizon, n_paths=_N_PATHS, random_state=seed)
    week = max(1, round(7 / fit.observed_.step))
    spans = [slice(start, start + week) for start in range(0, horizon, week)]
    results = {
        "times": [
            {"time": time} | interval_of(cases, 0.9)
            for time, cases in zip(future.times, future.paths.T, strict=True)
        ],
        "weeks": [
            {"first": future.times[span][0], "last": future.times[span][-1]}
            | interval_of(future.paths[:, span].sum(axis=1), 0.9)
            for span in spans
        ],
    }
    if threshold is not None:
        chance = np.mean(future.paths.max(axis=1) >= check_number(threshold, "threshold"))
        return results | {"threshold": threshold, "probability_of_reaching": chance}
    return results


def _backtest(fit: ReproductionNumber, weeks: int, seed: int) -> Results | None:
    try:
        test = backtest_epidemic(fit, fit.observed_, weeks, origins=6, random_state=seed)
    except ValueError:  # the series is too short
        return None
    return {
        "n_origins": test.table["origin"].nunique(),
        "n_forecasts": len(test.table),
        "relative_score": test.relative_score,
        "coverage": test.coverage,
    }

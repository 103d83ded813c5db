"""From a fit to the numbers of its report."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from skcbp.branching import Forecast, Trajectory
from skcbp.branching.forecasts.outlook import Outlook
from skcbp.branching.forecasts.paths import checked_extent
from skcbp.branching.forecasts.status import LONGEST_FUTURE
from skcbp.branching.forecasts.trend import true_sizes
from skcbp.core.checks import check_count
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats
from skcbp.diagnostics.backtesting import backtest
from skcbp.diagnostics.steps import StepCheck, check_steps
from skcbp.reports.census import checks, model, past
from skcbp.reports.census.management import figures as management
from skcbp.reports.census.management.plans import named_plans
from skcbp.reports.census.results import Results, can_desert
from skcbp.reports.clock import Clock
from skcbp.reports.numbers import plain
from skcbp.reports.red_list import red_list_horizon, red_list_results

_PATHS = 5_000  # a chance then errs by 0.007 at most
_MOST_SIZES = 10_000_000  # of a forecast: 80 MB
_BACKTEST_ORIGINS, _BACKTEST_DRAWS = 3, 300  # the series' own luck outweighs the error of so few


@dataclass(frozen=True)
class Questions:
    """What is asked of a fit, and what its data are called. See `skcbp.report`."""

    horizon: int = 10
    threshold: float | None = None
    since: Any = None
    until: Any = None
    generation_length: float | None = None
    with_backtest: bool = True
    seed: int = 0
    file: str | None = None
    count_name: str = "count"
    time_name: str | None = None
    scenarios: Mapping[str, Any] | Iterable[Any] | None = None
    covariates: Mapping[str, Any] | None = None
    risk: float | None = None


class Analysis(NamedTuple):
    """The results as plain data, and the draws that a picture needs besides."""

    results: Results
    data: Trajectory
    sizes: Floats
    future: Forecast | None


def analyse(
    fit: Any,
    data: Trajectory,
    questions: Questions,
    suggest: Callable[[StepCheck], dict[str, Any] | None] | None = None,
) -> Analysis:
    """Describe, check and forecast one population. ``suggest`` finds laws after a failed check."""
    seed, threshold = questions.seed, questions.threshold
    horizon = check_count(questions.horizon, "horizon", 0)
    clock = Clock.of(data.times, questions.time_name)
    sizes, _ = true_sizes(fit, data=data, random_state=stream(seed, 3))
    described = model.describe(fit)
    can_die_out = not (data.is_index or can_desert(described))
    # One forecast answers every question, so that no two figures differ by its luck.
    wait = 0 if threshold is None else max(round(LONGEST_FUTURE / max(clock.years or 1, 1)), 1)
    listed = red_list_horizon(clock, questions.generation_length, can_die_out)
    reach = max(horizon, wait, listed, 1)
    reach, n_paths = checked_extent(reach, min(_PATHS, _MOST_SIZES // reach))
    plans = named_plans(questions.scenarios)
    asked = management.Asked(horizon, threshold, plans, questions.covariates, questions.risk)
    outlook = Outlook(fit, n_paths, stream(seed, 2), data=data)
    far = outlook.forecast(reach, **asked.inputs(asked.main, reach))
    future = far.until(horizon) if horizon else None
    happened = past.results(sizes, data, clock, questions.since, questions.until)

    typical = described["estimates"][model.trend_name(fit)]
    status = {
        "trend_percent": {end: 100 * (typical[end] - 1) for end in ("low", "estimate", "high")},
        **red_list_results(sizes, far, clock, questions.generation_length, can_die_out),
        "time_to_threshold": None if threshold is None else _wait(far, threshold, wait),
    }
    check = check_steps(fit, data, random_state=stream(seed, 1))
    is_averaged = described["method"] == "averaged"
    is_tested = is_averaged and questions.with_backtest and horizon > 0
    results = plain(
        {
            "data": _data(data, questions, clock),
            **happened,
            **described,
            "seed": seed,
            "status": status,
            "check": checks.results(check, described),
            "backtest": _own_record(fit, data, horizon, seed) if is_tested else None,
            "forecast": None if future is None else _forecast(future, threshold),
            "management": management.results(
                outlook, sizes, happened["past_trend"], future, asked, clock
            ),
        }
    )
    if suggest is not None and not check.passed and not is_averaged:
        results["check"]["suggestion"] = plain(suggest(check))
    results["check"]["message"] = " ".join(checks.sentences(results))
    results["notes"] = [
        *checks.caveats(results),
        *checks.cycle_sentences(results),
        *past.caveats(results),
    ]
    return Analysis(results, data, sizes, future)


def _data(data: Trajectory, questions: Questions, clock: Clock) -> dict[str, Any]:
    return {
        "file": questions.file,
        "count": questions.count_name,
        "time": questions.time_name,
        "step": clock.step,
        "step_in_years": clock.years,
        "times": data.times,
        "sizes": data.sizes,
        "progenitors": data.progenitors,
        "n_missing": np.isnan(data.sizes).sum(),
        "is_index": data.is_index,
    }


def _forecast(future: Forecast, threshold: float | None) -> dict[str, Any]:
    low, high = future.interval(0.9)
    return {
        "start": future.start,
        "start_time": future.start_time,
        "times": future.times,
        "median": future.quantile(0.5),
        "low": low,
        "high": high,
        "extinction_probability": None if future.is_index else future.extinction_probability(),
        "probability_larger": np.mean(future.paths > future.present[:, None], axis=0),
        "probability_occupied": np.mean(future.paths > 0, axis=0),
        "threshold": threshold,
        "probability_below": None if threshold is None else future.probability_below(threshold),
    }


def _wait(future: Forecast, threshold: float, horizon: int) -> dict[str, Any]:
    waits = future.time_to(threshold, [0.05, 0.5])
    early, median = np.where(waits > horizon, np.inf, waits)
    return {
        "early": early,
        "median": median,
        "horizon": horizon,
        "probability": future.probability_below(threshold)[horizon - 1],
        "threshold": threshold,
        "probability_now": np.mean(future.present < threshold),
    }


def _own_record(fit: Any, data: Trajectory, horizon: int, seed: int) -> dict[str, Any] | None:
    """How the averaged forecaster did on this series' own past; None if that is too short."""
    estimator = clone(fit).set_params(n_draws=_BACKTEST_DRAWS, random_state=seed)
    horizon = min(horizon, data.n_generations)
    try:
        with warnings.catch_warnings(action="ignore"):  # The fit to all the counts has said it.
            result = backtest(estimator, data, horizon, n_origins=_BACKTEST_ORIGINS, n_paths=1_000)
    except ValueError:
        return None
    # A frame holds dates in a unit of its own.
    origins = np.unique(result.table["origin"].to_numpy()).astype(data.times.dtype)
    return {
        "origins": origins,
        "horizon": result.table["steps"].max(),
        "n_counts": len(result.table),
        "relative_score": result.relative_score,
        "coverage_90": result.coverage,
        "walk_coverage_90": result.walk_coverage,
    }

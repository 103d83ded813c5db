"""What a status assessment asks of ``skcbp fit``: the trend, declines, and time to a threshold."""

import warnings
from argparse import Namespace
from typing import Any

import numpy as np
from sklearn.base import clone

from skcbp.branching import Change, Trajectory, forecast, red_list_window
from skcbp.cli.arguments import MAX_HORIZON
from skcbp.cli.fitting import Fit
from skcbp.core.seeds import stream
from skcbp.diagnostics.backtesting import backtest

_ENDS = {"low": 0.025, "estimate": 0.5, "high": 0.975}
_PATHS = 4_000  # a chance then errs by under 0.01
_LONGEST_WAIT = 100  # steps: the longest horizon of the Red List's criterion E
_BACKTEST_ORIGINS, _BACKTEST_DRAWS = 3, 300  # the series' own luck outweighs the error of so few


def assess(fit: Fit, data: Trajectory, options: Namespace) -> dict[str, Any]:
    """The trend in percent a step, the change over the window, and the wait for the threshold."""
    window, threshold = red_list_window(options.generation_length), options.threshold
    if window > MAX_HORIZON:
        raise ValueError(f"--generation-length gives a window past {MAX_HORIZON:,} steps.")
    horizon = window if threshold is None else max(window, _LONGEST_WAIT)
    rng = stream(options.seed, 3)
    future = forecast(fit.estimator, horizon, data=data, n_paths=_PATHS, random_state=rng)
    trend = fit.posterior.quantile(fit.trend_name, list(_ENDS.values()))
    status = {
        "trend_percent": dict(zip(_ENDS, 100 * (trend - 1), strict=True)),
        "generation_length": options.generation_length,
        "window": window,
        "past": _change(future.past_change(window)),
        "future": _change(future.future_change(window)),
        "time_to_threshold": None,
    }
    if threshold is not None:
        early, median = future.time_to(threshold, [0.05, 0.5])
        status["time_to_threshold"] = {
            "early": early,
            "median": median,
            "horizon": horizon,
            "probability": future.probability_below(threshold)[-1],
        }
    return status


def past_record(fit: Fit, data: Trajectory, options: Namespace) -> dict[str, Any] | None:
    """How the averaged forecaster did on this series' own past; None if that is too short."""
    if fit.method != "averaged" or not options.forecast:
        return None
    estimator = clone(fit.estimator).set_params(n_draws=_BACKTEST_DRAWS)
    horizon = min(options.forecast, data.n_generations)
    try:
        with warnings.catch_warnings(action="ignore"):  # The fit to all the counts has said it.
            result = backtest(estimator, data, horizon, n_origins=_BACKTEST_ORIGINS, n_paths=1_000)
    except ValueError:
        return None
    return {
        "origins": result.table["origin"].unique().astype(data.times.dtype),
        "horizon": result.table["steps"].max(),
        "n_counts": len(result.table),
        "relative_score": result.relative_score,
        "coverage_90": result.coverage,
        "walk_coverage_90": result.walk_coverage,
    }


def _change(change: Change) -> dict[str, Any]:
    ratios = np.quantile(change.ratios, list(_ENDS.values()), method="inverted_cdf")
    return {
        "percent": dict(zip(_ENDS, 100 * (ratios - 1), strict=True)),
        "n_observed": change.n_observed,
        "probability_of_decline": change.probability_of_decline(),
        "red_list": change.red_list(),
    }

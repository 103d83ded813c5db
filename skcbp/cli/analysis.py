"""Run ``skcbp fit``, and gather its results as plain data, for JSON or for words."""

from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skcbp.branching import Forecast, Trajectory, forecast
from skcbp.cli import fitting, status, wording
from skcbp.cli.answers import LIKELY_MODEL
from skcbp.cli.arguments import DENSITY_DEPENDENT
from skcbp.cli.estimates import classical_dispersion, estimates
from skcbp.cli.fitting import Fit
from skcbp.cli.output import check_picture_path, plain
from skcbp.cli.reading import check_output, read_one
from skcbp.cli.suggesting import suggest
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats
from skcbp.diagnostics.steps import check_steps
from skcbp.io.series import Series

_DIRECTIONS = {"high": "overdispersed", "low": "underdispersed"}


class Picture(NamedTuple):
    """What the plot shows. ``sizes`` holds draws of the true past sizes, if they are hidden."""

    series: Series
    future: Forecast | None
    sizes: Floats | None


def analyse(options: Namespace) -> dict[str, Any]:
    if options.plot is not None:
        check_picture_path(Path(options.plot))
        check_output(options.plot, options.file, "--plot")
    report, picture = report_on(read_one(options), options)
    if options.plot is not None:
        _save_picture(options.plot, picture)
    return report


def report_on(
    series: Series, options: Namespace, with_backtest: bool = True
) -> tuple[dict[str, Any], Picture]:
    """Fit, check and forecast one series."""
    data, seed = series.data, options.seed
    if fitting.names_a_model(options, data):
        laws = fitting.chosen_laws(options, data)
        data = fitting.from_arrival(data) if laws.immigration == "none" else data
        fitting.check_counts(data, laws)
        fit = fitting.fit_model(data, laws, options.method or "auto", seed)
        fitting.warn_if_confounded(fit, data)
    else:
        fit = fitting.fit_averaged(data, seed)
    series, is_averaged, future = series._replace(data=data), fit.method == "averaged", None
    if options.forecast:
        future = forecast(fit.estimator, options.forecast, data=data, random_state=stream(seed, 2))
    report = {
        "data": _data(options.file, series),
        **{kind: str(name) for kind, name in fit.laws._asdict().items()},
        "models": fit.estimator.weights_ if is_averaged else None,
        "method": fit.method,
        "method_reason": fit.reason,
        "seed": seed,
        "estimates": estimates(fit),
        "probability_of_growth": min(
            fit.posterior.weights @ (fit.posterior[fit.trend_name] > 1), 1
        ),
        "status": status.assess(fit, data, options),
        "check": _check(fit, data, seed),
        "backtest": status.past_record(fit, data, options) if with_backtest else None,
        "forecast": None if future is None else _forecast(future, options.threshold),
        "plot": options.plot,
    }
    if is_averaged and options.json:
        report["estimates"]["dispersion"] = classical_dispersion(data)
    report = plain(report)
    report["check"]["message"] = " ".join(wording.check_sentences(report))
    report["notes"] = wording.caveats(report)
    sizes = None if options.plot is None else getattr(fit.estimator, "sizes_", None)
    return report, Picture(series, future, sizes)


def _data(file: str, series: Series) -> dict[str, Any]:
    data = series.data
    return {
        "file": file,
        "count": series.count_name,
        "time": series.time_name,
        "step": _step(series),
        "times": data.times,
        "sizes": data.sizes,
        "progenitors": data.progenitors,
        "n_missing": np.isnan(data.sizes).sum(),
    }


def _step(series: Series) -> str:
    """What one generation is called: a year, a month, a day, or a step."""
    times, name = series.data.times, (series.time_name or "").lower()
    step = (times[1] - times[0]).astype(float)
    if times.dtype.kind == "M":
        units = {("M", 1): "month", ("M", 3): "quarter", ("D", 1): "day", ("D", 7): "week"}
        return units.get((np.datetime_data(times.dtype)[0], step), "step")
    if step != 1:
        return "step"
    if name.removesuffix("s") in ("generation", "month", "week", "day", "hour", "year"):
        return name.removesuffix("s")
    return "year" if 1500 <= times[0] <= 2200 else "step"


def _check(fit: Fit, data: Trajectory, seed: int) -> dict[str, Any]:
    check = check_steps(fit.estimator, data, random_state=stream(seed, 1))
    flags, is_averaged = check.flags, fit.method == "averaged"
    levels_off = flags.get("crowding") == "low" and fit.laws.control not in DENSITY_DEPENDENT
    if is_averaged:
        levels_off |= fit.estimator.weights_["regulated"] > LIKELY_MODEL
    return {
        "passed": check.passed,
        "direction": _DIRECTIONS.get(flags.get("spread", "")),
        "variance_ratio": check.value("spread"),
        "tail_probability": check.statistics.tail_probabilities[0],
        "coverage_90": check.coverage,
        "n_steps": check.n_steps,
        "extreme_change": "extreme" in flags,
        "scatter_with_size": {"high": "faster", "low": "slower"}.get(flags.get("scaling", "")),
        "levels_off": levels_off,
        "autocorrelation": {"high": "positive", "low": "negative"}.get(flags.get("runs", "")),
        "progenitors": _DIRECTIONS.get(flags.get("progenitors", "")),
        "suggestion": None if check.passed or is_averaged else suggest(fit, check, data, seed),
    }


def _forecast(future: Forecast, threshold: int | None) -> dict[str, Any]:
    low, high = future.interval(0.9)
    return {
        "start": future.start,
        "start_time": future.start_time,
        "times": future.times,
        "median": future.quantile(0.5),
        "low": low,
        "high": high,
        "extinction_probability": future.extinction_probability(),
        "probability_larger": np.mean(future.paths > future.present[:, None], axis=0),
        "threshold": threshold,
        "probability_below": None if threshold is None else future.probability_below(threshold),
    }


def _save_picture(path: str, picture: Picture) -> None:
    from matplotlib.figure import Figure  # no pyplot, so no display is needed

    from skcbp.plotting import plot_trajectory

    figure = Figure(figsize=(8, 4.5), dpi=150, layout="constrained")
    ax = figure.subplots()
    ax.spines[["top", "right"]].set_visible(False)
    series, future, sizes = picture
    xlabel, ylabel = series.time_name or "generation", series.count_name
    plot_trajectory(series.data, future, sizes=sizes, ax=ax, xlabel=xlabel, ylabel=ylabel)
    figure.savefig(path)

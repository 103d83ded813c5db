"""Run ``skcbp fit``, and gather its results as plain data, for JSON or for words."""

import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from skcbp.branching import Forecast, Trajectory, forecast
from skcbp.cli import fitting, wording
from skcbp.cli.checking import check_steps, find_better_laws
from skcbp.cli.fitting import DENSITY_DEPENDENT, Fit
from skcbp.cli.reading import check_output, read_one
from skcbp.core.checks import import_extra
from skcbp.core.seeds import stream
from skcbp.io.series import Series

_PICTURE_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def analyse(options: Namespace) -> dict[str, Any]:
    if options.plot is not None:
        _check_picture_path(Path(options.plot))
        check_output(options.plot, options.file, "--plot")
    series = read_one(options)
    data, seed = fitting.from_arrival(series.data), options.seed
    series = series._replace(data=data)
    fitting.check_counts(data)
    control = options.control or fitting.default_control(data)
    fit = fitting.fit_model(data, options.offspring, control, options.method, seed)
    fitting.warn_if_confounded(fit, data)
    future = None
    if options.forecast:
        future = forecast(fit.estimator, options.forecast, data=data, random_state=stream(seed, 2))
    report = {
        "data": _data(options.file, series),
        "offspring": str(fit.offspring),
        "control": fit.control,
        "method": fit.method,
        "method_reason": fit.reason,
        "seed": seed,
        "estimates": _estimates(fit),
        "probability_of_growth": min(fit.posterior.weights @ (fit.posterior["growth_rate"] > 1), 1),
        "check": _check(fit, data, seed),
        "forecast": None if future is None else _forecast(future, options.threshold),
        "plot": options.plot,
    }
    report = _plain(report)
    report["check"]["message"] = " ".join(wording.check_sentences(report))
    report["notes"] = wording.caveats(report)
    if options.plot is not None:
        _save_picture(options.plot, series, future)
    return report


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


def _estimates(fit: Fit) -> dict[str, dict[str, float]]:
    """Posterior medians with central 95% intervals; for EM, estimates and confidence intervals."""
    posterior, rows = fit.posterior, {}
    intervals = fit.estimator.confidence_intervals(0.95) if fit.method == "em" else {}
    for name in dict.fromkeys(["growth_rate", *posterior.names, *posterior.derived]):
        low, estimate, high = posterior.quantile(name, [0.025, 0.5, 0.975])
        if fit.method == "em":
            estimate, (low, high) = fit.estimator.estimates_[name], intervals[name]
        rows[name] = {"estimate": estimate, "low": low, "high": high}
        rows[name] |= {"mean": posterior.mean(name), "std": posterior.std(name)}
    return rows


def _check(fit: Fit, data: Trajectory, seed: int) -> dict[str, Any]:
    check = check_steps(fit, data, seed)
    flags, suggestion = check.flags, None
    if "spread" in flags and (better := find_better_laws(fit, check, data, seed)):
        other, result = better
        arguments = ["--offspring", str(other.offspring)]
        if other.control != fitting.default_control(data) or other.control != fit.control:
            arguments += ["--control", other.control]
        suggestion = {
            "options": shlex.join(arguments),
            "offspring": str(other.offspring),
            "control": other.control,
            "variance_ratio": result.value("spread"),
        }
    directions = {"high": "overdispersed", "low": "underdispersed"}
    return {
        "passed": "spread" not in flags,
        "direction": directions.get(flags.get("spread", "")),
        "variance_ratio": check.value("spread"),
        "tail_probability": check.statistics.tail_probabilities[0],
        "coverage_90": check.coverage,
        "n_steps": check.n_steps,
        "levels_off": flags.get("crowding") == "low" and fit.control not in DENSITY_DEPENDENT,
        "autocorrelation": {"high": "positive", "low": "negative"}.get(flags.get("runs", "")),
        "progenitors": directions.get(flags.get("progenitors", "")),
        "suggestion": suggestion,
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
        "probability_larger": np.mean(future.paths > future.start, axis=0),
        "threshold": threshold,
        "probability_below": None if threshold is None else future.probability_below(threshold),
    }


def _plain(value: Any) -> Any:
    """Python's own types, with None for what is missing or infinite."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.datetime64):
        return str(value)
    if isinstance(value, float):
        is_count = value.is_integer() and abs(value) < 1e15
        return None if not np.isfinite(value) else int(value) if is_count else float(value)
    return value.item() if isinstance(value, np.generic) else value


def _check_picture_path(path: Path) -> None:
    """Fail before the fit, not after it."""
    import_extra("matplotlib", "plot")
    if path.suffix.lower() not in _PICTURE_FORMATS:
        raise ValueError(f"--plot needs a file name that ends in {', '.join(_PICTURE_FORMATS)}.")


def _save_picture(path: str, series: Series, future: Forecast | None) -> None:
    from matplotlib.figure import Figure  # no pyplot, so no display is needed

    from skcbp.plotting import plot_trajectory

    figure = Figure(figsize=(8, 4.5), dpi=150, layout="constrained")
    ax = figure.subplots()
    ax.spines[["top", "right"]].set_visible(False)
    xlabel = series.time_name or "generation"
    plot_trajectory(series.data, future, ax=ax, xlabel=xlabel, ylabel=series.count_name)
    figure.savefig(path)

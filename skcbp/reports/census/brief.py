"""One population in a word, a line or a row, as it stands among many."""

from skcbp.reports.census.results import Results, clock_of, counts_of
from skcbp.reports.numbers import percents
from skcbp.reports.trend import quoted_rate, trend_sign

_FORECAST_FIELDS = {
    "forecast_time": "times",
    "forecast_median": "median",
    "forecast_low": "low",
    "forecast_high": "high",
    "extinction_probability": "extinction_probability",
    "probability_below": "probability_below",
}


def direction(results: Results) -> str:
    """One of "growing", "declining", "stable", "uncertain" and "gone"."""
    trend = results["past_trend"]
    if results["present"]["is_gone"] and trend["is_latest"]:
        return "gone"
    return {1: "growing", -1: "declining"}.get(trend_sign(trend), trend["verdict"])


def headline(results: Results) -> str:
    """The recent trend in a few words."""
    if direction(results) == "gone":
        return "gone"
    rate, unit = quoted_rate(results["past_trend"], clock_of(results))
    return f"{results['past_trend']['verdict']}, {percents(rate)[0]}{unit}"


def row(results: Results) -> Results:
    """The main figures, by their columns in a CSV file. The forecast's are for its last step."""
    data, future, status = results["data"], results["forecast"] or {}, results["status"]
    typical, past, recent = status["trend_percent"], status["past"], results["past_trend"]
    return {
        "n_counts": len(counts_of(results)),
        "first_time": data["times"][0],
        "last_time": data["times"][-1],
        "last_count": data["sizes"][-1],
        "trend_percent": typical["estimate"],
        "trend_low": typical["low"],
        "trend_high": typical["high"],
        "trend_per": data["step"],
        "probability_of_growth": results["probability_of_growth"],
        "past_change_percent": past["percent"]["estimate"],
        **{f"past_decline_{name}": chance for name, chance in past["red_list"].items()},
        **{field: (future.get(key) or [None])[-1] for field, key in _FORECAST_FIELDS.items()},
        "check": "passed" if results["check"]["passed"] else "failed",
        **{key: recent[key] for key in ("since", "until", "percent", "low", "high", "verdict")},
        "change_percent": recent["change"]["estimate"],
        **{f"change_{end}": recent["change"][end] for end in ("low", "high")},
        **{f"whole_{key}": results["whole_trend"][key] for key in ("percent", "verdict")},
        "is_gone": results["present"]["is_gone"],
        "red_list_years": status["window_years"],
        **_managed(results.get("management") or {}),
    }


def _managed(management: Results) -> Results:
    """The population's own growth, and each covariate's effect on log growth per unit."""
    cells = {}
    if record := management.get("record"):
        own = record["own_trend"]
        cells = {f"own_{key}": own[key] for key in ("percent", "low", "high")}
    for name, effect in (management.get("effects") or {}).items():
        for end, value in effect["log_growth_per_unit"].items():
            cells[f"effect_{name}" + f"_{end}" * (end != "estimate")] = value
    return cells

"""One row of figures for each population, and the CSV file of those rows."""

from collections.abc import Sequence
from typing import Any

_FORECAST_FIELDS = {
    "forecast_time": "times",
    "forecast_median": "median",
    "forecast_low": "low",
    "forecast_high": "high",
    "extinction_probability": "extinction_probability",
    "probability_below": "probability_below",
}


def summary(report: dict[str, Any]) -> dict[str, Any]:
    """The main figures of one population's report; those of the forecast are for its last step."""
    data, future = report["data"], report["forecast"] or {}
    trend, past = report["status"]["trend_percent"], report["status"]["past"]
    return {
        "n_counts": len(data["sizes"]) - data["n_missing"],
        "first_time": data["times"][0],
        "last_time": data["times"][-1],
        "last_count": data["sizes"][-1],
        "trend_percent": trend["estimate"],
        "trend_low": trend["low"],
        "trend_high": trend["high"],
        "trend_per": data["step"],
        "probability_of_growth": report["probability_of_growth"],
        "past_change_percent": past["percent"]["estimate"],
        **{f"past_decline_{name}": chance for name, chance in past["red_list"].items()},
        **{field: (future.get(key) or [None])[-1] for field, key in _FORECAST_FIELDS.items()},
        "check": "passed" if report["check"]["passed"] else "failed",
    }


def rows(by: Sequence[str], populations: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    fields = list(next(one["summary"] for one in populations if one["summary"]))
    taken = [*fields, "warnings", "error"]
    return [
        {f"population_{name}" if name in taken else name: one["population"][name] for name in by}
        | {field: (one["summary"] or {}).get(field) for field in fields}
        | {"warnings": " ".join([*one["warnings"], *one.get("notes", [])]), "error": one["error"]}
        for one in populations
    ]

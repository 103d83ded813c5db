"""One row of figures for each population, and the CSV file of those rows."""

import csv
import re
from argparse import Namespace
from collections.abc import Sequence
from io import StringIO
from pathlib import Path
from typing import Any

from skcbp.cli.reading import check_output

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


def check_csv_path(options: Namespace) -> None:
    if options.output is None:
        return
    check_output(options.output, options.file, "--output")
    if Path(options.output).suffix.lower() not in (".csv", ".txt", ""):
        raise ValueError("--output writes CSV, so it needs a file name that ends in .csv.")


def write_csv(path: str, by: Sequence[str], populations: Sequence[dict[str, Any]]) -> None:
    fields = list(next(one["summary"] for one in populations if one["summary"]))
    results = [*fields, "warnings", "error"]
    rows = [[f"population_{name}" if name in results else name for name in by] + results]
    for one in populations:
        figures = [(one["summary"] or {}).get(field) for field in fields]
        doubts = " ".join([*one["warnings"], *one.get("notes", [])])
        rows.append([*(one["population"][name] for name in by), *figures, doubts, one["error"]])
    text = StringIO()
    csv.writer(text).writerows(map(_inert, row) for row in rows)
    # Excel needs the byte-order mark to read accents, and some programs stumble over it.
    encoding = "ascii" if text.getvalue().isascii() else "utf-8-sig"
    Path(path).write_bytes(text.getvalue().encode(encoding, "replace"))


def _inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str) or re.fullmatch(r"-?[\d.]+", cell):
        return cell
    # Where the semicolon separates cells, one could also start in the middle of this text.
    return re.sub(r"(^|;)(?=\s*[=+@-])", r"\1'", cell)

"""What several parts of the report read from its plain data."""

import math
from collections.abc import Callable
from typing import Any

from skcbp.reports.clock import Clock
from skcbp.reports.numbers import Interval, numbers, sizes

Results = dict[str, Any]


def clock_of(results: Results) -> Clock:
    data = results["data"]
    return Clock(data["step"], data["step_in_years"], data["time"])


def counts_of(results: Results) -> list[tuple[Any, float]]:
    """The time and the value of each count."""
    data = results["data"]
    return [(t, n) for t, n in zip(data["times"], data["sizes"], strict=True) if n is not None]


def size_form(results: Results) -> Callable[[Interval], tuple[str, str, str]]:
    """How sizes are rounded: to whole individuals, unless they are an index."""
    return numbers if results["data"]["is_index"] else sizes


def is_closed(results: Results) -> bool:
    """Whether the model takes a count of 0 for the end."""
    return results["immigration"] == results["counting"] == "none"


def can_desert(results: Results) -> bool:
    """Whether the animals may leave the site, so that an empty one is no extinction."""
    return "absence" in results["estimates"]


def before_management(results: Results) -> str:
    """The words that a model's growth needs, if the counts also show removals or releases."""
    is_managed = (results.get("management") or {}).get("record")
    return " before removals and releases" if is_managed else ""


def fitted_cycle(results: Results) -> float | None:
    """The steps in a cycle that the fit has, if the record is long enough to show it twice."""
    period = results["estimates"].get("period")
    if not period or not 2 * (period["estimate"] or math.inf) <= len(results["data"]["times"]):
        return None
    weight = sum(map(results["models"].get, period["models"])) if "models" in period else 1
    return period["estimate"] if weight >= 0.5 else None

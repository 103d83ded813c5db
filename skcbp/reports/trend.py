"""A `PastTrend` as plain data, and in words. Any kind of population is described by these."""

from typing import Any

import numpy as np

from skcbp.branching.forecasts.trend import PastTrend
from skcbp.reports.clock import Clock
from skcbp.reports.numbers import format_chance, interval_of, percents, plain, with_interval

Trend = dict[str, Any]

_LEADS = {"increase": "A rise", "decline": "A decline", "stable": "Little change"}
_MEANINGS = {
    "strong": "surely faster than 5% a {unit}",
    "moderate": "clear, but not surely faster than 5% a {unit}",
    "stable": "surely within 5% a {unit}",
    "uncertain": "the counts allow no change, and also one of over 5% a {unit}",
}
_SHORTEST_FOR_A_YEARLY_RATE = 0.5  # years; ten days of growth make an absurd one


def trend_results(trend: PastTrend, clock: Clock) -> Trend:
    """``percent``, ``low`` and ``high`` are per step; ``change`` is over the whole period."""
    rate = in_percent(trend.rates)
    results = {
        "since": trend.since,
        "until": trend.until,
        "percent": rate["estimate"],
        "low": rate["low"],
        "high": rate["high"],
        "verdict": trend.verdict,
        "per": clock.step,
        "n_steps": trend.n_steps,
        "yearly": None if trend.step_in_years is None else in_percent(trend.yearly_rates),
        "change": in_percent(trend.ratios),
        "probability_of_decline": np.mean(trend.rates < 1),
        "is_empty": trend.is_empty,
    }
    return plain(results)


def in_percent(ratios: Any) -> dict[str, float]:
    """The median and 95% interval of draws of a ratio, as changes in percent."""
    return {end: 100 * (ratio - 1) for end, ratio in interval_of(ratios).items()}


def trend_sign(trend: Trend) -> int:
    """1 for an increase, -1 for a decline, and 0 if neither is clear."""
    return trend["verdict"].endswith("increase") - trend["verdict"].endswith("decline")


def interval_sign(percent: dict[str, Any]) -> int:
    """1 or -1 if an interval of changes lies on one side of no change, and otherwise 0."""
    low, high = (np.inf if percent[end] is None else percent[end] for end in ("low", "high"))
    return int(low > 0) - int(high < 0)


def quoted_rate(trend: Trend, clock: Clock) -> tuple[dict[str, Any], str]:
    """The rate that leads, with its unit: by the year, unless the steps are shorter."""
    if clock.years is not None and clock.years >= 1:
        return trend["yearly"], " a year"
    return {
        "estimate": trend["percent"],
        "low": trend["low"],
        "high": trend["high"],
    }, clock.per_step


def trend_sentence(trend: Trend, clock: Clock, period: str) -> str:
    """The direction, rate and total change. ``period`` is such as "in the last 10 years"."""
    lead = _LEADS.get(trend["verdict"].split()[-1], "No clear trend")
    return f"{lead} {period}: {trend_figures(trend, clock)}"


def trend_figures(trend: Trend, clock: Clock) -> str:
    """The rate and the total change, as the end of a sentence."""
    rate, unit = quoted_rate(trend, clock)
    total, low, high = percents(trend["change"])
    ends = "" if low == high else f" ({low} to {high})"
    text = f"{with_interval(rate, percents, unit)}, and {total} in all{ends}."
    if _SHORTEST_FOR_A_YEARLY_RATE / trend["n_steps"] <= (clock.years or 1) < 1:
        text += f" That rate is {with_interval(trend['yearly'], percents, ' a year')}."
    sign, total_sign = trend_sign(trend), interval_sign(trend["change"])
    are_opposed = (trend["percent"] or 0) * (trend["change"]["estimate"] or 0) < 0
    if (are_opposed and (sign or total_sign)) or (total_sign and trend["verdict"] == "uncertain"):
        text += (
            " The path was uneven: the rate is a line through the whole period, while the total "
            "compares only its two ends."
        )
    return text


def class_sentence(trend: Trend, clock: Clock) -> str:
    """The monitoring schemes' class, whose names say less of the speed than they seem to."""
    unit = "year" if clock.years is not None else clock.step
    meaning = _MEANINGS[trend["verdict"].split()[0]].format(unit=unit)
    text = f'Its class is "{trend["verdict"]}": {meaning}.'
    if trend["verdict"] != "uncertain":
        return text
    chance = trend["probability_of_decline"]
    way, chance = ("down", chance) if chance >= 0.5 else ("up", 1 - chance)
    return f"{text} The chance that the trend points {way} is {format_chance(chance)}."

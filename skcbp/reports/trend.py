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
    "uncertain": "the counts fit a steady size, and also a change of over 5% a {unit}",
}
UNEVEN = (
    "The path was uneven: the rate is a line through the whole period, while the total compares "
    "only its two ends."
)
_PROBABLE = 0.9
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
        "probability_of_increase": np.mean(trend.rates > 1),
        "is_empty": trend.is_empty,
        "starts_empty": trend.starts_empty,
    }
    return plain(results)


def in_percent(ratios: Any) -> dict[str, float]:
    """The median and 95% interval of draws of a ratio, as changes in percent."""
    return {end: 100 * (ratio - 1) for end, ratio in interval_of(ratios).items()}


def trend_sign(trend: Trend) -> int:
    """1 for an increase, -1 for a decline, and 0 if neither is clear."""
    return trend["verdict"].endswith("increase") - trend["verdict"].endswith("decline")


def trend_lean(trend: Trend, chance: float) -> int:
    """1 or -1 if the trend points up or down with at least this chance, and otherwise 0."""
    up, down = trend["probability_of_increase"], trend["probability_of_decline"]
    return (up >= chance) - (down >= chance)


def fitted_change(trend: Trend) -> float:
    """The log of the total change that the rate implies."""
    percent = np.inf if trend["percent"] is None else max(trend["percent"], -99.9)
    return float(trend["n_steps"] * np.log1p(percent / 100))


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
    if not trend_sign(trend) and (lean := trend_lean(trend, _PROBABLE)):
        lead = "No clear trend"
        period += f", though probably a {'rise' if lean > 0 else 'decline'}"
    return f"{lead} {period}: {trend_figures(trend, clock)}"


def trend_figures(trend: Trend, clock: Clock) -> str:
    """The rate and the total change, as the end of a sentence."""
    rate, unit = quoted_rate(trend, clock)
    total, low, high = percents(trend["change"])
    ends = "" if low == high else f" ({low} to {high})"
    in_all = "from none at the start" if trend["starts_empty"] else f"and {total} in all{ends}"
    text = f"{with_interval(rate, percents, unit)}, {in_all}."
    if trend["yearly"] and _SHORTEST_FOR_A_YEARLY_RATE / trend["n_steps"] <= (clock.years or 1) < 1:
        text += f" That rate is {with_interval(trend['yearly'], percents, ' a year')}."
    return f"{text} {UNEVEN}" if _is_uneven(trend) else text


def _is_uneven(trend: Trend) -> bool:
    """Whether the rate and the total would seem to contradict each other."""
    percent = trend["change"]["estimate"]
    if trend["starts_empty"] or percent is None or percent <= -99:
        return False
    implied, total = fitted_change(trend), np.log1p(percent / 100)
    total_sign = interval_sign(trend["change"])
    if not (trend_lean(trend, _PROBABLE) or total_sign):
        return False
    is_far = abs(total - implied) > max(np.log(1.5), abs(total) / 3)
    return is_far or implied * total < 0 or bool(total_sign and trend["verdict"] == "uncertain")


def class_sentence(trend: Trend, clock: Clock) -> str:
    """The monitoring schemes' class, whose names say less of the speed than they seem to."""
    unit = "year" if clock.years is not None else clock.step
    meaning = _MEANINGS[trend["verdict"].split()[0]].format(unit=unit)
    text = f'The trend is classed as "{trend["verdict"]}": {meaning}.'
    if trend["verdict"] != "uncertain":
        return text
    chance, way = max(
        (trend["probability_of_decline"], "down"), (trend["probability_of_increase"], "up")
    )
    return f"{text} The chance that it points {way} is {format_chance(chance)}."

"""Whether a season could pass for a trend, in steps shorter than a year. The models have none."""

import numpy as np

from skcbp.core.remedies import option
from skcbp.core.typing import Floats
from skcbp.reports.census.results import Results, clock_of
from skcbp.reports.clock import Clock
from skcbp.reports.numbers import percents, with_interval
from skcbp.reports.trend import in_percent, interval_sign, trend_sign

_FEW_CYCLES = 3  # over so few, even a mild season tilts a line
_HOURS = 1 / 400  # years: steps under a day follow the day, and not the year
_LONGEST_STEP = 0.75  # years, that can meet different seasons
_LEAST_PAIRS = 3


def like_seasons(sizes: Floats, times: np.ndarray, first: int, clock: Clock) -> Results | None:
    """The yearly trend within each time of year, from ``first`` on or over the last two years."""
    if clock.years is None or not _HOURS < clock.years < _LONGEST_STEP:
        return None
    lag, steps = round(1 / clock.years), np.flatnonzero(np.isfinite(sizes).all(axis=0))
    steps = steps[steps >= min(first, steps[-1] + 1 - 2 * lag)]
    season = np.unique(steps % lag, return_inverse=True)[1]
    if len(steps) - season.max() - 1 < min(_LEAST_PAIRS, lag):
        return None
    centred = steps - (np.bincount(season, steps) / np.bincount(season))[season]
    zero = sizes[:, steps].min(initial=1, where=sizes[:, steps] > 0) / 2
    slopes = np.log(np.maximum(sizes[:, steps], zero)) @ centred / (centred @ centred)
    return in_percent(np.exp(slopes.round(14) / clock.years)) | {"since": times[steps[0]]}


def may_be_season(trend: Results) -> bool:
    """Whether a clear trend is no longer there when like seasons are compared."""
    like, sign = trend["like_seasons"], trend_sign(trend)
    return bool(sign and like and interval_sign(like) != sign)


def caveat(results: Results) -> str:
    years, trend = results["data"]["step_in_years"], results["past_trend"]
    if years is None or years >= _LONGEST_STEP or trend["is_empty"]:
        return ""
    if may_be_season(trend):
        return "The trend may be only the season, which the model and its forecast do not know."
    name, cycle = ("season", 1) if years > _HOURS else ("daily rhythm", 1 / 365)
    if trend["n_steps"] * years >= _FEW_CYCLES * cycle:
        return ""
    return f"A {name} could pass for a trend in so short a period, and the model has none."


def sentences(results: Results) -> str:
    clock, trend = clock_of(results), results["past_trend"]
    found = [caveat(results), comparison(trend, clock)]
    lengths = [one["n_steps"] * (clock.years or 0) for one in (trend, results["whole_trend"])]
    if found[0] and lengths[0] < _FEW_CYCLES <= lengths[1]:
        found.append(f"For a trend over several years, give {option('since')}.")
    return " ".join(filter(None, found))


def comparison(trend: Results, clock: Clock) -> str:
    if trend["is_empty"] or not (like := trend["like_seasons"]):
        return ""
    return (
        f"Comparing like seasons from {clock.label(like['since'])} on, the trend is "
        f"{with_interval(like, percents, ' a year')}."
    )

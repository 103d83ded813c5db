"""Figures for criteria A and E of the IUCN Red List, from any draws of past and future sizes.

The criteria are in years. Steps of unknown length get the figures of so many steps in the results,
but no words. Shorter steps than a year get only the past, and only if the record covers its window,
since a model of months or days knows nothing of decades.
"""

from typing import Any

import numpy as np

from skcbp.branching.forecasts.result import Forecast
from skcbp.branching.forecasts.status import (
    LONGEST_FUTURE,
    RED_LIST_DECLINES,
    RED_LIST_RISKS,
    Change,
    extinction_windows,
    red_list_window,
)
from skcbp.core.remedies import option
from skcbp.core.typing import Floats
from skcbp.reports.clock import Clock
from skcbp.reports.numbers import format_chance, percents
from skcbp.reports.parts import Section, Table
from skcbp.reports.trend import in_percent
from skcbp.reports.words import counted, listed

CITATION = "IUCN (2012). IUCN Red List Categories and Criteria: Version 3.1. Second edition."
_CATEGORIES = {name: name.replace("_", " ").title() for name in RED_LIST_DECLINES}


def red_list_horizon(
    clock: Clock, generation_length: float | None, with_extinction: bool = True
) -> int:
    """The steps that a forecast needs for `red_list_results`; 0 if it needs none."""
    if (clock.years or 1) < 1:
        return 0
    if with_extinction and clock.years is not None:
        return _steps(LONGEST_FUTURE, clock)
    return _steps(min(red_list_window(generation_length), LONGEST_FUTURE), clock)


def red_list_results(
    sizes: Floats,
    future: Forecast | None,
    clock: Clock,
    generation_length: float | None,
    with_extinction: bool = True,
) -> dict[str, Any]:
    """The changes over the past and future windows, and criterion E's chances of extinction.

    ``sizes`` holds draws of the true past sizes, and ``future`` reaches `red_list_horizon`.
    """
    years = red_list_window(generation_length)
    window, ahead = _steps(years, clock), _steps(min(years, LONGEST_FUTURE), clock)
    past = Change.up_to_now(sizes, window)
    is_short = (clock.years or 1) < 1
    has_future = future is not None and not is_short
    extinction = None
    if future is not None and has_future and with_extinction and clock.years is not None:
        chances = future.extinction_probability()
        steps = {k: _steps(n, clock) for k, n in extinction_windows(generation_length).items()}
        extinction = {
            name: {"years": n * clock.years, "probability": chances[n - 1]}
            for name, n in steps.items()
        }
    is_covered = past.n_observed >= 0.9 * window
    return {
        "generation_length": generation_length,
        "window": window,
        "window_years": None if clock.years is None else years,
        "past": _change(past if is_covered or not is_short else None),
        "future": _change(future.future_change(ahead) if future and has_future else None),
        "extinction": extinction,
    }


def red_list_section(
    status: dict[str, Any], clock: Clock, is_gone: bool = False, assumption: str = ""
) -> Section:
    """The figures of `red_list_results` in words. A population that is gone has only a past."""
    title, past, future = "Red List figures", status["past"], status["future"]
    if clock.years is None or past["window"] is None:
        if status["generation_length"] is None:
            return Section(title, [])
        if clock.years is None:
            cause = "the times do not say how long a step is. Give years or dates as the times"
        else:
            cause = f"the record does not cover their window of {status['window_years']} years"
        return Section(title, [f"There are none, because {cause}."])
    columns = [_column("A2, the last", past, clock)]
    if future["window"] is not None and not is_gone:
        columns.append(_column("A3, the next", future, clock))
    marks = (
        f"chance of {-share:.0%} or worse ({_CATEGORIES[name]})"
        for name, share in RED_LIST_DECLINES.items()
    )
    header, *rows = zip(["criterion", "change", "95% interval", *marks], *columns, strict=True)
    parts: list[str | Table] = [
        Table(header, [row for row in rows if any(row[1:])]),
        _windows(status, clock, has_future=len(columns) > 1),
        "" if is_gone else _extinction(status["extinction"]),
        assumption,
        "These figures are no verdict. An assessment is of the mature individuals of a whole "
        "taxon, and weighs other criteria too.",
    ]
    return Section(title, parts)


def _steps(years: float, clock: Clock) -> int:
    return max(int(np.floor(years / (clock.years or 1) + 0.5)), 1)


def _change(change: Change | None) -> dict[str, Any]:
    if change is None:
        return {
            "percent": dict.fromkeys(("estimate", "low", "high")),
            **dict.fromkeys(("window", "n_observed", "probability_of_decline")),
            "red_list": dict.fromkeys(RED_LIST_DECLINES),
        }
    return {
        "percent": in_percent(change.ratios),
        "window": change.window,
        "n_observed": change.n_observed,
        "probability_of_decline": change.probability_of_decline(),
        "red_list": change.red_list(),
    }


def _column(criterion: str, change: dict[str, Any], clock: Clock) -> list[str]:
    estimate, low, high = percents(change["percent"])
    return [
        f"{criterion} {counted(change['window'] * (clock.years or 1), 'year')}",
        estimate,
        "" if low == high else f"{low} to {high}",
        *map(format_chance, change["red_list"].values()),
    ]


def _windows(status: dict[str, Any], clock: Clock, has_future: bool) -> str:
    past, length = status["past"], status["generation_length"]
    text = "The window is the longer of ten years and three generations"
    if length is None:
        text += f"; give {option('generation_length')} if one is over 3.3 years."
    else:
        is_cut = has_future and status["window_years"] > LONGEST_FUTURE
        text += f" of {counted(length, 'year')}{', up to 100 years ahead' * is_cut}."
    if past["n_observed"] != past["window"]:
        text += (
            f" A2 rests on the last {clock.span(past['n_observed'])}, and supposes the same rate "
            "throughout its window."
        )
    return text


def _extinction(extinction: dict[str, Any] | None) -> str:
    if extinction is None:
        return ""
    marks: dict[tuple[float, float], list[str]] = {}  # long generations give all the same window
    for name, own in reversed(extinction.items()):
        mark = f"{RED_LIST_RISKS[name][0]:.0%} marks {_CATEGORIES[name]}"
        marks.setdefault((own["probability"], own["years"]), []).append(mark)
    chances = (
        f"{format_chance(chance)} within {counted(years, 'year')} ({', '.join(names)})"
        for (chance, years), names in marks.items()
    )
    return (
        f"Criterion E: the chance of extinction is {listed(chances)}. So far ahead, that rests "
        "more on the model than on the counts."
    )

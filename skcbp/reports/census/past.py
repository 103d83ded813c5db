"""What happened: the recent trend, the whole record, and the present size."""

import re
from typing import Any

import numpy as np

from skcbp.branching import PastTrend, Trajectory
from skcbp.core.remedies import either, option
from skcbp.core.typing import Floats
from skcbp.reports.census.results import (
    Results,
    can_desert,
    clock_of,
    counts_of,
    is_closed,
    size_form,
)
from skcbp.reports.clock import Clock
from skcbp.reports.numbers import format_chance, format_size, interval_of, percents, with_interval
from skcbp.reports.trend import (
    UNEVEN,
    class_sentence,
    in_percent,
    fitted_change,
    interval_sign,
    trend_lean,
    trend_figures,
    trend_results,
    trend_sentence,
    trend_sign,
)

_SURE = 0.95
_LEAST_EARLIER_STEPS = 4  # before the recent period, for a trend of their own
_FAR_FROM_NOW = 2  # the factor from which a peak or a low is worth a sentence
_FAR_FROM_COUNT = 1.3  # the factor from which a reader would take the two for a contradiction
_TURN = np.log(1.5)  # the least earlier change that is worth naming in the headline
_SEASONAL_YEARS = 3  # over more, a season hardly tilts a line
_HOURS = 1 / 400  # years: steps under a day follow the day, and not the year
_CASES = re.compile(r"case|inciden|infect|onset|confirm|admiss|hospitali|positive|notifi", re.I)


def results(sizes: Floats, data: Trajectory, clock: Clock, since: Any, until: Any) -> Results:
    """The trends, from draws of the true sizes that are NaN where unknown."""
    times, known = data.times, np.flatnonzero(np.isfinite(sizes).all(axis=0))

    def trend(since: Any, until: Any) -> Results:
        return trend_results(PastTrend.through(sizes, times, since, until, clock.name), clock)

    recent = PastTrend.through(sizes, times, since, until, clock.name)
    first, last = (int(np.flatnonzero(times == end)[0]) for end in (recent.since, recent.until))
    has_earlier = np.sum(known < first) >= _LEAST_EARLIER_STEPS
    now = sizes[:, known[-1]]
    is_gone = data.sizes[known[-1]] == 0 and np.mean(now == 0) >= 0.5
    return {
        "past_trend": trend_results(recent, clock)
        | {
            "n_counts": np.isfinite(data.sizes[first : last + 1]).sum(),
            "is_latest": last == known[-1],
            "year_on_year": _year_on_year(sizes[:, : last + 1], last - first, clock),
        },
        "earlier_trend": trend(times[known[0]], recent.since) if has_earlier else None,
        "whole_trend": trend(times[known[0]], None),
        "present": interval_of(now)
        | {"probability_of_none": np.mean(now == 0), "is_gone": is_gone},
        "extreme": _extreme(sizes[:, known], times[known], np.isfinite(data.sizes[known])),
    }


def _year_on_year(sizes: Floats, n_steps: int, clock: Clock) -> dict[str, float] | None:
    """The total over the period, or over its last year, against the same season a year before."""
    if clock.years is None or not _HOURS < clock.years < 1:
        return None
    lag = round(1 / clock.years)
    late = np.arange(sizes.shape[1])[-min(n_steps + 1, lag) :]
    late = late[late >= lag]
    late = late[np.isfinite(sizes[0, late] + sizes[0, late - lag])]
    if not len(late) or not (before := sizes[:, late - lag].sum(axis=1)).all():
        return None
    return in_percent(sizes[:, late].sum(axis=1) / before) | {"n_steps": len(late)}


def _extreme(sizes: Floats, times: Any, is_counted: Any) -> Results | None:
    """The record's peak if the size is surely far under it now, or else its low."""
    medians, now = np.where(is_counted, np.median(sizes, axis=0), np.nan), sizes[:, -1]
    for kind, at, sign in (("peak", np.nanargmax(medians), 1), ("low", np.nanargmin(medians), -1)):
        smaller, larger = (sizes[:, at], now)[::-sign]
        is_far = np.mean(larger > _FAR_FROM_NOW * smaller) > _SURE
        if at > 0 and is_far and sign * (medians[at] - medians[0]) > 0:
            return {"kind": kind, "time": times[at], **interval_of(sizes[:, at])}
    return None


def sentences(results: Results) -> list[str]:
    recent, whole = _recent(results), _whole(results)
    found = [
        _last_zero(results),
        recent,
        _season(results),
        _few_counts(results["past_trend"]),
        whole.replace(f" {UNEVEN}", "") if UNEVEN in recent else whole,
        _extreme_sentence(results),
        _last_count(results),
    ]
    if results["counting"] == "none":
        found.append(
            "The model takes the counts as exact, so these figures say what they did, and not "
            "whether that was more than luck."
        )
    return found


def caveats(results: Results) -> list[str]:
    """What must not be lost where only the recent trend is shown, as in a table of many."""
    notes, whole = [epidemic_note(results)], results["whole_trend"]
    if _is_seasonal(results):
        notes.append(f"A {_cycle(clock_of(results))} could pass for a trend in so short a period.")
    has_halved = trend_sign(whole) < 0 and (whole["change"]["high"] or 0) < -50
    if has_halved and trend_sign(results["past_trend"]) >= 0 and not results["present"]["is_gone"]:
        notes.append("Over the whole record it has declined by more than half.")
    return [note for note in notes if note]


def _recent(results: Results) -> str:
    clock, trend, earlier = clock_of(results), results["past_trend"], results["earlier_trend"]
    if trend["is_empty"]:
        return ""
    times = clock.between(trend["since"], trend["until"])
    period = f"from {times}"
    if trend["is_latest"] and not results["present"]["is_gone"]:
        period = f"in the last {clock.span(trend['n_steps'])} ({times})"
    if earlier and abs(fitted_change(earlier)) > _TURN:
        sign, lean = trend_sign(earlier), trend_lean(trend, 0.75)
        if sign and (sign != lean or trend["verdict"] == "stable"):
            period += f", after a {'rise' if sign > 0 else 'decline'}"
    return f"{trend_sentence(trend, clock, period)} {class_sentence(trend, clock)}"


def _whole(results: Results) -> str:
    clock, trend, recent = clock_of(results), results["whole_trend"], results["past_trend"]
    if trend["is_empty"] or all(trend[end] == recent[end] for end in ("since", "until")):
        return ""
    period = f"the whole record ({clock.between(trend['since'], trend['until'])})"
    # A line through a long record can slope although the size ends where it began.
    if trend_sign(trend) == interval_sign(trend["change"]) != 0:
        return trend_sentence(trend, clock, f"over {period}")
    return f"Over {period}: {trend_figures(trend, clock)}"


def _extreme_sentence(results: Results) -> str:
    if not (extreme := results["extreme"]):
        return ""
    then, now = (size_form(results)(size)[0] for size in (extreme, results["present"]))
    return (
        f"At its {extreme['kind']} ({clock_of(results).label(extreme['time'])}) the size was about "
        f"{then}, against {now} at the last count."
    )


def _last_count(results: Results) -> str:
    count, present = counts_of(results)[-1][1], results["present"]
    smaller, larger = sorted([count, present["estimate"] or 0])
    if not count or larger <= _FAR_FROM_COUNT * smaller + 2 * (not results["data"]["is_index"]):
        return ""
    return (
        f"The last count was {format_size(count)}, but the model puts the true size then at about "
        f"{with_interval(present, size_form(results))}."
    )


def _last_zero(results: Results) -> str:
    counts, present, clock = counts_of(results), results["present"], clock_of(results)
    if counts[-1][1]:
        return ""
    seen = [k for k, (_, count) in enumerate(counts) if count]
    if not seen:
        zeros = "every count is 0"
    elif seen[-1] == len(counts) - 2:
        zeros = "the last count is 0"
    else:
        zeros = f"the counts have been 0 since {clock.label(counts[seen[-1] + 1][0])}"
    if is_closed(results):
        return f"It has died out: {zeros}."
    chance = present["probability_of_none"]
    odds = "is" if chance >= _SURE else "is probably" if present["is_gone"] else "may be"
    if can_desert(results):
        return (
            f"The site {odds} deserted: {zeros}. The chance that the animals have left for good "
            f"is {format_chance(chance)}; otherwise they are only away."
        )
    return f"It {odds} gone: {zeros}, and the chance that none is left is {format_chance(chance)}."


def _few_counts(trend: Results) -> str:
    if 2 * trend["n_counts"] > trend["n_steps"] or trend["is_empty"]:
        return ""
    return (
        f"Only {trend['n_counts']} of those {trend['n_steps'] + 1} times "
        f"{'has' if trend['n_counts'] == 1 else 'have'} a count, so the model fills in the rest."
    )


def _is_seasonal(results: Results) -> bool:
    years, trend = results["data"]["step_in_years"], results["past_trend"]
    if years is None or years > 0.75 or trend["is_empty"]:
        return False
    cycle = 1 if years > _HOURS else 1 / 365
    return trend["n_steps"] * years < _SEASONAL_YEARS * cycle


def _cycle(clock: Clock) -> str:
    return "season" if (clock.years or 1) > _HOURS else "daily rhythm"


def _season(results: Results) -> str:
    if not _is_seasonal(results):
        return ""
    clock, trend, whole = clock_of(results), results["past_trend"], results["whole_trend"]
    text = f"A {_cycle(clock)} could pass for a trend in so short a period, and the model has none."
    if yearly := trend["year_on_year"]:
        sign = trend_sign(trend)
        if sign and interval_sign(yearly) != sign:
            text = "That may be only the season, which the model and its forecast do not know."
        text += (
            f" Against the same {clock.span(yearly['n_steps'])} a year before, the change is "
            f"{with_interval(yearly, percents)}."
        )
    if whole["n_steps"] * (clock.years or 0) >= _SEASONAL_YEARS:
        text += f" For a trend over several years, give {option('since')}."
    return text


def epidemic_note(results: Results) -> str:
    data = results["data"]
    if data["step"] not in ("day", "week") or not _CASES.search(data["count"]):
        return ""
    return (
        f"These look like cases of a disease, by the {data['step']}, and this is a model of a "
        "census. For the reproduction number and a forecast of cases, use "
        + either("ReproductionNumber.", "skcbp epidemic FILE --interval MEAN,SD.")
    )

"""What happened: the recent trend, the whole record, and the present size."""

import re
from typing import Any

import numpy as np

from skcbp.branching import PastTrend, Trajectory
from skcbp.branching.forecasts.trend import period
from skcbp.core.remedies import either
from skcbp.core.typing import Floats
from skcbp.reports.census import seasons
from skcbp.reports.census.model import has_own_growth
from skcbp.reports.census.results import (
    Results,
    can_desert,
    clock_of,
    counts_of,
    fitted_cycle,
    is_closed,
    size_form,
)
from skcbp.reports.clock import Clock
from skcbp.reports.numbers import format_chance, format_size, interval_of, with_interval
from skcbp.reports.trend import (
    UNEVEN,
    class_sentence,
    fitted_change,
    interval_sign,
    trend_figures,
    trend_lean,
    trend_results,
    trend_sentence,
    trend_sign,
)

_SURE = 0.95
_LEAST_EARLIER_STEPS = 4  # before the recent period, for a trend of their own
_FAR_FROM_NOW = 2  # the factor from which a peak or a low is worth a sentence
_FAR_FROM_COUNT = 1.3  # the factor from which a reader would take the two for a contradiction
_TURN = np.log(1.5)  # the least earlier change that is worth naming in the headline
_CASES = re.compile(r"case|inciden|infect|onset|confirm|admiss|hospitali|positive|notifi", re.I)


def results(sizes: Floats, data: Trajectory, clock: Clock, since: Any, until: Any) -> Results:
    """The trends, from draws of the true sizes that are NaN where unknown."""
    times, known = data.times, np.flatnonzero(np.isfinite(sizes).all(axis=0))

    def trend(since: Any, until: Any) -> Results:
        found = PastTrend.through(sizes, times, since, until, clock.name)
        first, last = (int(np.argmax(times == end)) for end in (found.since, found.until))
        return trend_results(found, clock) | {
            "n_counts": np.isfinite(data.sizes[first : last + 1]).sum(),
            "is_latest": last == known[-1],
            "like_seasons": seasons.like_seasons(sizes[:, : last + 1], times, first, clock),
        }

    start, first = times[known[0]], period(times, np.isfinite(sizes[0]), since, until)[0]
    has_earlier = np.sum(known < first) >= _LEAST_EARLIER_STEPS
    now = sizes[:, known[-1]]
    is_gone = data.sizes[known[-1]] == 0 and np.mean(now == 0) >= 0.5
    return {
        "past_trend": trend(since, until),
        "earlier_trend": trend(start, times[first]) if has_earlier else None,
        "whole_trend": trend(start, None),
        "present": interval_of(now)
        | {"probability_of_none": np.mean(now == 0), "is_gone": is_gone},
        "extreme": _extreme(sizes[:, known], times[known], np.isfinite(data.sizes[known])),
    }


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
    return [
        _last_zero(results),
        recent,
        seasons.sentences(results),
        _few_counts(results["past_trend"]),
        whole.replace(f" {UNEVEN}", "") if UNEVEN in recent else whole,
        _extreme_sentence(results),
        _absences(results),
        _last_count(results),
        _exactness(results),
    ]


def caveats(results: Results) -> list[str]:
    """What must not be lost where only the recent trend is shown, as in a table of many."""
    notes = [epidemic_note(results), seasons.caveat(results), _exactness(results)]
    whole = results["whole_trend"]
    has_halved = trend_sign(whole) < 0 and (whole["change"]["high"] or 0) < -50
    if has_halved and trend_sign(results["past_trend"]) >= 0 and not results["present"]["is_gone"]:
        notes.append("Over the whole record it has declined by more than half.")
    return [note for note in notes if note]


def _exactness(results: Results) -> str:
    if results["counting"] != "none":
        return ""
    return (
        "The model takes the counts as exact, so a past trend and its class say what they did, and "
        "not whether that was more than luck."
    ) + " The model's growth rate says that." * has_own_growth(results)


def _recent(results: Results) -> str:
    clock, trend, earlier = clock_of(results), results["past_trend"], results["earlier_trend"]
    if trend["is_empty"]:
        return ""
    times = clock.between(trend["since"], trend["until"])
    when = f"from {times}"
    if trend["is_latest"] and not results["present"]["is_gone"]:
        when = f"in the last {clock.span(trend['n_steps'])} ({times})".replace(" last 1 ", " last ")
    if cycle := fitted_cycle(results):
        when += f", within a cycle of about {clock.span(round(cycle))}"
    elif earlier and not seasons.may_be_season(earlier) and abs(fitted_change(earlier)) > _TURN:
        sign, lean = trend_sign(earlier), trend_lean(trend, 0.75)
        if sign and (sign != lean or trend["verdict"] == "stable"):
            when += f", after a {'rise' if sign > 0 else 'decline'}"
    if seasons.may_be_season(trend):  # whose yearly rate would be read as a lasting one
        when, trend = f"{when}, which may be the season", trend | {"yearly": None}
    return f"{trend_sentence(trend, clock, when)} {class_sentence(trend, clock)}"


def _whole(results: Results) -> str:
    clock, trend, recent = clock_of(results), results["whole_trend"], results["past_trend"]
    if trend["is_empty"] or all(trend[end] == recent[end] for end in ("since", "until")):
        return ""
    when = f"the whole record ({clock.between(trend['since'], trend['until'])})"
    like = trend["like_seasons"] != recent["like_seasons"] and seasons.comparison(trend, clock)
    trend = trend | {"yearly": None} if like else trend
    # A line through a long record can slope although the size ends where it began.
    is_clear = trend_sign(trend) == interval_sign(trend["change"]) != 0
    if is_clear and not (seasons.may_be_season(trend) or fitted_cycle(results)):
        text = trend_sentence(trend, clock, f"over {when}")
    else:
        text = f"Over {when}: {trend_figures(trend, clock)}"
    return f"{text} {like}" if like else text


def _extreme_sentence(results: Results) -> str:
    if not (extreme := results["extreme"]) or fitted_cycle(results):
        return ""
    then, now = (size_form(results)(size)[0] for size in (extreme, results["present"]))
    return (
        f"At its {extreme['kind']} ({clock_of(results).label(extreme['time'])}) the size was about "
        f"{then}, against about {now} at the last count."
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
            f"The site {odds} deserted: {zeros}. The chance that the animals have died out or left "
            f"for good is {format_chance(chance)}. Otherwise they were only away, and the sizes "
            "below include them."
        )
    return f"It {odds} gone: {zeros}, and the chance that none is left is {format_chance(chance)}."


def _absences(results: Results) -> str:
    """Why the sizes may stay high through counts of 0. `_last_zero` speaks for a final one."""
    counts = [count for _, count in counts_of(results)]
    if not (can_desert(results) and counts[-1] and (n := counts.count(0))):
        return ""
    return (
        f"Of the {len(counts):,} counts, {n:,} {'is' if n == 1 else 'are'} 0. The model allows "
        "that the animals were only away then. Its sizes, trends and forecast include those that "
        "are away, so a count may well be 0 again while the forecast is not."
    )


def _few_counts(trend: Results) -> str:
    if 2 * trend["n_counts"] > trend["n_steps"] or trend["is_empty"]:
        return ""
    return (
        f"Only {trend['n_counts']} of those {trend['n_steps'] + 1} times "
        f"{'has' if trend['n_counts'] == 1 else 'have'} a count, so the model fills in the rest."
    )


def epidemic_note(results: Results) -> str:
    data = results["data"]
    if data["step"] not in ("day", "week") or not _CASES.search(data["count"]):
        return ""
    return (
        f"These look like cases of a disease, by the {data['step']}, and this is a model of a "
        "census. For the reproduction number and a forecast of cases, use "
        + either("ReproductionNumber.", "skcbp epidemic FILE --interval MEAN,SD.")
    )

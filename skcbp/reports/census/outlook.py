"""Where the population will be, why, at what risk, and how far to trust that."""

import math

from skcbp.reports.census.management.quota import outrun_growth
from skcbp.reports.census.model import capacity_weight, has_own_growth
from skcbp.reports.census.results import (
    Results,
    before_management,
    can_desert,
    clock_of,
    counts_of,
    fitted_cycle,
    is_closed,
    size_form,
)
from skcbp.reports.census.seasons import may_be_season
from skcbp.reports.numbers import format_chance, format_size, percents, with_interval
from skcbp.reports.parts import Table
from skcbp.reports.trend import fitted_change, trend_sign
from skcbp.reports.words import listed

LIKELY_MODEL = 0.75  # the weight from which a capacity is worth quoting for its own sake
_TELLING_MODEL = 0.3  # and that from which it moves the forecast's median
_SAME_SCORE = 0.1  # a backtest of one series cannot tell scores apart that are closer
_POOR_COVERAGE = 0.7  # of 90% intervals; overlapping forecasts miss so often in a run of bad luck
_NOTICED = math.log(1.1)  # the least move of the median that a reader takes for a turn
_FEW = 30  # individuals, to whom an arrival or two in a step makes a difference
_MAX_ROWS = 25


def forecast_sentences(results: Results) -> list[str]:
    if (future := results["forecast"]) is None:
        return [_typical_step(results), _capacity(results)]
    end, form = clock_of(results).label(future["times"][-1]), size_form(results)
    if results["present"]["is_gone"]:
        if is_closed(results):
            return ["Without immigration it stays extinct."]
        return [
            f"It could be resettled. The chance that there are any at the end ({end}) is "
            f"{format_chance(future['probability_occupied'][-1])}, but that rests on the model's "
            "arrivals from elsewhere. If there is nowhere to come from, it is far less."
        ]
    size = with_interval(_size_at(future, -1), form, prob=0.9)
    now = "an estimated " * (results["counting"] != "none") + form(results["present"])[0]
    larger = format_chance(future["probability_larger"][-1])
    return [
        f"For {end} the forecast is about {size}, against {now} at the "
        f"last count. The chance of a larger population than that is {larger}.",
        _typical_step(results),
        _turn(results) or ("" if fitted_cycle(results) else _capacity(results)),
        _doubt(results),
    ]


def _size_at(future: Results, k: int) -> Results:
    return {"estimate": future["median"][k], "low": future["low"][k], "high": future["high"][k]}


def _typical_step(results: Results) -> str:
    """The growth rate is what one asks of a named model, or of one that takes counts as exact."""
    typical = results["status"]["trend_percent"]
    if not has_own_growth(results) or (results["models"] and results["counting"] != "none"):
        return ""
    clock, chance = clock_of(results), format_chance(results["probability_of_growth"])
    change = with_interval(typical, percents, clock.per_step)
    when = f"in a typical {clock.step}" if "trend" in results["estimates"] else "on average"
    when = "when it is small" if capacity_weight(results) and not results["models"] else when
    when += before_management(results)
    return (
        f"Under this model, fitted to the whole record, the chance that the population grows "
        f"{when} is {chance}, and the change is {change}."
    )


def _turn(results: Results) -> str:
    """Why the forecast does not go on as the recent trend did."""
    trend, future = results["past_trend"], results["forecast"]
    now, then = results["present"]["estimate"], future["median"][-1]
    if not (trend["is_latest"] and now) or None in (then, trend["percent"]):
        return ""
    move = math.log(max(then, 0.01 * now) / now)
    carried = fitted_change(trend) * len(future["times"]) / trend["n_steps"]
    is_noticed = abs(move) > _NOTICED and (abs(then - now) > 1 or results["data"]["is_index"])
    way, sign = (1 if move > 0 else -1) * is_noticed, trend_sign(trend)
    recent, verb = "rise" if sign > 0 else "decline", "rises" if way > 0 else "falls"
    if not sign:
        if (
            fitted_cycle(results)
            or not way
            or abs(move) < 2 * _NOTICED
            or way * carried > abs(move) / 2
        ):
            return ""
        return f"The forecast {verb}, though the recent trend does not. {_reason(results, way)}"
    if fitted_cycle(results):
        return f"The forecast does not carry on the recent {recent}: it follows a cycle." * (
            way != sign
        )
    if may_be_season(trend):
        return f"The forecast does not carry on the recent {recent}, which may be the season." * (
            way != sign
        )
    if way == -sign:
        text = f"The forecast turns against the recent {recent}. {_reason(results, way)}"
    elif sign * move < sign * carried / 2 and abs(carried - move) > 2 * _NOTICED:
        text = f"The forecast expects the {recent} to {'slow' if way else 'stop'}. "
        text += _reason(results, -sign)
    else:
        return ""
    if sign > 0:
        return text
    # A manager who doubts the recovery needs this figure.
    size = now * math.exp(carried)
    size_text = size_form(results)({"estimate": size, "low": None, "high": None})[0]
    left = "none" if size_text == "0" else f"about {size_text}"
    return f"{text} If the decline goes on at its recent rate, {left} will be left."


def _reason(results: Results, way: int) -> str:
    """What pulls the forecast up, or down."""
    now, capacity = results["present"]["estimate"], _known_capacity(results)
    weight, typical = capacity_weight(results), results["status"]["trend_percent"]
    if way < 0 and weight < _TELLING_MODEL and (outrun := outrun_growth(results)):
        return outrun
    if way * _managed_change(results) > _NOTICED * now / len(results["forecast"]["times"]):
        more = "fewer removals or more releases" if way > 0 else "more removals or fewer releases"
        return f"It assumes {more} than there were in that period."
    distance = way * math.log(max(capacity["estimate"], 1e-9) / now) if capacity else -math.inf
    is_near = abs(distance) < _NOTICED * 1.5 and weight > 0.5
    if capacity and weight >= _TELLING_MODEL and (distance > 0 or is_near):
        level = with_interval(capacity, size_form(results))
        side = "near" if is_near else "below" if way > 0 else "above"
        models = (
            f"Models with {weight:.0%} of the weight have" if weight < 0.995 else "The model has"
        )
        return (
            f"{models} the population return to a usual level of about {level}, and it is now "
            f"{side} that. The forecast is wrong if that level has changed for good."
        )
    if way * (typical["estimate"] or 0) > 0 and not before_management(results):
        change, step = percents(typical)[0], clock_of(results).step
        return f"It leans towards the change that the model finds in a typical {step}, {change}."
    if way > 0 and now < _FEW and results["immigration"] != "none":
        return "The model lets a few arrive from elsewhere, which props up so small a population."
    if before_management(results):
        return "It sets the growth over the whole record against the management that it assumes."
    if not results["models"]:
        return "The model has one rate for the whole record."
    return (
        f"It takes the recent change partly for a run of {'bad' if way > 0 else 'good'} "
        f"{clock_of(results).step}s, since trends seldom last."
    )


def _managed_change(results: Results) -> float:
    """How many more management adds in a step of the forecast than it did in the recent period."""
    managed = results.get("management") or {}
    return (managed.get("net_future") or 0) - (managed.get("net_recent") or 0)


def _known_capacity(results: Results) -> Results | None:
    estimates, largest = results["estimates"], max(n for _, n in counts_of(results))
    capacity = estimates.get("present_capacity") or estimates.get("capacity")
    is_known = capacity and capacity["high"] is not None and capacity["high"] <= 100 * largest
    return capacity if is_known else None


def _capacity(results: Results) -> str:
    if capacity_weight(results) <= LIKELY_MODEL:
        return ""
    if (capacity := _known_capacity(results)) is None:
        return "The counts do not show where it levels off: the carrying capacity is undetermined."
    now = results["present"]["estimate"]
    place = "below" if now < capacity["low"] else "above" if now > capacity["high"] else "near"
    return (
        f"It tends to a carrying capacity of about {with_interval(capacity, size_form(results))}, "
        f"and is now {place} that."
    )


def _doubt(results: Results) -> str:
    check, record, faults = results["check"], results["backtest"], []
    if check["direction"] == "underdispersed":
        return "The model fails its check below: these intervals are wider than the counts suggest."
    if not check["passed"]:
        faults.append("the model fails its check")
    if record and _is_worse(record):
        faults.append("on this series' own past it forecast worse than a random walk")
    if record and record["coverage_90"] < _POOR_COVERAGE:
        faults.append(f"its 90% intervals held only {record['coverage_90']:.0%} of past counts")
    return f"Treat this forecast with caution: {listed(faults)}." if faults else ""


def _is_worse(record: Results) -> bool:
    return record["relative_score"] is None or record["relative_score"] > 1 + _SAME_SCORE


def risk_sentences(results: Results) -> list[str]:
    future, wait, clock = (
        results["forecast"],
        results["status"]["time_to_threshold"],
        clock_of(results),
    )
    if results["present"]["is_gone"]:
        return []
    found = []
    if future and results["data"]["is_index"]:
        found.append("An index counts no individuals, so it has no chance of extinction.")
    elif future:
        end, chance = clock.label(future["times"][-1]), future["extinction_probability"][-1]
        fate = "that the site is deserted" if can_desert(results) else "of extinction"
        found.append(f"The chance {fate} by {end} is {format_chance(chance)}.")
        if can_desert(results):
            found[0] += (
                " Counts cannot tell whether the animals have then died or live elsewhere, so "
                "extinction itself is not estimated."
            )
        elif chance >= 0.01 and results["immigration"] != "none":
            found[0] += " That means reaching 0 at least once; immigrants may then bring it back."
    if wait is None:
        return found
    threshold = format_size(wait["threshold"])
    if wait["probability_now"] > 0.5:
        chance = format_chance(wait["probability_now"])
        return [*found, f"It is probably under {threshold} already (the chance is {chance})."]
    chances = {
        wait[name]: f"{odds} within {clock.span(wait[name])}"
        for name, odds in (("early", "passes 5%"), ("median", "passes 50%"))
        if wait[name] is not None
    }
    stated = {wait["horizon"]: wait["probability"]}
    if future:
        stated[len(future["times"])] = future["probability_below"][-1]
    ends = (f"{format_chance(stated[n])} within {clock.span(n)}" for n in sorted(stated))
    passing = f" It {listed(chances.values())}." if chances else ""
    return [*found, f"The chance of falling under {threshold} is {listed(ends)}.{passing}"]


def record_sentences(results: Results, was_asked: bool) -> list[str]:
    if (record := results["backtest"]) is None:
        is_asked = was_asked and results["models"] and results["forecast"]
        return ["The series has too few counts to tell."] if is_asked else []
    ratio, clock = record["relative_score"], clock_of(results)
    if _is_worse(record):
        verdict = "Worse than"
    else:
        verdict = "Better than" if ratio < 1 - _SAME_SCORE else "About as well as"
    error = "" if ratio is None else f": its error was {ratio:.2f} times the walk's"
    return [
        f"{verdict} a random walk{error}. Its 90% intervals held {record['coverage_90']:.0%} of "
        f"the counts (the walk's {record['walk_coverage_90']:.0%}). That is for forecasts of up to "
        f"{clock.span(record['horizon'])} from {listed(map(clock.label, record['origins']))}; so "
        "few are partly luck."
    ]


def forecast_table(results: Results) -> list[Table]:
    future, is_gone, clock = results["forecast"], results["present"]["is_gone"], clock_of(results)
    if future is None or (is_gone and is_closed(results)):
        return []
    fate = "deserted" if can_desert(results) else "extinct"
    chances = {f"{fate} by then": future["extinction_probability"]}
    if is_gone:
        chances = {"any there": future["probability_occupied"]}
    elif future["threshold"] is not None:
        chances[f"under {format_size(future['threshold'])} by then"] = future["probability_below"]
    # The sentences on the risk say enough of one that stays under 0.1%.
    chances = {name: values for name, values in chances.items() if values and max(values) >= 0.001}
    n, rows = len(future["times"]), []
    stride = math.ceil(n / _MAX_ROWS)
    for k in sorted({0, *range(stride - 1, n, stride), n - 1}):
        median, low, high = size_form(results)(_size_at(future, k))
        cells = (format_chance(values[k]) for values in chances.values())
        rows.append([clock.time(future["times"][k]), median, f"{low} to {high}", *cells])
    header = ["time" if clock.step == "step" else clock.step, "median", "90% interval", *chances]
    return [Table(header, rows)]

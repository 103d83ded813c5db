"""The plain answers with which ``skcbp fit`` begins."""

from typing import Any

from skcbp.cli.arguments import DENSITY_DEPENDENT
from skcbp.cli.output import format_chance, format_number, format_size, wrap

Report = dict[str, Any]

_SURE = 0.95
LIKELY_MODEL = 0.75  # the weight from which the regulated model's capacity is worth quoting
_SAME_SCORE = 0.1  # a backtest of one series cannot tell scores apart that are closer


def answers(report: Report) -> list[list[str]]:
    """A section for each question, as lines."""
    sections = {
        "Is it growing?": _growth(report),
        "Where will it be?": _outlook(report),
        "What is the risk?": _risk(report),
        "How did this forecaster do on this series' own past?": _record(report),
    }
    return [[title, *wrap(sentences)] for title, sentences in sections.items() if sentences]


def _growth(report: Report) -> list[str]:
    chance, step = report["probability_of_growth"], report["data"]["step"]
    is_typical, sizes = "trend" in report["estimates"], report["data"]["sizes"]
    change = _interval(report["status"]["trend_percent"], 1, f" per {step}")
    last = next(size for size in reversed(sizes) if size is not None)
    if report["control"] in DENSITY_DEPENDENT:
        sentences = [
            f"The chance that the population grows when it is small is {format_chance(chance)}; "
            f"its expected change is then {change}.",
            _capacity(report["estimates"]["capacity"], sizes, last),
        ]
    else:
        verdict = "Probably." if chance >= _SURE else "The counts do not settle it."
        verdict = "Probably not." if chance <= 1 - _SURE else verdict
        claim = f"has grown in a typical {step}" if is_typical else "grows on average"
        sentences = [
            f"{verdict if last else ''} The chance that the population {claim} is "
            f"{format_chance(chance)}. The {'trend' if is_typical else 'expected change'} is "
            f"{change}.".lstrip()
        ]
        if (report["models"] or {}).get("regulated", 0) > LIKELY_MODEL:
            sentences.append(_capacity(report["estimates"]["capacity"], sizes, last))
    if not last:
        is_closed = report["immigration"] == "none" and report["counting"] == "none"
        fate = "it has died out" if is_closed else "the last count is 0, so it may have died out"
        sentences.insert(0, f"No: {fate}. These figures describe it before then.")
    if report["check"]["direction"] == "underdispersed":
        sentences.append("The model fails its check below, on the side of too much doubt.")
    elif not report["check"]["passed"]:
        sentences.append("The model fails its check below, so do not rely on these figures.")
    return sentences


def _capacity(capacity: Report, sizes: list[float | None], last: float) -> str:
    largest = max(size or 0 for size in sizes)
    if capacity["high"] is None or capacity["high"] > 100 * largest:
        return "The counts do not show where it levels off: the carrying capacity is undetermined."
    low, estimate, high = (format_number(capacity[end], 3) for end in ("low", "estimate", "high"))
    place = "below" if last < capacity["low"] else "above" if last > capacity["high"] else "near"
    return (
        f"It levels off at a carrying capacity of about {estimate} (95% interval {low} to {high}). "
        f"The last count, {format_size(last)}, is {place} that."
    )


def _outlook(report: Report) -> list[str]:
    if (future := report["forecast"]) is None:
        return []
    low, median, high = (format_size(future[name][-1]) for name in ("low", "median", "high"))
    return [
        f"At the end of the forecast ({future['times'][-1]}), about {median} (90% interval {low} "
        f"to {high}). The chance of a larger population than now is "
        f"{format_chance(future['probability_larger'][-1])}."
    ]


def _risk(report: Report) -> list[str]:
    future, status, step = report["forecast"], report["status"], report["data"]["step"]
    sentences = []
    if future is not None:
        end, chance = future["times"][-1], format_chance(future["extinction_probability"][-1])
        sentence = f"The chance of extinction by {end} is {chance}"
        if future["threshold"] is not None:
            chance = format_chance(future["probability_below"][-1])
            sentence += f", and that of falling under {future['threshold']:,} is {chance}"
        sentences.append(sentence + ".")
    if (wait := status["time_to_threshold"]) is not None:
        waits = [
            f"{odds} after {wait[name]} {step}{'s' * (wait[name] != 1)}"
            for name, odds in (("early", "5%"), ("median", "50%"))
            if wait[name] is not None
        ]
        reached = f"reaches {' and '.join(waits)}, and " if waits else ""
        sentences.append(
            f"The chance of having fallen under the threshold {reached}is "
            f"{format_chance(wait['probability'])} after {wait['horizon']} {step}s."
        )
    window, n_observed = status["window"], status["past"]["n_observed"]
    basis = "" if n_observed == window else f", going by the last {n_observed},"
    for name, span in (("past", f"last {window} {step}s{basis}"), ("future", f"next {window}")):
        change = status[name]
        *chances, last = map(format_chance, change["red_list"].values())
        sentences.append(
            f"Over the {span} the change is {_interval(change['percent'], 0)}. A decline of 30%, "
            f"50% or 80% has the chance {', '.join(chances)} or {last}."
        )
    if step == "year":
        hint = "" if status["generation_length"] else " Give --generation-length if it is over 3.3."
        sentences.append(
            "Over ten years or three generations, whichever is longer, those declines mark the Red "
            f"List's Vulnerable, Endangered and Critically Endangered.{hint}"
        )
    return sentences


def _record(report: Report) -> list[str]:
    if (record := report["backtest"]) is None:
        is_asked = report["method"] == "averaged" and report["forecast"] is not None
        return ["The series is too short to tell."] if is_asked else []
    ratio = record["relative_score"]
    if ratio is None or ratio > 1 + _SAME_SCORE:
        verdict = "Worse than"
    else:
        verdict = "Better than" if ratio < 1 - _SAME_SCORE else "About as well as"
    error = "" if ratio is None else f": its error was {ratio:.2f} times the walk's"
    return [
        f"{verdict} a random walk{error}. Its 90% intervals held {record['coverage_90']:.0%} of "
        f"the counts (the walk's {record['walk_coverage_90']:.0%}). That is for forecasts of up to "
        f"{record['horizon']} {report['data']['step']}s from "
        f"{', '.join(map(str, record['origins']))}; so few are partly luck."
    ]


def _interval(percent: Report, digits: int, unit: str = "") -> str:
    low, estimate, high = (
        "any increase" if percent[end] is None else f"{percent[end]:+,.{digits}f}%"
        for end in ("low", "estimate", "high")
    )
    return f"{estimate}{unit} (95% interval {low} to {high})"

"""The results of ``skcbp fit`` in plain words."""

import math
import textwrap
from typing import Any

from skcbp.cli.fitting import DENSITY_DEPENDENT

Report = dict[str, Any]

_WIDTH = 92
_MAX_ROWS = 25
_METHODS = {
    "exact": "exact (Bayesian, by quadrature)",
    "gibbs": "gibbs (Bayesian, by Gibbs sampling)",
    "em": "em (maximum likelihood)",
    "abc": "abc (approximate Bayesian computation, on the whole series)",
}
_IMPLAUSIBLE_VARIANCE = 10  # as a multiple of the Poisson one
_SURE = 0.95


def describe(report: Report) -> str:
    sections = [
        _setting(report),
        _estimates(report),
        ["Is it growing?", *_wrap(_growth_sentences(report))],
        ["Does the model fit? (predictive check)", *_wrap(check_sentences(report))],
    ]
    if report["forecast"] is not None:
        sections.append(_forecast(report))
    if report["notes"]:
        sections.append(["Bear in mind", *_wrap(report["notes"])])
    if report["plot"] is not None:
        sections.append([f"The plot is in {report['plot']}."])
    return "\n\n".join("\n".join(lines) for lines in sections)


def check_sentences(report: Report) -> list[str]:
    check, step = report["check"], report["data"]["step"]
    inside = f"{check['coverage_90']:.0%} of the counts fall in their 90% interval one step ahead."
    ratio = f"{_rough(check['variance_ratio'])} times"
    if check["passed"]:
        verdict = "In part" if check["progenitors"] else "Yes, as far as the check can tell"
        sentences = [
            f"{verdict}: from {step} to {step} the counts vary {ratio} as "
            f"much as the model expects, which is within chance. {inside}"
        ]
    else:
        more = check["direction"] == "overdispersed"
        sentences = [
            f"No. The counts vary {'more' if more else 'less'} than the model "
            f"{'allows' if more else 'expects'} ({check['direction']}): {ratio} as much, from "
            f"{step} to {step}. So its intervals are too {'narrow' if more else 'wide'}. {inside}"
        ]
        if better := check["suggestion"]:
            sentences.append(
                f"Try {better['options']}, which fits: under it the counts vary "
                f"{_rough(better['variance_ratio'])} times as much as expected."
            )
        elif report["data"]["progenitors"] is not None:
            sentences.append(
                "Each count may not be the offspring of the progenitors before it, as when "
                "non-breeders survive. Try leaving out --progenitors."
            )
        else:
            sentences.append("No other built-in offspring law that was tried fits them either.")
    if check["progenitors"]:
        more = check["progenitors"] == "overdispersed"
        sentences.append(
            f"The share of progenitors varies {'more' if more else 'less'} than the control law "
            f"expects, so the intervals of its parameters are too {'narrow' if more else 'wide'}."
        )
    if check["levels_off"]:
        sentences.append(
            "However, growth has been slower at higher counts, so the population may be levelling "
            "off. Compare with --control density-dependent before relying on a long forecast."
        )
    if check["autocorrelation"] == "positive":
        sentences.append(
            f"Good and bad {step}s come in runs, which the model leaves out, so intervals for "
            f"several {step}s ahead may be too narrow."
        )
    elif check["autocorrelation"] == "negative":
        sentences.append(
            "Rises and falls alternate, as they do with errors of counting. The model takes those "
            f"for real changes, so intervals for several {step}s ahead may be too wide."
        )
    return sentences


def caveats(report: Report) -> list[str]:
    """Where the model's assumptions, and not the counts, decide a figure."""
    future, estimates = report["forecast"], report["estimates"]
    mean, variance = (estimates[f"offspring_{name}"]["estimate"] for name in ("mean", "variance"))
    if future is None or not future["start"] or future["extinction_probability"][-1] < 0.01:
        return []
    if mean is None or variance is None or variance < _IMPLAUSIBLE_VARIANCE * max(mean, 1):
        return []
    return [
        f"The model puts all the scatter down to luck in breeding (an offspring variance of "
        f"{_rough(variance)}), which hits small populations hardest. If it comes from good and bad "
        f"{report['data']['step']}s or from errors of counting, the chance of extinction is "
        "overstated."
    ]


def _setting(report: Report) -> list[str]:
    data, control = report["data"], report["control"]
    times, sizes, n_missing = data["times"], data["sizes"], data["n_missing"]
    gaps = f", {n_missing} missing" if n_missing else ""
    clock = "rows in order" if data["time"] is None else repr(data["time"])
    if control in DENSITY_DEPENDENT:
        control = f"density-dependent ({control})"
    reason = "" if report["method_reason"] == "as asked" else f", {report['method_reason']}"
    return [
        f"Data    {data['count']!r} by {clock} in {data['file']}",
        f"        {len(sizes) - n_missing} counts{gaps}, from {_size(sizes[0])} ({times[0]}) to "
        f"{_size(sizes[-1])} ({times[-1]})",
        f"Model   {report['offspring']} offspring, {control.replace('none', 'no')} control",
        f"Method  {_METHODS[report['method']]}{reason}",
    ]


def _estimates(report: Report) -> list[str]:
    rows = [["", "estimate" if report["method"] == "em" else "median", "95% interval"]]
    for name, row in report["estimates"].items():
        digits = _digits(row)
        low, estimate, high = (_number(row[end], digits) for end in ("low", "estimate", "high"))
        rows.append([name, estimate, f"{low} to {high}"])
    return ["Estimates", *_columns(rows)]


def _growth_sentences(report: Report) -> list[str]:
    chance, step = report["probability_of_growth"], report["data"]["step"]
    growth = report["estimates"]["growth_rate"]
    change = (
        f"{_change(growth['estimate'])} per {step} (95% interval {_change(growth['low'])} to "
        f"{_change(growth['high'])})"
    )
    last = report["data"]["sizes"][-1]
    if report["control"] in DENSITY_DEPENDENT:
        sentences = [
            f"The chance that the population grows when it is small is {_chance(chance)}; its "
            f"expected change is then {change}.",
            _capacity_sentence(report["estimates"]["capacity"], report["data"]["sizes"]),
        ]
    else:
        verdict = "Probably." if chance >= _SURE else "The counts do not settle it."
        verdict = "Probably not." if chance <= 1 - _SURE else verdict
        sentences = [
            f"{verdict if last else ''} The chance that the population grows on average is "
            f"{_chance(chance)}. The expected change is {change}.".lstrip()
        ]
    if not last:
        sentences.insert(0, "No: it has died out. These figures describe it before then.")
    if report["check"]["direction"] == "overdispersed":
        sentences.append("The model fails its check below, so do not rely on these figures.")
    elif report["check"]["direction"] == "underdispersed":
        sentences.append("The model fails its check below, on the side of too much doubt.")
    return sentences


def _capacity_sentence(capacity: Report, sizes: list[float | None]) -> str:
    largest = max(size or 0 for size in sizes)
    if capacity["high"] is None or capacity["high"] > 100 * largest:
        return "The counts do not show where it levels off: the carrying capacity is undetermined."
    low, estimate, high = (_number(capacity[end], 3) for end in ("low", "estimate", "high"))
    last = sizes[-1] or 0
    place = "below" if last < capacity["low"] else "above" if last > capacity["high"] else "near"
    return (
        f"It levels off at a carrying capacity of about {estimate} (95% interval {low} to {high}). "
        f"The last count, {_size(last)}, is {place} that."
    )


def _forecast(report: Report) -> list[str]:
    future = report["forecast"]
    times, below = future["times"], future["probability_below"]
    title = f"Forecast from {_size(future['start'])} ({future['start_time']})"
    if not future["start"]:
        return [title, "  The population is extinct, and without immigration it stays so."]
    rows = [[report["data"]["step"], "median", "90% interval", "extinct by then"]]
    if below is not None:
        rows[0].append(f"under {future['threshold']:,} by then")
    stride = math.ceil(len(times) / _MAX_ROWS)
    for k in sorted({0, *range(stride - 1, len(times), stride), len(times) - 1}):
        low, median, high = (_size(future[name][k]) for name in ("low", "median", "high"))
        chances = [future["extinction_probability"][k], *([] if below is None else [below[k]])]
        rows.append([str(times[k]), median, f"{low} to {high}", *map(_chance, chances)])
    outlook = (
        f"At the end ({times[-1]}), the chance of a larger population than now is "
        f"{_chance(future['probability_larger'][-1])}, and the chance of extinction by then is "
        f"{_chance(future['extinction_probability'][-1])}."
    )
    return [title, *_columns(rows), *_wrap([outlook])]


def _wrap(paragraphs: list[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, "  ", "  ", break_on_hyphens=False)
    # A no-break space keeps an option beside its value, so that the two can be copied.
    for option in ("--offspring", "--control"):
        paragraphs = [text.replace(f"{option} ", f"{option}\xa0") for text in paragraphs]
    return [line.replace("\xa0", " ") for text in paragraphs for line in wrapper.wrap(text)]


def _columns(rows: list[list[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  " + "   ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows
    ]


def _digits(row: Report) -> int:
    """Enough significant digits to tell the ends of the interval apart."""
    if None in (row["low"], row["high"]) or not 0 <= row["low"] < row["high"]:
        return 4
    return min(max(3, 2 + math.ceil(math.log10(row["high"] / (row["high"] - row["low"])))), 7)


def _number(value: float | None, digits: int) -> str:
    if value is None:
        return "infinity"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{float(f'{value:.{digits}g}'):,.0f}"
    return f"{value:#.{digits}g}" if value else "0"


def _rough(value: float | None) -> str:
    return _number(value, 2 if value is None or value < 1 or value >= 10 else 3)


def _size(value: float) -> str:
    return f"{value:,.0f}" if value < 1e12 else f"{value:.2g}"


def _change(rate: float | None) -> str:
    return "any increase" if rate is None else f"{rate - 1:+,.1%}"


def _chance(probability: float) -> str:
    if not 0.001 <= probability <= 0.999:
        return "under 0.1%" if probability < 0.5 else "over 99.9%"
    return f"{probability:.0%}" if 0.1 <= probability <= 0.9 else f"{probability:.1%}"

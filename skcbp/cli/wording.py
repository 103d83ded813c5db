"""The results of ``skcbp fit`` in plain words."""

import math

from skcbp.cli.answers import Report, answers
from skcbp.cli.arguments import DENSITY_DEPENDENT
from skcbp.cli.output import (
    align_columns,
    digits_for,
    format_chance,
    format_number,
    format_size,
    wrap,
)

_MAX_ROWS = 25
_METHODS = {
    "averaged": "averaged (Bayesian, models weighted by their evidence)",
    "exact": "exact (Bayesian, by quadrature)",
    "gibbs": "gibbs (Bayesian, by Gibbs sampling)",
    "em": "em (maximum likelihood)",
    "abc": "abc (approximate Bayesian computation, on the whole series)",
}
_IMPLAUSIBLE_VARIANCE = 10  # as a multiple of the Poisson one


def describe(report: Report) -> str:
    sections = [
        _data(report),
        *answers(report),
        ["Does the model fit? (predictive check)", *wrap(check_sentences(report))],
    ]
    if report["forecast"] is not None:
        sections.append(_forecast(report))
    sections += [_model(report), _estimates(report)]
    if report["notes"]:
        sections.append(["Bear in mind", *wrap(report["notes"])])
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
    elif check["direction"] is None:
        sentences = [f"No, though on average the counts vary as much as it expects. {inside}"]
    else:
        more = check["direction"] == "overdispersed"
        sentences = [
            f"No. The counts vary {'more' if more else 'less'} than the model "
            f"{'allows' if more else 'expects'} ({check['direction']}): {ratio} as much, from "
            f"{step} to {step}. So its intervals are too {'narrow' if more else 'wide'}. {inside}"
        ]
    if check["extreme_change"]:
        sentences.append(
            f"One change is far larger than the model allows beside the others: an extreme {step}, "
            "or a wrong count."
        )
    if check["scatter_with_size"]:
        sentences.append(
            f"The changes grow {check['scatter_with_size']} with the size of the population than "
            "the model says, so its risks at other sizes are off."
        )
    if not check["passed"] and report["method"] != "averaged":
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
            sentences.append(
                "No other single model that was tried fits them either. Name no law and no method "
                "for the average of several."
            )
    if check["progenitors"]:
        more = check["progenitors"] == "overdispersed"
        sentences.append(
            f"The share of progenitors varies {'more' if more else 'less'} than the control law "
            f"expects, so the intervals of its parameters are too {'narrow' if more else 'wide'}."
        )
    if check["levels_off"] and report["method"] != "averaged":
        sentences.append(
            "However, growth has been slower at higher counts, so the population may be levelling "
            "off. Compare with --control density-dependent before relying on a long forecast."
        )
    if check["autocorrelation"] == "positive":
        sentences.append(
            f"Good and bad {step}s come in runs, more than the model expects, so intervals "
            f"for several {step}s ahead may be too narrow."
        )
    elif check["autocorrelation"] == "negative":
        sentences.append(
            "Rises and falls alternate more than the model expects, as they do with errors of "
            f"counting, so intervals for several {step}s ahead may be too wide."
        )
    return sentences


def caveats(report: Report) -> list[str]:
    """Where the model's assumptions, and not the counts, decide a figure."""
    future, estimates = report["forecast"], report["estimates"]
    if report["counting"] == "binomial":  # without a known share
        return [
            "Counts alone say little about the share that is seen, so the true sizes lean on its "
            "prior. Give it as --counting binomial:P."
        ]
    if report["immigration"] != "none" and future and future["extinction_probability"][-1] >= 0.01:
        return ["Extinction means reaching 0 at least once; immigrants may then bring it back."]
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


def _data(report: Report) -> list[str]:
    data = report["data"]
    times, sizes, n_missing = data["times"], data["sizes"], data["n_missing"]
    gaps = f", {n_missing} missing" if n_missing else ""
    clock = "rows in order" if data["time"] is None else repr(data["time"])
    return [
        f"Data    {data['count']!r} by {clock} in {data['file']}",
        f"        {len(sizes) - n_missing} counts{gaps}, from {format_size(sizes[0])} "
        f"({times[0]}) to {format_size(sizes[-1])} ({times[-1]})",
    ]


def _model(report: Report) -> list[str]:
    control = report["control"]
    if control in DENSITY_DEPENDENT:
        control = f"density-dependent ({control})"
    parts = [f"{report['offspring']} offspring", f"{control.replace('none', 'no')} control"]
    further = ("environment", "counting", "immigration")
    parts += [f"{report[kind]} {kind}" for kind in further if report[kind] != "none"]
    if report["models"]:
        parts = [f"{name} {weight:.0%}" for name, weight in report["models"].items()]
    reason = "" if report["method_reason"] == "as asked" else f", {report['method_reason']}"
    reason = "" if report["models"] else reason
    return [f"Model   {', '.join(parts)}", f"Method  {_METHODS[report['method']]}{reason}"]


def _estimates(report: Report) -> list[str]:
    rows = [["", "estimate" if report["method"] == "em" else "median", "95% interval"]]
    for name, row in report["estimates"].items():
        digits = digits_for(row)
        low, estimate, high = (
            format_number(row[end], digits) for end in ("low", "estimate", "high")
        )
        only = f" (if {' or '.join(row['models'])})" if "models" in row else ""
        rows.append([name + only, estimate, f"{low} to {high}"])
    return ["Estimates", *align_columns(rows)]


def _forecast(report: Report) -> list[str]:
    future = report["forecast"]
    times, below = future["times"], future["probability_below"]
    title = f"Forecast from {format_size(future['start'])} ({future['start_time']})"
    if not future["start"] and report["immigration"] == report["counting"] == "none":
        return [title, "  The population is extinct, and without immigration it stays so."]
    rows = [[report["data"]["step"], "median", "90% interval", "extinct by then"]]
    if below is not None:
        rows[0].append(f"under {future['threshold']:,} by then")
    stride = math.ceil(len(times) / _MAX_ROWS)
    for k in sorted({0, *range(stride - 1, len(times), stride), len(times) - 1}):
        low, median, high = (format_size(future[name][k]) for name in ("low", "median", "high"))
        chances = [future["extinction_probability"][k], *([] if below is None else [below[k]])]
        rows.append([str(times[k]), median, f"{low} to {high}", *map(format_chance, chances)])
    return [title, *align_columns(rows)]


def _rough(value: float | None) -> str:
    return format_number(value, 2 if value is None or value < 1 or value >= 10 else 3)

"""Whether the model fits, and where its assumptions decide a figure."""

from skcbp.core.remedies import either, option
from skcbp.diagnostics.steps import StepCheck
from skcbp.reports.census.model import capacity_weight
from skcbp.reports.census.outlook import LIKELY_MODEL
from skcbp.reports.census.results import Results, clock_of, fitted_cycle, is_closed
from skcbp.reports.numbers import format_number

_DIRECTIONS = {"high": "overdispersed", "low": "underdispersed"}
_IMPLAUSIBLE_VARIANCE = 10  # as a multiple of the Poisson one


def results(check: StepCheck, described: Results) -> Results:
    flags, weight = check.flags, capacity_weight(described)
    levels_off = flags.get("crowding") == "low"
    if described["models"]:
        levels_off |= weight > LIKELY_MODEL
    else:
        levels_off &= not weight
    return {
        "passed": check.passed,
        "direction": _DIRECTIONS.get(flags.get("spread", "")),
        "variance_ratio": check.value("spread"),
        "tail_probability": check.statistics.tail_probabilities[0],
        "coverage_90": check.coverage,
        "n_steps": check.n_steps,
        "extreme_change": "extreme" in flags,
        "scatter_with_size": {"high": "faster", "low": "slower"}.get(flags.get("scaling", "")),
        "levels_off": levels_off,
        "autocorrelation": {"high": "positive", "low": "negative"}.get(flags.get("runs", "")),
        "progenitors": _DIRECTIONS.get(flags.get("progenitors", "")),
        "cycle": check.period if "cycle" in flags else None,
        "suggestion": None,
    }


def sentences(results: Results) -> list[str]:
    check, step = results["check"], results["data"]["step"]
    inside = f"{check['coverage_90']:.0%} of the counts fall in their 90% interval one step ahead."
    ratio = f"{_rough(check['variance_ratio'])} times"
    if check["passed"]:
        verdict = "In part" if check["progenitors"] else "Yes, as far as the check can tell"
        found = [
            f"{verdict}: from {step} to {step} the counts vary {ratio} as "
            f"much as the model expects, which is within chance. {inside}"
        ]
    elif check["cycle"] and check["direction"] is None:
        found = [f"No: it misses a cycle. {inside}"]
    elif check["direction"] is None:
        found = [f"No, though on average the counts vary as much as it expects. {inside}"]
    else:
        more = check["direction"] == "overdispersed"
        found = [
            f"No. The counts vary {'more' if more else 'less'} than the model "
            f"{'allows' if more else 'expects'} ({check['direction']}): {ratio} as much, from "
            f"{step} to {step}. So its intervals are too {'narrow' if more else 'wide'}. {inside}"
        ]
    if check["extreme_change"]:
        found.append(
            f"One change is far larger than the model allows beside the others: an extreme {step}, "
            "or a wrong count."
        )
    if check["scatter_with_size"]:
        found.append(
            f"The changes grow {check['scatter_with_size']} with the size of the population than "
            "the model says, so its risks at other sizes are off."
        )
    if not (check["passed"] or check["cycle"]) and results["method"] != "averaged":
        if better := check["suggestion"]:
            found.append(
                f"Try {better['options']}, which fits: under it the counts vary "
                f"{_rough(better['variance_ratio'])} times as much as expected."
            )
        elif results["data"]["progenitors"] is not None:
            found.append(
                "Each count may not be the offspring of the progenitors before it, as when "
                f"non-breeders survive. Try leaving out {option('progenitors')}."
            )
        else:
            found.append(
                either(
                    "Try AveragedCBP, which has good and bad years and errors of counting.",
                    "No other single model that was tried fits them either. Name no law and no "
                    "method for the average of several.",
                )
            )
    if check["progenitors"]:
        more = check["progenitors"] == "overdispersed"
        found.append(
            f"The share of progenitors varies {'more' if more else 'less'} than the control law "
            f"expects, so the intervals of its parameters are too {'narrow' if more else 'wide'}."
        )
    if check["levels_off"] and results["method"] != "averaged":
        control = either("DensityDependentControl", "--control density-dependent")
        found.append(
            "However, growth has been slower at higher counts, so the population may be levelling "
            f"off. Compare with {control} before relying on a long forecast."
        )
    # Where the spread has failed the other way, "too narrow" would stand beside "too wide".
    pattern = check["autocorrelation"], check["direction"]
    if pattern in (("positive", None), ("positive", "overdispersed")) and not check["cycle"]:
        found.append(
            f"Good and bad {step}s come in runs, more than the model expects, so intervals "
            f"for several {step}s ahead may be too narrow."
        )
    elif pattern in (("negative", None), ("negative", "underdispersed")):
        found.append(
            "Rises and falls alternate more than the model expects, as they do with errors of "
            f"counting, so intervals for several {step}s ahead may be too wide."
        )
    return found


def cycle_sentences(results: Results) -> list[str]:
    """Name a cycle beside the forecast, whether the models have it or miss it."""
    clock, period = clock_of(results), fitted_cycle(results)
    if missed := results["check"]["cycle"]:
        remedy = either(
            "LogNormalEnvironment(regulated=True, delayed=True)", "--environment cyclic"
        )
        return [
            f"The counts go in a cycle of about {clock.span(round(missed))}, which the model "
            f"misses. So its forecast is far too wide, and its risks are too high. Fit delayed "
            f"density dependence, with {remedy}."
        ]
    if period is None:
        return []
    return [
        f"The counts go in a cycle of about {clock.span(round(period))}, as when "
        "crowding acts with a delay, and the forecast follows it. A trend or a Red List "
        f"decline over a few {clock.step}s then tells mostly where in the cycle they lie."
    ]


def caveats(results: Results) -> list[str]:
    """Where the model's assumptions, and not the counts, decide a figure."""
    future, estimates = results["forecast"], results["estimates"]
    if results["counting"] == "binomial":  # without a known share
        return [
            "Counts alone say little about the share that is seen, so the true sizes lean on its "
            f"prior. Give it as {either('BinomialCounting(P)', '--counting binomial:P')}."
        ]
    risk = ((future or {}).get("extinction_probability") or [0])[-1]
    if risk < 0.01 or not future["start"] or not is_closed(results):
        return []
    mean, variance = (estimates[f"offspring_{name}"]["estimate"] for name in ("mean", "variance"))
    if mean is None or variance is None or variance < _IMPLAUSIBLE_VARIANCE * max(mean, 1):
        return []
    return [
        f"The model puts all the scatter down to luck in breeding (an offspring variance of "
        f"{_rough(variance)}), which hits small populations hardest. If it comes from good and bad "
        f"{results['data']['step']}s or from errors of counting, the chance of extinction is "
        "overstated."
    ]


def _rough(value: float | None) -> str:
    return format_number(value, 2 if value is None or value < 1 or value >= 10 else 3)

"""The words and tables of a report on outbreaks."""

from typing import Any

from skcbp.core.remedies import option
from skcbp.reports.numbers import format_chance, format_number, numbers, with_interval
from skcbp.reports.outbreaks.notes import format_range
from skcbp.reports.parts import Figure, Methods, Section, Table
from skcbp.reports.words import counted, listed

Results = dict[str, Any]

_SURE = 0.95
_CITATIONS = (
    "Dwass (1969), The total progeny in a branching process and a related random walk.",
    "Blumberg and Lloyd-Smith (2013), Comparing methods for estimating R0 from the size "
    "distribution of subcritical transmission chains.",
)


def sections(results: Results, overview: Figure) -> list[Section]:
    names = [data["file"] or f"data set {k}" for k, data in enumerate(results["data"], 1)]
    subjects = [f" {name}" for name in names] if len(names) > 1 else [""]
    return [
        Section("Can it spread?", [_spread(results), _introduction(results)]),
        Section("Is there superspreading?", [_superspreading(results), overview]),
        Section("Estimates", [_estimates(results)]),
        Section("Which offspring law?", _comparison(results)),
        *map(_check, results["data"], subjects),
        Section("Bear in mind", results["notes"]),
    ]


def setting(results: Results) -> str:
    """The data and the model."""
    seen = "the share of cases seen is estimated"
    if (share := results["detection"]) is not None:
        seen = "every case seen" if share == 1 else f"{100 * share:g}% of cases seen"
    return " ".join([*map(_data, results["data"]), f"Model: {_law(results)} offspring, {seen}."])


def methods(results: Results, method: str) -> Methods:
    priors = (
        f"{name} from {format_range(row['prior'])}" for name, row in results["estimates"].items()
    )
    return Methods(
        f"A branching process with {_law(results)} offspring was fitted by its exact likelihood, "
        f"and the posterior was found by {method}. The priors have 95% of {listed(priors)}. "
        "Estimates are posterior medians with central 95% intervals; maximum-likelihood estimates "
        "with profile intervals stand beside them. Offspring laws were compared by their "
        "evidence, under one prior on R, and the fit was checked on data replicated from it.",
        results["seed"],
        _CITATIONS,
    )


def _law(results: Results) -> str:
    return results["offspring"].removesuffix("Offspring")


def _data(data: Results) -> str:
    is_outbreaks = data["kind"] == "outbreaks"
    nouns = ("outbreak", "case") if is_outbreaks else ("case", "secondary case")
    parts = [
        f"{counted(data['n'], nouns[0])} with {counted(data['n_cases'], nouns[1])}",
        f"from {data['smallest']:,} to {data['largest']:,} each",
    ]
    if (data["n_index_cases"] or 0) > data["n"]:
        parts.append(f"{data['n_index_cases']:,} index cases")
    if data["n_censored"]:
        parts.append(f"{data['n_censored']:,} censored")
    if is_outbreaks and data["min_size"] > 1:
        parts.append(f"recorded from size {data['min_size']:,}")
    if data["file"] is None:
        return f"Data: {', '.join(parts)}."
    roles = (f"{role.replace('_', ' ')} {name!r}" for role, name in data["columns"].items())
    return f"Data: {', '.join(parts)} ({data['file']}: {', '.join(roles)})."


def _spread(results: Results) -> str:
    above, R = results["probability_R_above_1"], results["estimates"]["R"]
    verdict = "Probably." if above >= _SURE else "The data do not settle it."
    verdict = "Probably not for long." if above <= 1 - _SURE else verdict
    text = (
        f"{verdict} R, the mean number that a case infects, is {with_interval(R)}. The chance "
        f"that R is above 1 is {format_chance(above)}."
    )
    if R["set_by_prior"]:
        text += " The prior has a hand in R: see below."
    if not all(data["check"]["passed"] for data in results["data"]):
        text += " The model fails its check below, so do not rely on these figures."
    return text


def _introduction(results: Results) -> Table:
    outcomes = {"dies out by itself": results["extinction_probability"]} | {
        f"leads to {counted(row['size'], 'case')} or more": row
        for row in results["probability_of_reaching"]
    }
    rows = [[name, format_chance(row["mean"]), _chances(row)] for name, row in outcomes.items()]
    return Table(["One introduced case", "chance", "95% interval"], rows)


def _superspreading(results: Results) -> str:
    share, k = results["share_of_cases_behind_80_percent"], results["estimates"].get("k")
    figure = (
        f"{format_chance(share['estimate']).capitalize()} of cases cause 80% of transmission (95% "
        f"interval {_chances(share)})."
    )
    if k is None:
        return f"This law has no free dispersion, so it assumes the answer. {figure}"
    # The verdict has to hold without the prior too, which alone puts half of k's mass under 1.
    most = k["maximum_likelihood"]["high"]
    if most is not None and max(most, k["high"]) < 1:
        verdict = "Yes."
    elif min(k["maximum_likelihood"]["low"], k["low"]) > 1:
        verdict = "Little or none."
    else:
        verdict = "The data do not settle it."
    return (
        f"{verdict} The dispersion k is {with_interval(k)}; under 1, a few cases infect far more "
        f"than the rest. {figure}"
        + " The prior has a hand in k: see below."
        * bool(k["set_by_prior"])
    )


def _estimates(results: Results) -> Table:
    rows = []
    for name, row in results["estimates"].items():
        alone = row["maximum_likelihood"]
        (median, low, high), (best, least, most) = numbers(row), numbers(alone)
        best = "any" if (alone["low"], alone["high"]) == (0, None) else best
        rows.append([name, median, f"{low} to {high}", best, f"{least} to {most}"])
    return Table(["", "median", "95% interval", "max. likelihood", "95% profile"], rows)


def _comparison(results: Results) -> list[str | Table]:
    rows = [
        [
            row["offspring"],
            format_number(row["R"], 2),
            f"{row['log_likelihood']:z.2f}",
            f"{row['aic']:.2f}",
            format_chance(row["probability"]),
        ]
        for row in results["comparison"]
    ]
    chances = {row["offspring"]: row["probability"] for row in results["comparison"]}
    advice = ""
    if chances.get(results["offspring"], 1) <= 1 - _SURE:
        advice = f"The data favour {next(iter(chances))} offspring over the law of this report."
    return [advice, Table(["", "R", "log-likelihood", "AIC", "probability"], rows)]


def _check(data: Results, subject: str) -> Section:
    check = data["check"]
    verdict = "Yes, as far as the check can tell." if check["passed"] else "No."
    text = (
        f"{verdict} The chance of sizes this far from the expected ones is "
        f"{format_chance(check['tail_probability'])}."
    )
    if check["largest_is_outlier"]:
        text += (
            f" The largest, {check['largest']:,}, is unlike the others: the chance of one so "
            f"large is {format_chance(check['largest_tail_probability'])}. To lessen its pull, use "
            f"{option('censor_at')}."
        )
    rows = [
        [
            row["size"],
            f"{row['observed']:,.1f}".removesuffix(".0"),
            f"{row['expected']:,.1f}",
            f"{row['low']:,} to {row['high']:,}",
        ]
        for row in check["classes"]
    ]
    first = "size" if data["kind"] == "outbreaks" else "secondary cases"
    table = Table([first, "observed", "expected", "95% of replicates"], rows)
    return Section(f"Does the model fit{subject}? (predictive check)", [text, table])


def _chances(row: Results) -> str:
    return " to ".join(dict.fromkeys((format_chance(row["low"]), format_chance(row["high"]))))

"""The results of ``skcbp outbreaks`` in plain words."""

from typing import Any

from skcbp.cli.output import align_columns, digits_for, format_chance, format_number, wrap

Report = dict[str, Any]

_SURE = 0.95
_MEANINGS = {"R": "R, secondary cases per case", "k": "k, dispersion"}
# Among this many outbreaks, all but very contagious diseases leave some single cases.
_EXPECT_SINGLES_FROM = 5


def describe(report: Report) -> str:
    sections = [
        _setting(report),
        _estimates(report),
        ["Can it spread?", *wrap(_spread_sentences(report)), "", *_introduction(report)],
        _comparison(report),
        *(_check(data, len(report["data"]) > 1) for data in report["data"]),
    ]
    if report["notes"]:
        sections.append(["Bear in mind", *wrap(report["notes"])])
    return "\n\n".join("\n".join(lines) for lines in sections)


def notes(report: Report) -> list[str]:
    """Where the prior or the way of recording, and not the data, decides a figure."""
    found = [_prior_note(name, row) for name, row in report["estimates"].items()]
    for data in report["data"]:
        is_outbreaks = data["kind"] == "outbreaks"
        lacks_singles = data["smallest"] > data["min_size"] and data["n"] >= _EXPECT_SINGLES_FROM
        if is_outbreaks and lacks_singles and data["n_index_cases"] == data["n"]:
            found.append(
                f"No outbreak has fewer than {data['smallest']:,} cases. If smaller ones were not "
                f"recorded, R and k are overstated: pass --min-size {data['smallest']}."
            )
        if not is_outbreaks and data["smallest"] > data["min_size"]:
            found.append(
                "Every case infected someone. If those who infected nobody are not listed, R and "
                "k are overstated: pass --min-size 1."
            )
        if report["detection"] < 1 and data["may_hide_index_cases"]:
            found.append(
                "Index cases are taken to be missed like any other. If the outbreaks with several "
                "were recorded only when as many cases were seen, R is overstated: give their "
                "column or number to --min-size too."
            )
        if data["form"] == "pairs":
            found.append(
                "Where every case has a known infector, the pairs give an R just under 1 however "
                "fast the outbreak grew, since its last cases have infected nobody yet. R is the "
                "mean over the whole record, control measures included."
            )
    if all(data["kind"] == "outbreaks" and not data["n_censored"] for data in report["data"]):
        found.append(
            "Every outbreak is taken to have ended by itself, which favours an R under 1. Mark "
            "those that were still going, or were stopped, with --censored or --censor-at."
        )
    return list(dict.fromkeys(filter(None, found)))


def _prior_note(name: str, row: Report) -> str:
    ends, prior, alone = row["set_by_prior"], row["prior"], row["maximum_likelihood"]
    if not ends:
        return ""
    part = "" if len(ends) == 2 else f" at its {'lower' if ends == ['low'] else 'upper'} end"
    sentence = (
        f"{name} is set by its prior{part}: the data alone allow {_interval(alone, 2)}, and the "
        f"prior has 95% from {_interval(prior, 2)}."
    )
    if name == "k" and alone["high"] is None:
        sentence += " The data do not rule out Poisson offspring, with no superspreading."
    return sentence


def _setting(report: Report) -> list[str]:
    lines = []
    for data in report["data"]:
        roles = ", ".join(f"{r.replace('_', ' ')} {name!r}" for r, name in data["columns"].items())
        counts = f"{data['n']:,} cases with {data['n_cases']:,} secondary cases"
        if data["kind"] == "outbreaks":
            counts = f"{data['n']:,} outbreaks with {data['n_cases']:,} cases"
        parts = [counts, f"from {data['smallest']:,} to {data['largest']:,} each"]
        if (data["n_index_cases"] or 0) > data["n"]:
            parts.append(f"{data['n_index_cases']:,} index cases")
        if data["n_censored"]:
            parts.append(f"{data['n_censored']:,} censored")
        if data["kind"] == "outbreaks" and data["min_size"] > 1:
            parts.append(f"recorded from size {data['min_size']:,}")
        lines += [f"Data    {data['file']}: {roles}", f"        {', '.join(parts)}"]
    seen = "every case" if report["detection"] == 1 else f"{100 * report['detection']:g}% of cases"
    return [*lines, f"Model   {report['offspring']} offspring, {seen} seen"]


def _estimates(report: Report) -> list[str]:
    rows = [["", "median", "95% interval", "max. likelihood", "95% profile"]]
    for name, row in report["estimates"].items():
        n, alone = digits_for(row), row["maximum_likelihood"]
        cells = [
            format_number(row["estimate"], n),
            _interval(row, n),
            format_number(alone["estimate"], n),
        ]
        if (alone["low"], alone["high"]) == (0, None):
            cells[-1] = "any"
        rows.append([_MEANINGS[name], *cells, _interval(alone, n)])
    share = report["share_of_cases_behind_80_percent"]
    sentence = (
        f"{format_chance(share['estimate'])} of cases cause 80% of transmission (95% interval "
        f"{_chances(share)})."
    )
    loose = [name for name, row in report["estimates"].items() if row["set_by_prior"]]
    if loose:
        sentence += f" The prior has a hand in {' and '.join(loose)}: see below."
    return ["Estimates", *align_columns(rows), *wrap([sentence[0].upper() + sentence[1:]])]


def _spread_sentences(report: Report) -> list[str]:
    above = report["probability_R_above_1"]
    verdict = "Probably." if above >= _SURE else "The data do not settle it."
    verdict = "Probably not for long." if above <= 1 - _SURE else verdict
    sentences = [f"{verdict} The chance that R is above 1 is {format_chance(above)}."]
    if not all(data["check"]["passed"] for data in report["data"]):
        sentences.append("The model fails its check below, so do not rely on these figures.")
    return sentences


def _introduction(report: Report) -> list[str]:
    outcomes = {"dies out by itself": report["extinction_probability"]} | {
        f"leads to {row['size']:,} cases or more": row for row in report["probability_of_reaching"]
    }
    rows = [
        [outcome, format_chance(row["mean"]), _chances(row)] for outcome, row in outcomes.items()
    ]
    return align_columns([["One introduced case", "chance", "95% interval"], *rows])


def _comparison(report: Report) -> list[str]:
    rows = [["", "R", "log-likelihood", "AIC", "probability"]]
    for row in report["comparison"]:
        fit = [
            f"{row['log_likelihood']:z.2f}",
            f"{row['aic']:.2f}",
            format_chance(row["probability"]),
        ]
        rows.append([row["offspring"], format_number(row["R"], 3), *fit])
    return ["Which offspring law?", *align_columns(rows)]


def _check(data: Report, is_one_of_several: bool) -> list[str]:
    check = data["check"]
    rows = [["size" if data["kind"] == "outbreaks" else "secondary cases"]]
    rows[0] += ["observed", "expected", "95% of replicates"]
    for row in check["classes"]:
        observed = f"{row['observed']:,.1f}".removesuffix(".0")
        rows.append(
            [row["size"], observed, f"{row['expected']:,.1f}", "{low:,} to {high:,}".format(**row)]
        )
    verdict = "Yes, as far as the check can tell." if check["passed"] else "No."
    sentence = (
        f"{verdict} The chance of sizes this far from the expected ones is "
        f"{format_chance(check['tail_probability'])}."
    )
    if check["largest_is_outlier"]:
        sentence += (
            f" The largest, {check['largest']:,}, is unlike the others: the chance of one so "
            f"large is {format_chance(check['largest_tail_probability'])}. To lessen its pull, use "
            "--censor-at."
        )
    title = f"Does the model fit{' ' + data['file'] if is_one_of_several else ''}?"
    return [f"{title} (predictive check)", *wrap([sentence]), "", *align_columns(rows)]


def _interval(row: Report, n_digits: int) -> str:
    return f"{format_number(row['low'], n_digits)} to {format_number(row['high'], n_digits)}"


def _chances(row: Report) -> str:
    return " to ".join(dict.fromkeys((format_chance(row["low"]), format_chance(row["high"]))))

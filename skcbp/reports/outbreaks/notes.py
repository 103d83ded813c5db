"""Where the prior or the way of recording, and not the data, decides a figure."""

from typing import Any

from skcbp.core.remedies import option
from skcbp.reports.numbers import format_number

# Among this many outbreaks, all but very contagious diseases leave some single cases.
_EXPECT_SINGLES_FROM = 5
_TINY_K = 1e-3  # under any that has been measured


def notes(results: dict[str, Any]) -> list[str]:
    found = [_prior_note(name, row) for name, row in results["estimates"].items()]
    if (k := results["estimates"].get("k")) and max(k["low"], k["prior"]["low"]) < _TINY_K:
        found.append(
            f"The prior allows a k under {_TINY_K:g}, where almost no case transmits and R can be "
            "anything, and the data do not rule that out. Give dispersion a prior such as "
            "scipy.stats.lognorm(2)."
        )
    for data in results["data"]:
        is_outbreaks = data["kind"] == "outbreaks"
        lacks_singles = data["smallest"] > data["min_size"] and data["n"] >= _EXPECT_SINGLES_FROM
        if is_outbreaks and lacks_singles and data["n_index_cases"] == data["n"]:
            found.append(
                f"No outbreak has fewer than {data['smallest']:,} cases. If smaller ones were not "
                f"recorded, R and k are overstated: pass {option('min_size', data['smallest'])}."
            )
        if not is_outbreaks and data["smallest"] > data["min_size"]:
            found.append(
                "Every case infected someone. If those who infected nobody are not listed, R and "
                f"k are overstated: pass {option('min_size', 1)}."
            )
        if results["detection"] != 1 and data["may_hide_index_cases"]:
            found.append(
                "Index cases are taken to be missed like any other. If the outbreaks with several "
                "were recorded only when as many cases were seen, R is overstated: give their "
                f"column or number to {option('min_size')} too."
            )
        if data["form"] == "pairs":
            found.append(
                "Where every case has a known infector, the pairs give an R just under 1 however "
                "fast the outbreak grew, since its last cases have infected nobody yet. R is the "
                "mean over the whole record, control measures included."
            )
    if all(data["kind"] == "outbreaks" and not data["n_censored"] for data in results["data"]):
        found.append(
            "Every outbreak is taken to have ended by itself, which favours an R under 1. Mark "
            f"those that were still going, or were stopped, with {option('censored')} or "
            f"{option('censor_at')}."
        )
    return list(dict.fromkeys(filter(None, found)))


def _prior_note(name: str, row: dict[str, Any]) -> str:
    ends, prior, alone = row["set_by_prior"], row["prior"], row["maximum_likelihood"]
    if not ends:
        return ""
    part = "" if len(ends) == 2 else f" at its {'lower' if ends == ['low'] else 'upper'} end"
    sentence = (
        f"{name} is set by its prior{part}: the data alone allow {format_range(alone)}, and the "
        f"prior has 95% from {format_range(prior)}."
    )
    if name == "k" and alone["high"] is None:
        sentence += " The data do not rule out Poisson offspring, with no superspreading."
    return sentence


def format_range(row: dict[str, Any]) -> str:
    return f"{format_number(row['low'], 2)} to {format_number(row['high'], 2)}"

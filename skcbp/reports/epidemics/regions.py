"""The report on the epidemics of many regions."""

from collections import Counter
from functools import partial
from typing import Any

from skcbp.reports import many
from skcbp.reports.document import Report
from skcbp.reports.epidemics.pictures import draw_R
from skcbp.reports.epidemics.results import Results
from skcbp.reports.epidemics.sections import delay_note, format_R, methods, verdict
from skcbp.reports.numbers import format_chance, format_number, sizes
from skcbp.reports.parts import Figure, Section
from skcbp.reports.words import counted

_TITLE = "R, with its 95% interval"


def document(results: Results) -> Report:
    """``results["regions"]`` has each one's results, with its ``region``, warnings and error."""
    members = _members(results)
    fitted = [one for one in results["regions"] if one["error"] is None]
    verdicts = Counter(verdict(one["now"]) for one in fitted).most_common()
    tally = "; ".join(f"{name}: {n:,}" for name, n in verdicts).capitalize()
    legend = (
        "R is that of the last time. The next week's cases have a 90% interval, and the backtest "
        "is the error of the region's earlier forecasts over a random walk's."
    )
    note = max(map(delay_note, fitted), key=len)
    heading = ", ".join(results["by"]).replace("column", "region")
    sections = [
        Section("Is it growing?", [f"{tally}.", many.table(members, heading), legend, note]),
        many.small_pictures(members, _TITLE),
        many.doubts(members),
    ]
    title = f"Epidemics in {counted(len(members), 'region')}"
    return Report(title, sections, results=results, methods=methods(fitted[0]))


def pages(results: Results) -> list[Figure]:
    return many.pages(_members(results), _TITLE)


def rows(results: Results) -> list[dict[str, Any]]:
    """A row for each region and time, and one for each region that failed."""
    pairs = [
        (one["region"], row)
        for one in results["regions"]
        for row in one.get("times") or [{"error": one["error"]}]
    ]
    return many.csv_rows(*zip(*pairs, strict=True))


def _members(results: Results) -> list[many.Member]:
    members = []
    for one in results["regions"]:
        label = many.label_of(one["region"].values())
        if one["error"] is not None:
            members.append(many.Member(label, error=one["error"]))
        else:
            picture = partial(draw_R, one)
            members.append(
                many.Member(label, _cells(one), verdict(one["now"]), picture, one["warnings"])
            )
    return members


def _cells(one: Results) -> dict[str, str]:
    now = one["now"]
    cells = {"now": verdict(now)}
    if now is not None:
        cells["R"], cells["95% interval"] = format_R(now)
        cells["above 1"] = format_chance(now["above_one"])
    if one["forecast"]:
        cells["next week"] = "{} ({} to {})".format(*sizes(one["forecast"]["weeks"][0]))
    if one["backtest"]:
        cells["backtest"] = format_number(one["backtest"]["relative_score"], 2)
    return cells | {"irregular": f"{len(one['irregular']):,}"}

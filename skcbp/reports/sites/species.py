"""The report on the indices of many species, and on their indicator."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from skcbp.reports import many
from skcbp.reports.clock import Clock
from skcbp.reports.document import Report
from skcbp.reports.numbers import plain
from skcbp.reports.parts import Figure, Methods, Section, Table
from skcbp.reports.sites import pictures, sections
from skcbp.reports.sites.analysis import Results, leading_trend, rows_of, trends_of
from skcbp.reports.trend import trend_sign
from skcbp.sites.indicator import Indicator, base_position

_METHODS = (
    " Each step of the indicator is the mean log change of the species whose indices span it, and "
    "their errors were taken as independent."
)


def indicator_results(
    indicator: Indicator, base: Any, since: Any, until: Any, time_name: str | None
) -> Results:
    times = indicator.times_
    clock = Clock.of(times, time_name)
    results = {
        "clock": clock._asdict(),
        "base": times[base_position(times, base)],
        **trends_of(indicator.totals_, times, clock, since, until),
        "index": rows_of(indicator.summary(base)),
    }
    return plain(results)


def members_of(species: Mapping[str, Results]) -> list[many.Member]:
    """``species`` holds each one's results with its ``warnings``, or its ``error``."""
    members = []
    for name, results in species.items():
        label = many.label_of([name])
        if results["error"]:
            members.append(many.Member(label, error=results["error"]))
            continue
        clock, trend, data = Clock(**results["clock"]), leading_trend(results), results["data"]
        one = sections.member(
            label,
            results,
            clock,
            sites=f"{data['n_sites'] - data['n_empty_sites']:,}",
            period=f"{clock.time(trend['since'])} to {clock.time(trend['until'])}",
        )
        members.append(replace(one, doubts=results["warnings"]))
    return members


def document(species: Mapping[str, Results], indicator: Results, heading: str, seed: int) -> Report:
    clock, members, rows = Clock(**indicator["clock"]), members_of(species), indicator["index"]
    signs = [trend_sign(leading_trend(one)) for one in species.values() if not one["error"]]
    tally = (
        f"Clear increases: {signs.count(1)}. Clear declines: {signs.count(-1)}. Stable or "
        f"uncertain: {signs.count(0)}."
    )
    yearly = [
        [clock.time(row["time"]), *sections.index_cells(row), str(row["n_species"])] for row in rows
    ]
    whole: list[str | Table | Figure] = [
        *sections.trend_sentences(indicator, clock),
        "The indicator is the geometric mean of the indices, so a rare species counts as much as a "
        "common one. Its interval is for these species, and not for others like them.",
        pictures.indicator_figure(rows, clock, indicator["base"]),
        Table([sections.time_heading(clock), "indicator", "95% interval", "species"], yearly),
    ]
    return Report(
        f"An indicator of {len(signs):,} species",
        [
            Section("What happened to them all?", whole),
            Section("And to each?", [tally, many.table(members, heading)]),
            many.small_pictures(members, "The indices"),
            many.doubts(members),
        ],
        {
            "indicator": indicator,
            "species": [{"name": name, **one} for name, one in species.items()],
        },
        clock.between(rows[0]["time"], rows[-1]["time"]),
        methods=Methods(sections.METHODS + _METHODS, seed, [sections.CITATION]),
    )

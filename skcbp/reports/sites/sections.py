"""The report on one index, in words and tables."""

import math
from functools import partial
from typing import Any

from skcbp.core.remedies import option
from skcbp.reports import many
from skcbp.reports.clock import Clock
from skcbp.reports.document import Report
from skcbp.reports.numbers import (
    format_chance,
    format_number,
    format_size,
    numbers,
    percents,
    sizes,
    with_interval,
)
from skcbp.reports.parts import Methods, Section, Table
from skcbp.reports.red_list import red_list_section
from skcbp.reports.sites import pictures
from skcbp.reports.sites.analysis import Results, analyse, interval_in, leading_trend
from skcbp.reports.trend import class_sentence, quoted_rate, trend_sentence, trend_sign
from skcbp.reports.words import counted, listed

_MOSTLY = 0.5  # of a total
_MANY_ONES = 0.1  # of the counts; Poisson counts with so many ones would have zeros too
_APART = 2.0  # the factor beyond a total's interval at which its counts contradict it
_MAX_LISTED = 6  # runs of times in a sentence
_MAX_AHEAD = 10  # rows of the forecast

METHODS = (
    "Counts were taken as negative binomial, with further zeros for absent flocks and vacant "
    "sites. Their log means were Gaussian curves in time, some shared by the sites and some each "
    "site's own, fitted by a variational approximation with the variances at their posterior mode. "
    "A trend is the least-squares slope of the log total, in the classes of TRIM. The forecast "
    "continues the total as a random walk with drift."
)
CITATION = "Pannekoek, J. and van Strien, A. (2005). TRIM 3 manual. Statistics Netherlands."
_SPREADS = {
    "all_years": "good and bad years, shared",
    "all_walk": "a step of the shared walk",
    "group_drift": "the trends of groups",
    "group_walk": "a step of a group's walk",
    "group_years": "a group's good and bad years",
    "site_level": "the sizes of sites",
    "site_drift": "the trends of sites",
    "site_walk": "a step of a site's walk",
    "site_lasting": "a site's lasting swings",
    "site_passing": "its passing swings, taken as counting error",
    "count_noise": "the noise of a count, beyond Poisson's",
}


def report(fit: Any, **questions: Any) -> Report:
    """The report on a `PopulationIndex`; ``questions`` are the arguments of `analyse`."""
    return document(analyse(fit.steps[-1][1] if hasattr(fit, "steps") else fit, **questions))


def document(results: Results) -> Report:
    clock, data, rows = Clock(**results["clock"]), results["data"], results["index"]
    spreads = [[_SPREADS[name], format_number(sd, 2)] for name, sd in results["spreads"].items()]
    sections = [
        Section(
            "What happened?", [*trend_sentences(results, clock), pictures.index_figure(results)]
        ),
        Section("The index", [*_coverage(results, clock), _yearly_table(results, clock)]),
        *_groups(results, clock),
        Section("Which sites drive the trend?", _drivers(results, clock)),
        Section(
            "Where will the total be?" if results["forecast"] else "",
            [*_outlook(results, clock), pictures.total_figure(results)],
        ),
        red_list_section(results["status"], clock),
        Section("The model", [Table(["on the log scale", "sd"], spreads)], is_detail=True),
    ]
    return Report(
        f"An index of {counted(data['n_sites'], 'site')}",
        sections,
        results,
        f"{counted(data['n_counts'], 'count')}, {clock.between(rows[0]['time'], rows[-1]['time'])}",
        doubts(results),
        Methods(METHODS, results["seed"], [CITATION]),
    )


def trend_sentences(results: Results, clock: Clock) -> list[str]:
    """The leading trend, and then the other if its period differs."""
    first = leading_trend(results)
    second = results["overall_trend" if results["is_asked"] else "past_trend"]
    trends = {clock.between(trend["since"], trend["until"]): trend for trend in (first, second)}
    return [
        f"{trend_sentence(trend, clock, f'from {period}')} {class_sentence(trend, clock)}"
        for period, trend in trends.items()
    ]


def trend_cells(results: Results, clock: Clock) -> dict[str, str]:
    """The leading trend as a row of a table."""
    trend = leading_trend(results)
    rate, unit = quoted_rate(trend, clock)
    estimate, low, high = percents(rate)
    return {f"trend{unit}": estimate, "95% interval": f"{low} to {high}", "class": trend["verdict"]}


def member(label: str, results: Results, clock: Clock, **cells: str) -> many.Member:
    """A group or a species, for a table and a small picture."""
    trend = leading_trend(results)
    rate, unit = quoted_rate(trend, clock)
    return many.Member(
        label,
        cells | trend_cells(results, clock),
        f"{percents(rate)[0]}{unit}, {trend['verdict']}",
        partial(pictures.draw_index, results["index"], n_ticks=4),
    )


def doubts(results: Results) -> list[str]:
    """The times whose totals rest more on the model than on their counts."""
    clock, rows, found = Clock(**results["clock"]), results["index"], []
    if any(filled := [row["filled"] > _MOSTLY for row in rows]):
        found.append(
            f"Over half of the total is filled in for {_runs(rows, filled, clock)}. There the "
            "index supposes that the sites without a count changed like the others."
        )
        if any(
            row["time"] == results["base"] for row in rows if row["filled"] > _MOSTLY
        ) and not all(filled):
            best = min(rows, key=lambda row: row["filled"])["time"]
            found[0] += f" The base is among them: {option('base', best)} rests on more counts."
    apart = [
        not row["total_low"] / _APART - 5 <= row["imputed"] <= _APART * row["total_high"] + 5
        for row in rows
    ]
    if any(apart):
        found.append(
            f"The counts of {_runs(rows, apart, clock)} lie far from the fitted total, and were "
            "taken for counting error. Check them, and see the column 'imputed' if they are right."
        )
    return found


def _runs(rows: list[Results], chosen: list[bool], clock: Clock) -> str:
    starts = [k for k, on in enumerate(chosen) if on and not (k and chosen[k - 1])]
    ends = [k for k, on in enumerate(chosen) if on and not any(chosen[k + 1 : k + 2])]
    runs = [
        clock.between(rows[a]["time"], rows[b]["time"]) if b > a else clock.label(rows[a]["time"])
        for a, b in zip(starts, ends, strict=True)
    ]
    if len(runs) > _MAX_LISTED:
        runs[_MAX_LISTED - 1 :] = [f"{sum(chosen[starts[_MAX_LISTED - 1] :])} later {clock.step}s"]
    return listed(runs)


def _coverage(results: Results, clock: Clock) -> list[str]:
    data = results["data"]
    text = f"The index is the {'weighted ' * data['is_weighted']}total over that of "
    text += f"{clock.label(results['base'])}. "
    text += (
        f"{data['share_missing']:.0%} of the visits were missed."
        if data["share_missing"]
        else "No visit was missed."
    )
    if data["n_empty_sites"]:
        text += f" Sites with no count above 0 are taken as empty ({data['n_empty_sites']:,})."
    if (
        data["n_zeros"]
        or not data["share_missing"]
        or data["n_ones"] < _MANY_ONES * data["n_counts"]
    ):
        return [text]
    return [
        text,
        f"No count is 0, though {data['n_ones'] / data['n_counts']:.0%} are 1. If visits that "
        "found none were left out, add them: without them, rises and declines look too small.",
    ]


def _size_form(results: Results) -> Any:
    return sizes if max(row["total"] for row in results["index"]) >= 100 else numbers


def _yearly_table(results: Results, clock: Clock) -> Table:
    rows = []
    for row in results["index"]:
        total, low, high = _size_form(results)(interval_in(row, "total"))
        cells = [total, f"{low} to {high}", f"{row['n_counted']:,}", f"{row['filled']:.0%}"]
        rows.append([clock.time(row["time"]), *index_cells(row), *cells])
    header = ["index", "95% interval", "total", "95% interval", "sites counted", "filled in"]
    return Table([time_heading(clock), *header], rows)


def index_cells(row: Results) -> list[str]:
    index, low, high = numbers(interval_in(row, "index"))
    return ["1", ""] if row["index_low"] == row["index_high"] == 1 else [index, f"{low} to {high}"]


def time_heading(clock: Clock) -> str:
    return "time" if clock.step == "step" else clock.step


def _groups(results: Results, clock: Clock) -> list[Section]:
    members = [
        member(many.label_of([group["group"]]), group, clock, sites=f"{group['n_sites']:,}")
        for group in results["groups"]
    ]
    if not members:
        return []
    trend, figures = leading_trend(results), many.small_pictures(members, "").parts
    period = f"From {clock.between(trend['since'], trend['until'])}:"
    return [Section("The groups", [period, many.table(members, "group"), *figures])]


def _drivers(results: Results, clock: Clock) -> list[str | Table]:
    sites, trend = [site for site in results["sites"] if site["without"]], leading_trend(results)
    if not sites:
        return []
    steps = clock.years if clock.years is not None and clock.years >= 1 else 1
    rows = [
        [
            many.label_of([site["site"]]),
            f"{site['share']:.0%}" if site["share"] >= 0.01 else "under 1%",
            f"{site['n_counts']:,}",
            *(f"{site[name] ** (1 / steps) - 1:+.1%}" for name in ("rate", "without")),
        ]
        for site in sites
    ]
    text = f"These move the trend from {clock.between(trend['since'], trend['until'])} the most."
    if turning := [
        row[0]
        for row, site in zip(rows, sites, strict=True)
        if trend_sign(trend) * (site["without"] - 1) < 0
    ]:
        text += f" Without site {listed(turning, 'or')} it would point the other way."
    unit = quoted_rate(trend, clock)[1]
    header = ["site", "share of the total", "counts", f"its trend{unit}", "the total's without it"]
    return [text, Table(header, rows)]


def _outlook(results: Results, clock: Clock) -> list[str | Table]:
    if (future := results["forecast"]) is None:
        return []
    form, n, end = _size_form(results), len(future["times"]), clock.label(future["times"][-1])
    totals = [
        {"estimate": median, "low": low, "high": high}
        for median, low, high in zip(future["median"], future["low"], future["high"], strict=True)
    ]
    text = (
        f"For {end} the forecast is about {with_interval(totals[-1], form, prob=0.9)}, against "
        f"{form(interval_in(results['index'][-1], 'total'))[0]} now. The chance of a larger total "
        f"than now is {format_chance(future['probability_larger'][-1])}."
    )
    if future["threshold"] is not None:
        text += (
            f" The chance of falling under {format_size(future['threshold'])} by then is "
            f"{format_chance(future['probability_below'][-1])}."
        )
    stride, rows = math.ceil(n / _MAX_AHEAD), []
    for k in sorted({0, *range(stride - 1, n, stride), n - 1}):
        median, low, high = form(totals[k])
        rows.append([clock.time(future["times"][k]), median, f"{low} to {high}"])
    return [
        text,
        "It continues the whole record of the total, so no single site's growth carries it away.",
        Table([time_heading(clock), "median", "90% interval"], rows),
    ]

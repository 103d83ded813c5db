"""What happened to each population, and the order of the report."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from skcbp.core.remedies import either, option
from skcbp.reports import census, many
from skcbp.reports.census.results import Results, can_desert, clock_of, counts_of
from skcbp.reports.document import Report
from skcbp.reports.numbers import format_chance, format_size, numbers, percents
from skcbp.reports.parts import Figure, Methods, Section, Table
from skcbp.reports.populations import management
from skcbp.reports.trend import quoted_rate
from skcbp.reports.words import counted, listed

_DIRECTIONS = ("declining", "growing", "stable", "uncertain", "gone")
_SITES = re.compile(r"site|colon|plot|route|locat|localit|station|transect|square|island|lek", re.I)
_SPECIES = re.compile(r"species|taxon|^spp?\b", re.I)
_FEWEST_SITES = 3  # two columns of counts are more often two species, or two sexes


def document(results: Results, with_estimates: bool = False) -> Report:
    """``results["populations"]`` holds each one's label, results, warnings and error."""
    populations, by = results["populations"], results["by"]
    fitted = [one for one in populations if not one["error"]]
    members, shared = _members(populations)
    results = results | {"notes": _index_advice(by, fitted)}
    table = many.table(members, ", ".join(by), n_labels=2)
    labelled = [(_label(one), one) for one in fitted]
    sections = [
        Section("What happened?", [_tally(populations, shared), table, _legend(fitted, table)]),
        *management.sections(labelled, ", ".join(by), _fate(fitted)),
        Section("And all together?", results["notes"]),
        many.doubts(members),
        many.small_pictures(members, "Counts and forecasts, with the period of the trend shaded"),
    ]
    if with_estimates:  # ten rows for each population would swamp a page
        sections.append(Section("Estimates", [_estimates(fitted, by)], is_detail=True))
    title = f"{counted(len(populations), 'population')} in {Path(results['file']).name}"
    return Report(title, sections, results, f"By {listed(by)}", methods=_methods(fitted))


def pages(results: Results) -> list[Figure]:
    """The small pictures, for a file of their own."""
    return many.pages(_members(results["populations"])[0], "Counts and forecasts")


def rows(results: Results) -> list[dict[str, Any]]:
    """A row of CSV for each population."""
    populations = results["populations"]
    cells = [
        {"error": one["error"]}
        if one["error"]
        else one["summary"]
        | management.row(one)
        | {"warnings": " ".join(_doubts(one)), "error": None}
        for one in populations
    ]
    return many.csv_rows([one["population"] for one in populations], cells)


def _doubts(population: Results) -> list[str]:
    return [*population["warnings"], *population["notes"], *management.notes(population)]


def _members(populations: Sequence[Results]) -> tuple[list[many.Member], dict[str, str]]:
    """The populations, and the cells that are left out of the table because all share them."""
    fitted = [one for one in populations if not one["error"]]
    units = {quoted_rate(one["past_trend"], clock_of(one))[1] for one in fitted}
    fate = _fate(fitted)
    cells = [{} if one["error"] else _cells(one, len(units) > 1, fate) for one in populations]
    values = {name: {own[name] for own in cells if own} for name in ("period", "check")}
    shared = {name: own.pop() for name, own in values.items() if len(own) == 1}
    shared = {name: value for name, value in shared.items() if value != "failed"}
    shared |= {"95% interval": ""} if not any(own.get("95% interval") for own in cells) else {}
    members = [
        many.Member(_label(one), error=one["error"])
        if one["error"]
        else many.Member(
            _label(one),
            {name: cell for name, cell in own.items() if name not in shared},
            census.headline(one) + ", check failed" * (not one["check"]["passed"]),
            partial(census.thumbnail, one),
            _doubts(one),
        )
        for one, own in zip(populations, cells, strict=True)
    ]
    return members, shared


def _fate(fitted: Sequence[Results]) -> str:
    return "empty" if any(map(can_desert, fitted)) else "extinct"


def _label(population: Results) -> str:
    return many.label_of(population["population"].values())


def _cells(results: Results, with_unit: bool, fate: str) -> dict[str, str]:
    trend, clock, row = results["past_trend"], clock_of(results), results["summary"]
    rate, unit = quoted_rate(trend, clock)
    estimate, low, high = percents(rate)
    figures = {
        "rate" if with_unit else unit.strip(): estimate + unit * with_unit,
        "95% interval": "" if low == high else f"{low} to {high}",
        "in all": percents(trend["change"])[0],
    }
    time, count = counts_of(results)[-1]
    cells = {
        "trend": "gone" if census.direction(results) == "gone" else trend["verdict"],
        **(dict.fromkeys(figures, "") if trend["is_empty"] else figures),
        "period": f"{clock.time(trend['since'])} to {clock.time(trend['until'])}",
        "last count": format_size(count) + f" ({clock.time(time)})" * (time != trend["until"]),
    }
    # The growth rate is what one asks of a model that one has named, unless the model fixes it.
    typical, least, most = percents(results["status"]["trend_percent"])
    if not results["models"] and least != most:
        cells["model's growth"] = f"{typical} ({least} to {most})"
    risks = {fate: row["extinction_probability"]}
    if row["probability_below"] is not None:
        risks[f"under {format_size(results['forecast']['threshold'])}"] = row["probability_below"]
    for name, chance in risks.items():
        if chance is not None:
            cells[name] = "already" if results["present"]["is_gone"] else format_chance(chance)
    return cells | {"check": row["check"]}


def _tally(populations: Sequence[Results], shared: dict[str, str]) -> str:
    kinds = Counter("not fitted" if one["error"] else census.direction(one) for one in populations)
    names = [*_DIRECTIONS[:2], *(name for name in (*_DIRECTIONS[2:], "not fitted") if kinds[name])]
    opening = f"From {shared['period']}" if "period" in shared else "Each over its own period"
    text = f"{opening}: {listed(f'{kinds[name]:,} {name}' for name in names)}."
    if any(one.get("counting") == "none" for one in populations):
        text += (
            " The model takes the counts as exact, so this says what they did, and not whether "
            "that was more than luck."
        )
    return text


def _legend(fitted: Sequence[Results], table: Table) -> str:
    units = {"year" if clock_of(one).years else clock_of(one).step for one in fitted}
    unit = units.pop() if len(units) == 1 else "year or step"
    text = (
        "A trend is an increase or a decline if its 95% interval lies on one side of 0, and strong "
        f"if it is surely over 5% a {unit}. Otherwise it is stable if it is surely under 5%, or "
        'else uncertain. "In all" compares the two ends.'
    )
    if "model's growth" in table.header[1:]:
        text += (
            " The model's growth, with its 95% interval, is per step over the whole record, "
            "before any crowding or management."
        )
    ahead = {clock_of(one).span(len(f["times"])) for one in fitted if (f := one["forecast"])}
    if ahead and any(name.startswith(("extinct", "empty", "under ")) for name in table.header[1:]):
        span = f"the {ahead.pop()}" if len(ahead) == 1 else "the steps of the forecast"
        text += f" The chances are for {span} after the last count."
    if "empty" in table.header[1:]:
        text += " An empty site need not be an extinction: the animals may live elsewhere."
    why = ", and why a check failed" if "check" in table.header[1:] else ""
    return f"{text} For the full report on one{why}, fit it alone with {_chooser(fitted[0])}."


def _chooser(population: Results) -> str:
    names = population["population"]
    flags = ["where"] * any(name != "column" for name in names) + ["count"] * ("column" in names)
    return listed(map(option, flags))


def _index_advice(by: Sequence[str], fitted: Sequence[Results]) -> list[str]:
    """Point to the index, where the populations may be the sites of a species."""
    sites, species = ([name for name in by if kind.search(name)] for kind in (_SITES, _SPECIES))
    labels = {tuple(one["population"][name] for name in sites or by) for one in fitted}
    is_wide = list(by) == ["column"]
    is_short_lived = any(one["data"]["step"] in ("day", "week") for one in fitted)
    if not (sites or is_wide) or len(labels) < _FEWEST_SITES or is_short_lived:
        return []
    flags = [option("site", sites)] * bool(sites) + [option("each", species)] * bool(species)
    command = either("PopulationIndex", " ".join(["skcbp index FILE", *flags]))
    return [
        f"If these are sites of {'each' if species else 'one'} species, neither this tally nor a "
        f"sum of the counts is its trend. For that, with the gaps filled in, use {command}."
    ]


def _estimates(fitted: Sequence[Results], by: Sequence[str]) -> Table:
    lines = [
        [_label(one), name, estimate, f"{low} to {high}"]
        for one in fitted
        for name, row in one["estimates"].items()
        if row["low"] is not None and "models" not in row
        for estimate, low, high in [numbers(row)]
    ]
    return Table([", ".join(by), "parameter", "estimate", "95% interval"], lines, n_labels=2)


def _methods(fitted: Sequence[Results]) -> Methods:
    each = [census.methods(one) for one in fitted]
    (usual, n), *_ = Counter(methods.text for methods in each).most_common()
    subject = "each" if n == len(each) else f"{n:,} of them (the JSON has the others' models)"
    citations = dict.fromkeys(citation for methods in each for citation in methods.citations)
    text = f"Each population was fitted alone. For {subject}: {usual}"
    return replace(each[0], text=text, citations=list(citations))

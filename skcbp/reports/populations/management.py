"""What management did to each of many populations, and what it could do."""

from collections.abc import Sequence
from typing import Any

from skcbp.core.remedies import option
from skcbp.reports import many
from skcbp.reports.census.results import Results, clock_of, size_form
from skcbp.reports.numbers import Interval, format_chance, format_size, percents
from skcbp.reports.parts import Section, Table
from skcbp.reports.trend import quoted_rate

Labelled = Sequence[tuple[str, Results]]


def sections(populations: Labelled, heading: str, fate: str) -> list[Section]:
    """``fate`` is the word for a size of 0."""
    causes = [[label, *row] for label, one in populations for row in _causes(one)]
    choices = [
        many.Member(label, cells) for label, one in populations for cells in _choices(one, fate)
    ]
    header = [heading, "", "change", "95% interval"]
    legend = (
        "The size at the end of the forecast, and the risks until then. A safe removal is the "
        "largest steady one within the risk; it may run the population down."
    )
    return [
        Section("What drives growth?", [Table(header, causes, n_labels=2)] * bool(causes)),
        Section("What if?", [legend, many.table(choices, heading, 2)] if choices else []),
    ]


def notes(results: Results) -> list[str]:
    """What the forecast rests on, in words that several populations can share."""
    management = results["management"]
    assumed, sentences = management["assumed"] or {}, []
    if scenario := assumed.get("scenario"):
        sentences.append(f"The forecast is under the scenario '{scenario}'.")
    if assumed.get("removed"):
        sentences.append("The forecast assumes that removals continue at their recent level.")
    if assumed.get("added"):
        sentences.append("The forecast assumes that releases stop.")
    if "drawn" in assumed.get("covariates", {}).values():
        sentences.append("The forecast draws future covariates from the past ones.")
    if management["without_immigration"] and not results["present"]["is_gone"]:
        remedy = option("closed", True) if results["models"] else "a model without it"
        sentences.append(f"Immigration matters to the forecast. If none can arrive, use {remedy}.")
    return sentences


def row(results: Results) -> dict[str, Any]:
    """The further cells of a population's row of CSV, for the forecast's last step."""
    cells: dict[str, Any] = {}
    for scenario in results["management"]["scenarios"] or ():
        figures = {end: scenario[end][-1] for end in ("median", "low", "high")}
        figures |= {key: scenario[key] for key in ("extinction_probability", "probability_below")}
        cells |= {f"{name} ({scenario['label']})": value for name, value in figures.items()}
    if safe := results["management"]["safe_removal"]:
        cells["safe_removal"] = safe["removal"]
    return cells


def _causes(results: Results) -> list[list[str]]:
    management, clock, rows = results["management"], clock_of(results), []
    if record := management["record"]:
        own = record["own_trend"]
        name = f"own growth, {clock.between(own['since'], own['until'])}"
        rows.append([name, *_change(*quoted_rate(own, clock))])
    for name, effect in management["effects"].items():
        if effect["changed_at"] is None:
            name = f"each {format_size(effect['step'])} more of {name}"
        rows.append([name, *_change(effect["percent"], clock.per_step)])
    return rows


def _change(percent: Interval, unit: str) -> list[str]:
    estimate, low, high = percents(percent)
    return [estimate + unit, f"{low} to {high}"]


def _choices(results: Results, fate: str) -> list[dict[str, str]]:
    outcomes = {one["label"]: one for one in results["management"]["scenarios"] or ()}
    if safe := results["management"]["safe_removal"]:
        amount = "not even 0" if safe["removal"] is None else format_size(safe["removal"])
        outcomes[f"safe removal at {100 * safe['risk']:g}%: {amount}"] = safe
    rows = []
    for label, one in outcomes.items():
        ends = {"estimate": one["median"][-1], "low": one["low"][-1], "high": one["high"][-1]}
        median, low, high = size_form(results)(ends)
        chances = {
            f"under {format_size(results['forecast']['threshold'] or 0)}": one["probability_below"],
            fate: one["extinction_probability"],
        }
        rows.append(
            {"scenario": label, "median": median, "90% interval": f"{low} to {high}"}
            | {name: format_chance(p) for name, p in chances.items() if p is not None}
        )
    return rows

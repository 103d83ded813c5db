"""What the forecast assumes, and what other choices would bring."""

from typing import Any

import numpy as np

from skcbp.branching.forecasts.scenario import RECENT_STEPS
from skcbp.core.remedies import either, option
from skcbp.plotting.axes import legend, literal, number_axis, time_axis
from skcbp.reports.census.analysis import Analysis
from skcbp.reports.census.management.quota import quota_in_words
from skcbp.reports.census.results import Results, can_desert, clock_of, size_form
from skcbp.reports.numbers import format_chance, format_size, with_interval
from skcbp.reports.parts import Figure, Section, Table
from skcbp.reports.words import listed

_PAST_STEPS = 15  # drawn before the scenarios: enough to judge them by
_MOST_BANDS = 4  # more would hide each other
_MINED = 0.75  # of the present size, under which a safe removal is no lasting one
_STYLES = ("-", "--", "-.", ":")  # so that a print in grey tells them apart


def assumptions(results: Results) -> list[str]:
    """The sentences that stand beside the forecast."""
    assumed, found = results["management"]["assumed"], []
    if assumed["scenario"] is not None:
        found.append(f"This is under the scenario '{assumed['scenario']}'.")
    if (removed := assumed["removed"]) is not None:
        level, rows = removed["level"], removed["listed"]
        is_other = any(abs(n - level) >= 1 for n in rows)
        start = f", after the {format_size(sum(rows))} that the table still lists" * is_other
        advice = either("scenarios=", "--future-removed")
        found.append(
            f"The forecast assumes that removals continue at their recent level, about "
            f"{quota_in_words(results)} (the mean of the last {RECENT_STEPS}){start}."
            + f" Compare others with {advice}."
            * (not results["management"]["scenarios"])
        )
        if level:
            found.append(
                "That many are taken however few are left, so the risks, above all those far "
                "ahead, are higher than under a rule that follows the counts."
            )
    if (added := assumed["added"]) is not None:
        rows = added["listed"]
        last = f", after the {format_size(sum(rows))} that the table still lists" * any(rows)
        advice = either("scenarios=", "--future-added")
        found.append(f"The forecast assumes that releases stop{last}. Plan more with {advice}.")
    for kind, verb in (("drawn", "drawn from the past ones"), ("given", "as given")):
        if names := [f"'{name}'" for name, way in assumed["covariates"].items() if way == kind]:
            found.append(f"The future values of {listed(names)} are {verb}.")
    if names := [f"'{name}'" for name, way in assumed["covariates"].items() if way == "lasting"]:
        found.append(f"It takes {listed(names)} to last.")
    return [" ".join(found)]


def immigration_sentences(results: Results) -> list[str]:
    """Whether the answer leans on arrivals that the user may know to be impossible."""
    closed, future = results["management"]["without_immigration"], results["forecast"]
    if closed is None or results["present"]["is_gone"]:
        return []
    end, form = clock_of(results).label(future["times"][-1]), size_form(results)
    changes = [f"the forecast for {end} would be about {form(_size_at_end(closed))[0]}"]
    if closed["extinction_probability"] >= 0.01:
        fate = "desertion" if can_desert(results) else "extinction"
        changes.append(
            f"{fate} would have a chance of {format_chance(closed['extinction_probability'])}"
        )
    if closed["probability_below"]:
        chance = format_chance(closed["probability_below"])
        changes.append(
            f"falling under {format_size(future['threshold'])} would have a chance of {chance}"
        )
    remedy = option("closed", True) if results["models"] else "a model without immigration"
    return [
        f"Immigration matters to this answer. The model lets about {closed['arrivals']:.2g} arrive"
        f"{clock_of(results).per_step}; with no more, {listed(changes)}. If none can arrive, refit "
        f"with {remedy}. If animals were released, give them as {option('added')}."
    ]


def section(analysis: Analysis) -> Section:
    results = analysis.results
    parts: list[Any] = []
    if scenarios := results["management"]["scenarios"]:
        clock = clock_of(results)
        parts += [
            f"The size in {clock.label(results['forecast']['times'][-1])}, and the risks until "
            "then. All the scenarios start from the same present size, and meet the same good and "
            f"bad {clock.step}s.",
            _table(results, scenarios),
            _figure(analysis, scenarios),
        ]
    return Section("What if?", [*parts, _safe_removal(results)])


def _table(results: Results, scenarios: list[Results]) -> Table:
    threshold = results["forecast"]["threshold"]
    chances = {
        "larger": "probability_larger",
        f"under {format_size(threshold or 0)}": "probability_below",
        "deserted" if can_desert(results) else "extinct": "extinction_probability",
    }
    chances = {name: key for name, key in chances.items() if scenarios[0][key] is not None}
    has_yield, rows = any(one["mean_removed"] for one in scenarios), []
    for one in scenarios:
        median, low, high = size_form(results)(_size_at_end(one))
        taken = one["mean_removed"]
        cells = [format_size(round(taken, 1 if taken < 10 else 0))] * has_yield
        cells += [median, f"{low} to {high}", *(format_chance(one[k]) for k in chances.values())]
        rows.append([one["label"], *cells])
    header = ["scenario", *["mean take"] * has_yield, "median", "90% interval", *chances]
    return Table(header, rows)


def _figure(analysis: Analysis, scenarios: list[Results]) -> Figure:
    results, data, _, future = analysis
    assert future is not None
    clock, counts = clock_of(results), data.sizes
    present, threshold = results["present"]["estimate"], results["forecast"]["threshold"]
    has_bands = len(scenarios) <= _MOST_BANDS

    def draw(figure: Any) -> None:
        times = data.times if data.times.dtype.kind in "iufM" else np.arange(len(counts))
        shown = np.flatnonzero(np.isfinite(counts))[-_PAST_STEPS:]
        ax, ahead = figure.subplots(), np.append(times[shown[-1]], future.times)
        entries = [(ax.plot(times[shown], counts[shown], "o", color="0.15", ms=3)[0], "counts")]
        top = counts[shown].max()
        for k, one in enumerate(scenarios):
            low, median, high = (
                np.array([present, *one[key]], dtype=float) for key in ("low", "median", "high")
            )
            color = f"C{k % 10}"
            entries.append((ax.plot(ahead, median, _STYLES[k % 4], color=color)[0], one["label"]))
            if has_bands:
                ax.fill_between(ahead, low, high, color=color, alpha=0.13, linewidth=0)
            top = max(top, np.nanmax(median))
        if threshold:
            entries.append((ax.axhline(threshold, color="0.4", linewidth=0.8), "threshold"))
        number_axis(ax, log=False)
        ax.set_ylim(0, min(ax.get_ylim()[1], 1.6 * max(top, threshold or 0, 1e-300)))
        time_axis(ax, ahead)
        ax.set(xlabel=literal(clock.name or clock.step), ylabel=literal(results["data"]["count"]))
        legend(ax, entries, loc="upper left", ncols=1 + (len(entries) > 6))

    return Figure("The median under each scenario" + ", with 90% intervals" * has_bands, draw)


def _safe_removal(results: Results) -> str:
    if (safe := results["management"]["safe_removal"]) is None:
        return ""
    clock, threshold = clock_of(results), safe["threshold"]
    end = clock.label(results["forecast"]["times"][-1])
    fate = f"falling under {format_size(threshold)}" if threshold > 1 else "dying out"
    limit = f"{100 * safe['risk']:g}%"
    if safe["removal"] is None:
        return (
            f"No removal is safe: even with none, the chance of {fate} by {end} is "
            f"{format_chance(safe['probability_below'])}, which is over {limit}."
        )
    size = with_interval(_size_at_end(safe), size_form(results), prob=0.9)
    text = (
        f"The largest steady removal that keeps the chance of {fate} by {end} within {limit} is "
        f"{format_size(safe['removal'])}{clock.per_step}. It leaves about {size}."
    )
    if safe["median"][-1] < _MINED * results["present"]["estimate"]:
        text += " That runs the population down, so it is not safe for longer."
    return text


def _size_at_end(outcome: Results) -> Results:
    return {
        "estimate": outcome["median"][-1],
        "low": outcome["low"][-1],
        "high": outcome["high"][-1],
    }

"""The results for many populations as a table of text."""

from collections import defaultdict
from typing import Any

from skcbp.cli.output import align_columns, format_chance, wrap

_SURE = 0.95
_MAX_NAMED = 8  # populations, beside a warning that they share


def describe(report: dict[str, Any]) -> str:
    populations = report["populations"]
    fitted = [one for one in populations if one["summary"]]
    chances = [one["summary"]["probability_of_growth"] for one in fitted]
    n_growing, n_declining = sum(p >= _SURE for p in chances), sum(p <= 1 - _SURE for p in chances)
    n_failed = len(populations) - len(fitted)
    opening = (
        f"Growing: {n_growing:,}. Declining: {n_declining:,}. Not settled, at {_SURE:.0%}: "
        f"{len(fitted) - n_growing - n_declining:,}."
        + f" Not fitted: {n_failed:,}."
        * bool(n_failed)
    )
    n = len(populations)
    title = f"{n:,} population{'s' * (n > 1)} by {', '.join(report['by'])} in {report['file']}"
    sections = [[title, *wrap([opening])], _table(report), wrap([_legend(fitted)])]
    if doubts := _doubts(fitted):
        sections.append(["Bear in mind", *wrap(doubts)])
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def label(population: dict[str, Any]) -> str:
    text = ", ".join(filter(None, population["population"].values())) or "(blank)"
    return "".join(character if character.isprintable() else " " for character in text)


def percent(value: float | None) -> str:
    return "infinity" if value is None else f"{value:+,.{int(abs(value) < 100)}f}%"


def _table(report: dict[str, Any]) -> list[str]:
    populations = report["populations"]
    fitted = [one for one in populations if one["summary"]]
    has_units = len({one["summary"]["trend_per"] for one in fitted}) > 1
    cells = [_cells(one, has_units) if one["summary"] else {} for one in populations]
    names = list(dict.fromkeys(name for row in cells for name in row))
    rows = [
        [label(one), *(row.get(name, "") for name in names)]
        for one, row in zip(populations, cells, strict=True)
    ]
    header, *lines = align_columns([[", ".join(report["by"]), *names], *rows])
    return [header] + [
        f"{line.rstrip()}   not fitted: {one['error']}" if one["error"] else line
        for one, line in zip(populations, lines, strict=True)
    ]


def _cells(population: dict[str, Any], has_units: bool) -> dict[str, str]:
    row = population["summary"]
    cells = {
        "counts": f"{row['n_counts']:,}",
        "last": f"{row['last_count']:,} ({row['last_time']})",
        "trend": percent(row["trend_percent"]) + f" a {row['trend_per']}" * has_units,
        "95% interval": f"{percent(row['trend_low'])} to {percent(row['trend_high'])}",
        "growing": format_chance(row["probability_of_growth"]),
    }
    if row["extinction_probability"] is not None:
        cells["extinct"] = format_chance(row["extinction_probability"])
    if row["probability_below"] is not None:
        threshold = population["forecast"]["threshold"]
        cells[f"under {threshold:,}"] = format_chance(row["probability_below"])
    return cells | {"check": row["check"]}


def _legend(fitted: list[dict[str, Any]]) -> str:
    units = {one["summary"]["trend_per"] for one in fitted}
    text = f"The trend is the change per {units.pop()}. " if len(units) == 1 else ""
    text += "Growing is the chance that the population grows. "
    if future := next((one["forecast"] for one in fitted if one["forecast"]), None):
        steps = {one["data"]["step"] for one in fitted}
        n, step = len(future["times"]), steps.pop() if len(steps) == 1 else "step"
        text += f"Risks are for the {n:,} {step}{'s' * (n > 1)} after the last count. "
    return text + "Where the check failed, fit that population alone with --where to see why."


def _doubts(fitted: list[dict[str, Any]]) -> list[str]:
    """Each warning and note once, with the populations that it is about."""
    about = defaultdict(list)
    for one in fitted:
        for message in [*one["warnings"], *one["notes"]]:
            about[message].append(label(one))
    return [
        "; ".join(names[:_MAX_NAMED])
        + f" and {len(names) - _MAX_NAMED:,} more" * (len(names) > _MAX_NAMED)
        + f": {message}"
        for message, names in about.items()
    ]

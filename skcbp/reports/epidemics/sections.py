"""The report on one epidemic, in words."""

import math
from functools import partial
from typing import Any

from skcbp.core.remedies import option
from skcbp.epidemics.reporting import AWAITED, CORRECTION, DUMP, FIRST, NO_REPORT, OUTLIER, UNKNOWN
from skcbp.reports.document import Report
from skcbp.reports.epidemics.pictures import draw_epidemic
from skcbp.reports.epidemics.results import Results, results_of
from skcbp.reports.numbers import format_chance, format_number, sizes
from skcbp.reports.parts import Figure, Methods, Section, Table
from skcbp.reports.words import counted

_LISTED = 8  # the latest times of each irregular kind; the results mark them all
_EBB = 0.05  # of the peak, under which R alone would hide that a wave has passed
_POOR_COVERAGE = 0.7  # of 90% intervals, as for a census
_TREATMENTS = {
    NO_REPORT: "No report, so the next one was shared with them",
    AWAITED: "No report yet, so their zeros were not taken as counts",
    DUMP: "Dumps of old cases, left out",
    CORRECTION: "Negative corrections, left out",
    FIRST: "The first report, left out since it may hold earlier days",
    UNKNOWN: "Unknown counts",
    OUTLIER: "Far from their neighbours, and given little weight",
}
_LEFT_OUT = (AWAITED, DUMP, CORRECTION, FIRST, UNKNOWN)
_CORI = (
    "Cori A, Ferguson NM, Fraser C, Cauchemez S (2013). A new framework and software to estimate "
    "time-varying reproduction numbers during epidemics. American Journal of Epidemiology 178."
)


def report(
    fit: Any, horizon: int = 14, threshold: float | None = None, since: Any = None, **options: Any
) -> Report:
    """The report on a `ReproductionNumber`.

    ``threshold`` is a count that the forecast may reach, and ``since`` where the picture and the
    table start. The options are ``count_name``, ``time_name`` and ``random_state``.
    """
    fit = fit.steps[-1][1] if hasattr(fit, "steps") else fit
    return document(results_of(fit, horizon, threshold, since, **options))


def document(results: Results) -> Report:
    data, rows = results["data"], results["times"]
    imported = f" local and {data['imported']:,.0f} imported" if data["imported"] else ""
    picture = Figure("Cases and the reproduction number", partial(draw_epidemic, results), (6, 4.6))
    sections = [
        Section(
            "Is it growing?",
            [_now(results), _ebb(results), delay_note(results), picture, *_past(results)],
        ),
        Section("Cases not yet reported", _nowcast(results)),
        Section("Forecast", _forecast(results)),
        Section("Irregular reports", _irregular(results)),
    ]
    subtitle = (
        f"{data['cases']:,.0f}{imported} cases in {counted(len(rows), data['step'])}, "
        f"{rows[0]['time']} to {rows[-1]['time']}. {_interval(results)}"
    )
    title = "Epidemic" if data["count"].lower() == "cases" else f"Epidemic: {data['count']}"
    return Report(title, sections, results=results, subtitle=subtitle, methods=methods(results))


def verdict(row: Results | None) -> str:
    """One rule for every report: sure outside the 95% interval, and probable at four to one."""
    if row is None:
        return "unknown"
    side = "growing" if row["above_one"] > 0.5 else "shrinking"
    if not row["low"] <= 1 <= row["high"]:
        return side
    return f"probably {side}" if abs(row["above_one"] - 0.5) >= 0.3 else "unclear"


def format_R(row: Results) -> tuple[str, str]:
    """R, and its interval."""
    digits = 1 if row["high"] - row["low"] > 1.5 else 2
    return f"{row['R']:.{digits}f}", f"{row['low']:.{digits}f} to {row['high']:.{digits}f}"


def delay_note(results: Results) -> str:
    now = results["now"]
    if results["delay"] or now is None or now["low"] > 1:
        return ""
    return (
        "If these cases are dated by onset, the last counts are still incomplete, and a final fall "
        f"may be only delay. Give that delay with {option('delay')}, or a line list's dates of "
        f"report with {option('reported')}. If they are dated by report, R describes infections of "
        "that delay ago."
    )


def methods(results: Results) -> Methods:
    text = (
        "Local cases follow the renewal equation. The log of R is a Gaussian process with rare "
        "steps, whose smoothness is estimated; forecasts go on from the fit without steps. Reports "
        "are negative binomial with heavy tails and, by day, an effect of each weekday. The "
        "posterior is a Gaussian approximation, averaged over the variances."
    )
    if results["window"]:
        text = (
            f"R is constant in windows of {counted(results['window'], 'day')}, dated at their end, "
            f"with a gamma prior of mean 5 and sd 5 (Cori and others 2013). For forecasts: {text}"
        )
    return Methods(text, results["seed"], [_CORI])


def _day(results: Results) -> str:
    return "step" if results["data"]["step"] == "step" else "day"


def _when(results: Results, time: Any) -> str:
    step = results["data"]["step"]
    if results["data"]["has_dates"]:
        return f"on {time}" if step == "day" else f"in the {step} of {time}"
    return f"on day {time}" if step == "day" else f"at time {time}"


def _interval(results: Results) -> str:
    interval = results["interval"]
    return (
        f"The interval{' is uncertain, and' * interval['is_uncertain']} has a mean of "
        f"{interval['mean']:.1f} {_day(results)}s and an sd of {interval['sd']:.1f}."
    )


def _now(results: Results) -> str:
    now, known = results["now"], results["last_known"]
    if now is None:
        text = "R is unknown: there are too few recent cases, or reports, to estimate it."
        if cases := [row["time"] for row in results["times"] if (row["cases"] or 0) > 0]:
            text += f" The last case was {_when(results, cases[-1])}."
        if known is None:
            return text
        value, interval = format_R(known)
        when = _when(results, known["time"])
        return f"{text} R was last known {when}, at {value} (95% interval {interval})."
    value, interval = format_R(now)
    state = verdict(now)
    opening = "The cases do not settle it" if state == "unclear" else f"The epidemic is {state}"
    return (
        f"{opening}: R is {value} {_when(results, now['time'])} (95% interval {interval}), and the "
        f"chance that it is above 1 is {format_chance(now['above_one'])}. "
        + _pace(now, _day(results))
    )


def _ebb(results: Results) -> str:
    """R says which way the cases go, and not how few are left."""
    n = max(1, round(7 / results["data"]["days_per_step"]))
    rows, step = results["times"], results["data"]["step"]
    cases = [0 if row["treated_as"] in _LEFT_OUT else row["cases"] or 0 for row in rows]
    totals = [sum(cases[k : k + n]) for k in range(len(cases) - n + 1)]
    is_whole = not any(row["treated_as"] in _LEFT_OUT for row in rows[-n:])
    if not (results["now"] and totals and is_whole and totals[-1] < _EBB * max(totals)):
        return ""
    span = counted(n, step).removeprefix("1 ")
    return (
        f"Cases are far under their peak: {totals[-1]:,.0f} reported so far for the last {span}, "
        f"against {max(totals):,.0f} for the worst {span}."
    )


def _pace(row: Results, day: str) -> str:
    rates = [row[name] for name in ("growth", "growth_low", "growth_high")]
    change, low, high = (f"{math.expm1(rate):+.1%}" for rate in rates)
    usual, falling, rising = (format_number(math.log(2) / max(abs(r), 1e-9), 2) for r in rates)
    text = f"At that R, cases change by {change} a {day} ({low} to {high})"
    if rates[1] > 0:
        return f"{text}, and double in {usual} {day}s ({rising} to {falling})."
    if rates[2] < 0:
        return f"{text}, and halve in {usual} {day}s ({falling} to {rising})."
    return f"{text}: anything from halving in {falling} {day}s to doubling in {rising}."


def _past(results: Results) -> list[Table]:
    week = max(1, round(7 / results["data"]["days_per_step"]))
    rows = results["times"][results["since"] :][::-week]
    cells = [
        [str(row["time"]), "unknown"]
        if not row["is_known"]
        else [str(row["time"]), *format_R(row), format_chance(row["above_one"])]
        for row in (rows if results["since"] else rows[:6])[::-1]
    ]
    return (
        [Table(["", "R", "95% interval", "above 1"], cells)]
        if results["now"] or results["since"]
        else []
    )


def _size_cells(interval: Results) -> list[str]:
    estimate, low, high = sizes(interval)
    return [estimate, f"{low} to {high}"]


def _nowcast(results: Results) -> list[str | Table]:
    cells = []
    for row in results["times"][-7:]:
        if row.get("complete", 1) < 0.99 and row["nowcast"] is not None:
            ends = {
                "estimate": row["nowcast"],
                "low": row["nowcast_low"],
                "high": row["nowcast_high"],
            }
            shown = [f"{row['cases']:,.0f}", f"{row['complete']:.0%}", *_size_cells(ends)]
            cells.append([str(row["time"]), *shown])
    source = "the given delay" if results["delay"] == "given" else "the delays of recent reports"
    text = f"The last counts are incomplete. R and the forecast allow for that, by {source}."
    header = ["", "so far", "usually in", "once complete", "90% interval"]
    return [text, Table(header, cells)] if cells else []


def _forecast(results: Results) -> list[str | Table]:
    if (future := results["forecast"]) is None:
        return []
    cells = [
        [" to ".join(map(str, dict.fromkeys([week["first"], week["last"]]))), *_size_cells(week)]
        for week in future["weeks"]
    ]
    cases = "local cases" if results["data"]["imported"] else "cases"
    parts: list[str | Table] = [Table(["", cases, "90% interval"], cells)]
    if "threshold" in future:
        parts.append(
            f"The chance that a {results['data']['step']} has {future['threshold']:,.0f} cases or "
            f"more by then is {format_chance(future['probability_of_reaching'])}."
        )
    caveat = "It assumes that R keeps varying as it has, and foresees no new measure or variant."
    if (test := results["backtest"]) is None:
        return [*parts, f"{caveat} The series is too short to test such forecasts on its own past."]
    ratio = format_number(test["relative_score"], 2)
    total = "total" if results["data"]["step"] == "step" else "weekly total"
    return [
        *parts,
        f"{caveat} Backtest: from {counted(test['n_origins'], 'earlier time')} of this series, the "
        f"90% intervals held {round(test['coverage'] * test['n_forecasts'])} of "
        f"{counted(test['n_forecasts'], total)}, and the error was {ratio} times a random walk's."
        + " Treat this forecast with caution."
        * (test["coverage"] < _POOR_COVERAGE),
    ]


def _irregular(results: Results) -> list[str | Table]:
    lines: list[str | Table] = []
    for kind, treatment in _TREATMENTS.items():
        rows = [row for row in results["irregular"] if row["treated_as"] == kind]
        named = [
            f"{row['time']}" + (f" ({row['cases']:,.0f})" if row["cases"] else "")
            for row in rows[-_LISTED:]
        ]
        if rows:
            more = f" and {len(rows) - _LISTED:,} earlier" if len(rows) > _LISTED else ""
            lines.append(f"{treatment}: {', '.join(named)}{more}.")
    return lines

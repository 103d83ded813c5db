"""``skcbp epidemic``: R through time and a short forecast, from cases by day or week."""

import re
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from skcbp.cli.many.options import add_worker_options
from skcbp.cli.outputs import Results, add_output_options
from skcbp.cli.reading import add_file_options, add_time_options
from skcbp.cli.showing import shown
from skcbp.cli.values import typed_name, whole

if TYPE_CHECKING:  # too slow to import for `--help`
    from skcbp.io.incidence.regions import Cases, Regions

SUMMARY = "Estimate R for each day of an epidemic, and forecast its cases."

_NUMBER = r"\s*(\d+\.?\d*|\.\d+)\s*"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", help="cases by day or week, running totals, or a line list")
    add = parser.add_argument_group("the disease").add_argument
    add(
        "--interval",
        metavar="MEAN,SD",
        help="the serial or generation interval in days, which is required; or a file of lags "
        "and their chances",
    )
    add("--interval-se", metavar="MEAN,SD", help="the standard errors of that mean and sd")
    add("--delay", metavar="MEAN,SD", help="the days from onset to report, or a file likewise")
    add("--window", metavar="DAYS", type=whole(1, 365), help="estimate R as EpiEstim does")

    add = parser.add_argument_group("reading the file (usual names are detected)").add_argument
    column = partial(add, metavar="COL", type=typed_name)
    column("--count", help="the column of cases")
    column("--imported", help="imported cases, beside the local ones; in a line list, yes or no")
    column("--reported", help="a line list's dates of report, to estimate the delay")
    add_time_options(add)
    add_file_options(add, _show)
    add("--cumulative", action=BooleanOptionalAction, help="the cases are running totals")
    add("--includes-imported", action=BooleanOptionalAction, help="--count includes --imported")
    add("--absent", choices=["zero", "unknown"], help="the count of a time without a row")
    add("--until", metavar="TIME", help="use only what was known then")
    add("--tally", type=str.lower, choices=["day", "week"], help="add up the rows of each")
    add("--count-rows", action="store_true", help="each row is one case")
    add("--round-counts", action="store_true", help="round fractional counts")

    add = parser.add_argument_group("many regions").add_argument
    column = partial(add, metavar="COL,COL", type=typed_name, nargs="?", const="", action="append")
    column("--by", help="fit each region that these columns tell apart, or each column of cases")
    add_worker_options(add)

    add = parser.add_argument_group("the output").add_argument
    add(
        "--forecast",
        "--horizon",
        dest="horizon",
        metavar="DAYS",
        type=whole(0, 28),
        default=14,
        help="days to look ahead (default: 14; at most 28)",
    )
    add("--threshold", metavar="N", type=whole(1, 10**12), help="the chance of a count this high")
    add("--since", metavar="TIME", help="where the picture and the table of R start")
    add_output_options(add, plot="the cases and R", output="R and the cases at each time")


def run(options: Namespace) -> Results:
    from skcbp.cli.many.runner import fit_each
    from skcbp.epidemics.intervals import interval_pmfs
    from skcbp.reports.epidemics import regions, sections

    interval = interval_pmfs(_wait(options.interval, "interval", options.interval_se))
    # Workers get the chances and not the files' names, so a changed file is fitted again.
    delay = _wait(options.delay, "delay")
    options.waits = {"interval": interval.tolist(), "delay": delay}
    by, found = _read(options)
    if options.by is None:
        results = _fit_one(cast("Cases", found[()]), options) | {"file": options.file}
        return Results(sections.document(results), results["times"])
    outcomes = fit_each(_fit_one, found, options, cost=lambda one: len(one.data), noun="region")
    results = {"file": options.file, "by": by, "seed": options.seed}
    results["regions"] = [
        {"region": dict(zip(by, label, strict=True)), **(result or {})}
        | {"warnings": doubts, "error": error}
        for label, (result, doubts, error) in outcomes.items()
    ]
    return Results(regions.document(results), regions.rows(results), regions.pages(results))


def _fit_one(cases: "Cases", options: Namespace) -> dict[str, Any]:
    from skcbp.epidemics import ReproductionNumber
    from skcbp.reports.epidemics.results import results_of

    fit = ReproductionNumber(**options.waits, window=options.window, random_state=options.seed)
    horizon = -(-options.horizon // cases.data.step)
    names: dict[str, Any] = {"count_name": cases.count_name, "time_name": cases.time_name}
    return results_of(fit.fit(cases.data), horizon, options.threshold, options.since, **names)


def _wait(text: str | None, name: str, errors: str | None = None) -> Any:
    """The pmfs that the value of ``--interval`` or ``--delay`` stands for, as lists."""
    from skcbp.epidemics.intervals import as_pmfs, gamma, gamma_interval
    from skcbp.io.incidence.waits import read_wait

    if text is None:
        return None
    if Path(text).expanduser().is_file() and errors is None:
        return as_pmfs(read_wait(text), f"--{name}").tolist()
    mean, sd = _pair(text, f"--{name}")
    if not mean or not sd:
        raise ValueError(f"--{name} needs a mean and an sd above 0.")
    if name == "delay":
        return as_pmfs(gamma(mean, sd), "--delay").tolist()
    mean_se, sd_se = (0.0, 0.0) if errors is None else _pair(errors, "--interval-se")
    return gamma_interval(mean, sd, mean_se=mean_se, sd_se=sd_se).tolist()


def _pair(text: str, flag: str) -> tuple[float, float]:
    if not (match := re.fullmatch(f"{_NUMBER},{_NUMBER}", text)):
        raise ValueError(
            f"{flag} takes two numbers of days, for the mean and the sd, as in 4.7,2.9; got "
            f"{text!r}. Without --interval-se, a wait may also be a file that exists."
        )
    return float(match[1]), float(match[2])


def _read(options: Namespace) -> "Regions":
    from skcbp.io.incidence.regions import Regions, read_all_cases, read_cases
    from skcbp.io.incidence.roles import NAMES, CaseOptions

    chosen = CaseOptions(**{name: getattr(options, name) for name in NAMES})
    if options.by is not None:
        return read_all_cases(options.file, chosen, ",".join(filter(None, options.by)) or None)
    cases = read_cases(options.file, chosen)
    return Regions([], {(): cases})


def _show(options: Namespace) -> Results:
    from skcbp.io.counts.readers import readable
    from skcbp.reports.numbers import plain

    by, regions = _read(options)
    rows, found = [], readable(regions, errors="warn")
    for label, (data, _, _) in found.items():
        each = zip(data.times, data.to_frame().to_dict("records"), strict=True)
        rows += [dict(zip(by, label, strict=True)) | {"time": plain(t)} | row for t, row in each]
    return shown(options.file, rows, " ".join(f"{one.data}." for one in found.values()) * (not by))

"""Fit every population of a file in parallel, and gather the results as plain data."""

from argparse import Namespace
from typing import Any

from skcbp.cli.analysis import results_of
from skcbp.cli.many.runner import fit_each
from skcbp.cli.output import Worded
from skcbp.cli.outputs import Results
from skcbp.cli.populations.picture import draw_pages
from skcbp.cli.populations.rows import rows
from skcbp.cli.populations.wording import describe
from skcbp.cli.reading import read_one, reading_options
from skcbp.io.series import Populations, Series, read_all_series
from skcbp.reports.census import row


def fit_populations(options: Namespace) -> Results:
    columns, found = _read(options)
    outcomes = fit_each(fit_one, found, options, cost=lambda series: len(series.data.sizes))
    populations = [
        {"population": dict(zip(columns, label, strict=True))}
        | (result or {"summary": None})
        | {"warnings": doubts, "error": error}
        for label, (result, doubts, error) in outcomes.items()
    ]
    report = {
        "file": options.file,
        "by": columns,
        "seed": options.seed,
        "populations": populations,
        "output": options.output,
        "plot": options.plot,
    }
    document = Worded(report, describe)
    return Results(document, rows(columns, populations), draw_pages(populations))


def fit_one(series: Series, options: Namespace) -> dict[str, Any]:
    """What the command reports on this series alone."""
    # The backtest takes as long as the fit, and only the JSON shows it.
    report = results_of(series, options, with_backtest=options.json)
    return report | {"summary": row(report)}


def _read(options: Namespace) -> Populations:
    if options.by is None:  # --output alone asks for the row of one population
        series = read_one(options)
        return Populations(["column"], {(series.count_name,): series})
    by = ",".join(filter(None, options.by)) or None
    return read_all_series(options.file, reading_options(options), by)

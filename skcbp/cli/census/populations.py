"""Fit every population of a file, or write the row of one."""

from argparse import Namespace
from typing import Any

from skcbp.cli.census.analysis import analyse, results_of
from skcbp.cli.many.runner import Outcome, fit_each
from skcbp.cli.messages import recorded_warnings
from skcbp.cli.outputs import Results
from skcbp.cli.reading import read_chosen, read_one
from skcbp.io.series import Series
from skcbp.reports import census, populations


def fit_populations(options: Namespace) -> Results:
    columns, found = read_chosen(options)
    outcomes = fit_each(_fit_one, found, options, cost=lambda series: len(series.data.sizes))
    results = _gathered(columns, outcomes, options)
    document = populations.document(results, with_estimates=options.details)
    return Results(document, populations.rows(results), populations.pages(results))


def fit_with_row(options: Namespace) -> Results:
    """The report on one population, whose CSV and JSON are those of a table of one."""
    series = read_one(options)
    with recorded_warnings() as doubts:
        document = analyse(series, options)
    outcome = Outcome(document.results | {"summary": census.row(document.results)}, doubts, None)
    document.results = _gathered(["column"], {(series.count_name,): outcome}, options)
    document.warnings = doubts
    return Results(document, populations.rows(document.results))


def _fit_one(series: Series, options: Namespace) -> dict[str, Any]:
    # The backtest takes as long as the fit, and only the JSON shows it.
    results = results_of(series, options, with_backtest=options.json)
    return results | {"summary": census.row(results)}


def _gathered(
    columns: list[str], outcomes: dict[tuple[str, ...], Outcome], options: Namespace
) -> dict[str, Any]:
    return {
        "file": options.file,
        "by": columns,
        "seed": options.seed,
        "populations": [
            {"population": dict(zip(columns, label, strict=True))}
            | (result or {"summary": None})
            | {"warnings": doubts, "error": error}
            for label, (result, doubts, error) in outcomes.items()
        ],
        "output": options.output,
        "plot": options.plot,
    }

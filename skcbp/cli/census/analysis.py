"""Fit one series as the options of ``skcbp fit`` say, and hand the fit to its report."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

from skcbp.branching import Trajectory
from skcbp.branching.data.times import position
from skcbp.branching.forecasts.trend import period
from skcbp.cli.census import fitting
from skcbp.cli.census.management import management_questions
from skcbp.cli.census.suggesting import suggest
from skcbp.core.remedies import option
from skcbp.io.series import Series
from skcbp.reports import Report, census
from skcbp.reports.census.analysis import Analysis
from skcbp.reports.numbers import plain


def analyse(series: Series, options: Namespace) -> Report:
    """The report on one series."""
    analysis = _analysis(series, options, with_backtest=True, clip=False)
    analysis.results["plot"] = options.plot
    document = census.document(analysis)
    if options.where:
        document.title += f" ({option('where', options.where)})"
    return document


def results_of(series: Series, options: Namespace, with_backtest: bool) -> dict[str, Any]:
    """The results for one of many series, whose record may cover only part of the period."""
    return _analysis(series, options, with_backtest, clip=True).results | {"plot": None}


def _analysis(series: Series, options: Namespace, with_backtest: bool, clip: bool) -> Analysis:
    data, seed = series.data, options.seed
    laws = fitting.chosen_laws(options, data) if fitting.names_a_model(options, data) else None
    if laws is not None and laws.immigration == "none" and data.added is None:
        data = fitting.from_arrival(data)
    since, until = _checked_period(data, options.since, options.until, clip)
    managed, timing = management_questions(options, data), options.timing or "before"
    if laws is None:
        fit = fitting.fit_averaged(data, seed, timing, options.closed)
    else:
        fitting.check_counts(data, laws)
        fit = fitting.fit_model(data, laws, options.method or "auto", seed, timing)
        fitting.warn_if_confounded(fit, data)
    questions = census.Questions(
        horizon=options.forecast,
        threshold=options.threshold,
        since=since,
        until=until,
        generation_length=options.generation_length,
        with_backtest=with_backtest,
        seed=seed,
        file=options.file,
        count_name=series.count_name,
        time_name=series.time_name,
        **managed,
    )
    analysis = census.analyse(
        fit.estimator, data, questions, partial(suggest, fit, data=data, seed=seed, timing=timing)
    )
    analysis.results["method_reason"] = fit.reason
    if laws is None and options.json:
        analysis.results["estimates"]["dispersion"] = plain(fitting.classical_dispersion(data))
    return analysis


def _checked_period(data: Trajectory, since: Any, until: Any, clip: bool) -> tuple[Any, Any]:
    """Refuse a wrong period before the fit; with ``clip``, first cut it to the record."""
    if clip and since is not None and position(data.times, since, "--since") < 0:
        since = data.times[0]
    if clip and until is not None and position(data.times, until, "--until") >= len(data.times):
        until = None
    seen = np.isfinite(data.sizes)
    period(
        data.times, np.logical_or.accumulate(seen) & (seen[::-1].cumsum() > 0)[::-1], since, until
    )
    return since, until

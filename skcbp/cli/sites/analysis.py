"""Fit the index of one species or of each, and gather the report and the yearly table."""

import warnings
from argparse import Namespace
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skcbp.branching.data.times import position
from skcbp.cli.many.runner import fit_each
from skcbp.cli.outputs import Results
from skcbp.cli.sites.reading import Sites, read_scheme
from skcbp.core.remedies import option
from skcbp.exceptions import PosteriorWarning
from skcbp.reports import many
from skcbp.reports.sites import analysis, sections, species
from skcbp.sites import Indicator, PopulationIndex
from skcbp.sites.indicator import base_position
from skcbp.sites.table import as_table

_WIDEST_SWING = 100  # of an index; schemes cap them about there before they take the mean


def index_one(options: Namespace) -> Results:
    if options.unlisted is not None:
        raise ValueError(f"{option('unlisted')} is for several species. Add {option('each')}.")
    (sites,) = read_scheme(options).species.values()
    if isinstance(sites, Exception):
        raise sites
    periods = {name: getattr(options, name) for name in ("base", "since", "until")}
    results = _analyse(_fit(sites, options), sites, options, periods)
    return Results(sections.document(results), _rows(results))


def index_each(options: Namespace) -> Results:
    scheme = read_scheme(options)
    outcomes = fit_each(_index_of_species, scheme.species, options, cost=len, noun="species")
    each, fits, time_name = {}, [], None
    for name, (result, doubts, error) in outcomes.items():
        each[name] = (result or {}) | {"warnings": doubts, "error": error}
        if error is None:
            times = analysis.axis_of([row["time"] for row in result["index"]])
            fits.append(SimpleNamespace(times_=times, totals_=np.array(each[name].pop("draws"))))
            time_name = result["data"]["time"]
            _warn_of_swing(name, result)
    periods = (options.base, options.since, options.until)
    indicator = species.indicator_results(Indicator.of(fits), *periods, time_name)
    document = species.document(each, indicator, scheme.heading, options.seed)
    heading = (
        f"{scheme.heading}_name"
        if scheme.heading in ("group", *indicator["index"][0])
        else scheme.heading
    )
    rows = [
        {heading: name} | row
        for name, results in each.items()
        for row in ([{"error": results["error"]}] if results["error"] else _rows(results))
    ]
    rows += [{heading: "(indicator)"} | row for row in indicator["index"]]
    pages = [document.figures[0], *many.pages(species.members_of(each), "The indices")]
    return Results(document, rows, pages if str(options.plot).lower().endswith(".pdf") else ())


def _index_of_species(sites: Sites, options: Namespace) -> dict[str, Any]:
    index = _fit(sites, options)
    results = _analyse(index, sites, options, _own_periods(index.times_, options))
    for doubt in sections.doubts(results):
        warnings.warn(doubt, PosteriorWarning, stacklevel=2)
    return results | {"draws": index.totals_}


def _own_periods(times: NDArray, options: Namespace) -> dict[str, Any]:
    """The options' times, less those that lie outside the record of this species."""
    periods = {}
    for name in ("base", "since", "until"):
        time = getattr(options, name)
        if time is not None and not 0 <= position(times, time, name) < len(times):
            message = f"Its counts do not reach {option(name, time)}, so their own end stands in."
            warnings.warn(message, PosteriorWarning, stacklevel=2)
            time = times[-1 if name == "until" else 0]
        periods[name] = time
    return periods


def _fit(sites: Sites, options: Namespace) -> PopulationIndex:
    censuses = {site: one.data for site, one in sites.items()}
    if options.each is None:  # A slip in an option should not wait for the fit.
        base_position(as_table(censuses).times, options.base)
    return PopulationIndex(random_state=options.seed).fit(
        censuses,
        sample_weight=[one.weight for one in sites.values()] if options.weight else None,
        groups=[one.group for one in sites.values()] if options.group else None,
    )


def _analyse(
    index: PopulationIndex, sites: Sites, options: Namespace, periods: dict[str, Any]
) -> dict[str, Any]:
    names = {one.count_name for one in sites.values()}
    return analysis.analyse(
        index,
        horizon=options.forecast,
        threshold=options.threshold,
        generation_length=options.generation_length,
        count_name=names.pop() if len(names) == 1 else "count",
        time_name=next(iter(sites.values())).time_name,
        **periods,
    )


def _rows(results: dict[str, Any]) -> list[dict[str, Any]]:
    if not results["groups"]:
        return results["index"]
    parts = [{"group": "(all)", "index": results["index"]}, *results["groups"]]
    return [{"group": part["group"]} | row for part in parts for row in part["index"]]


def _warn_of_swing(name: str, results: dict[str, Any]) -> None:
    totals = [row["total"] for row in results["index"]]
    if max(totals) > _WIDEST_SWING * min(totals):
        warnings.warn(
            f"The index of {name!r} changes over {_WIDEST_SWING}-fold, as when a species arrives "
            f"or vanishes, and may rule the indicator. Compare without it, by {option('where')}.",
            PosteriorWarning,
            stacklevel=2,
        )

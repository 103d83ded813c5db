"""From a fit to the report of its kind."""

from importlib import import_module
from typing import Any

from skcbp.branching import FamilySizes, Outbreaks
from skcbp.reports.document import Report

_PACKAGES = ("sites", "epidemics")  # whose estimators have a report of the same name


def report(
    fit: Any, horizon: int = 10, threshold: float | None = None, since: Any = None, **options: Any
) -> Report:
    """Say what a fit means: to print, to show in a notebook, or to save as one HTML file.

    Parameters
    ----------
    fit : fitted estimator or pipeline
        Of a census, of outbreaks, a `PopulationIndex` or a `ReproductionNumber`.
    horizon : int, default=10
        The steps to look ahead; 0 for no forecast.
    threshold : float, optional
        Also give the chance of falling under this size; for outbreaks, of reaching it.
    since : time, optional
        Where the recent trend starts. By default ten steps before the last count.
    **options
        What only this kind of report takes. For a census: ``until``, ``generation_length`` in
        years, ``data`` as in `forecast`, ``count_name``, ``time_name``, ``random_state``, and
        ``with_backtest=False`` to save three more fits. For a managed one also ``scenarios``, the
        future ``covariates``, and the ``risk`` for a safe removal.
        Also ``scenarios``, a list of removals or a dict of `forecast`'s inputs by label, of which a
        lone one is the main forecast; future ``covariates``; and the ``risk`` of a `safe_removal`.

    Returns
    -------
    Report
    """
    # Only the report that is asked for is imported, with the estimators that it needs.
    module = import_module(f"skcbp.reports.{_kind(fit)}")
    return module.report(fit, horizon=horizon, threshold=threshold, since=since, **options)


def _kind(fit: Any) -> str:
    estimator = fit.steps[-1][1] if hasattr(fit, "steps") else fit
    for package in _PACKAGES:
        if any(cls.__module__.startswith(f"skcbp.{package}.") for cls in type(estimator).__mro__):
            return package
    observed = getattr(estimator, "observed_", None)
    if isinstance(observed, list) and any(isinstance(d, Outbreaks | FamilySizes) for d in observed):
        return "outbreaks"
    return "census"

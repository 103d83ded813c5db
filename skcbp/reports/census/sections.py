"""The order of a census report."""

from pathlib import PurePath
from typing import Any

from sklearn.exceptions import NotFittedError

from skcbp.branching import CBP, Trajectory
from skcbp.branching.forecasts.paths import fitted_population
from skcbp.core.base import PosteriorEstimator
from skcbp.core.seeds import resolve_seed
from skcbp.core.typing import RandomState
from skcbp.reports.census import checks, model, outlook, past, pictures
from skcbp.reports.census.analysis import Analysis, Questions, analyse
from skcbp.reports.census.management import future as choices
from skcbp.reports.census.management import past as managed
from skcbp.reports.census.management import quota
from skcbp.reports.census.results import Results, clock_of, counts_of
from skcbp.reports.document import Report
from skcbp.reports.numbers import format_size
from skcbp.reports.parts import Section
from skcbp.reports.red_list import red_list_section


def report(
    fit: Any, *, data: Any = None, random_state: RandomState = None, **questions: Any
) -> Report:
    """The report on a fit to counts; ``questions`` are the fields of `Questions`."""
    estimator = fit.steps[-1][1] if hasattr(fit, "steps") else fit
    if isinstance(estimator, PosteriorEstimator) and not hasattr(estimator, "posterior_"):
        raise NotFittedError(f"A report needs {type(estimator).__name__}.fit(observed) first.")
    own = estimator._model() if isinstance(estimator, PosteriorEstimator) else None
    if not isinstance(own, CBP) and not hasattr(estimator, "models_"):
        raise TypeError(
            "A report needs an estimator that was fitted to a census, outbreaks, sites or an "
            f"epidemic; got {type(estimator).__name__}. For others, see posterior_.summary()."
        )
    data = fitted_population(estimator, own) if data is None else data
    data = data if isinstance(data, Trajectory) else Trajectory(data)
    seed = estimator.seed_ if random_state is None else resolve_seed(random_state)
    asked = Questions(seed=seed, **questions)
    result = document(analyse(estimator, data, asked), asked.with_backtest)
    result.warnings = list(getattr(estimator, "warnings_", []))
    return result


def document(analysis: Analysis, with_backtest: bool = True) -> Report:
    results, clock = analysis.results, clock_of(analysis.results)
    sections = [
        Section("", [past.epidemic_note(results)]),
        Section(
            "What happened?",
            [
                *past.sentences(results),
                *managed.precision_sentences(results),
                pictures.trajectory_figure(analysis),
            ],
        ),
        *managed.sections(results),
        Section(
            "Where will it be?" if results["forecast"] else "What does the model expect?",
            [
                *outlook.forecast_sentences(results),
                *choices.assumptions(results),
                *checks.cycle_sentences(results),
                *outlook.forecast_table(results),
            ],
        ),
        Section(
            "What is the risk?",
            [
                *outlook.risk_sentences(results),
                quota.risk_caveat(results),
                *choices.immigration_sentences(results),
                *checks.caveats(results),
                *pictures.risk_figures(results),
            ],
        ),
        choices.section(analysis),
        red_list_section(
            results["status"], clock, results["present"]["is_gone"], quota.red_list_caveat(results)
        ),
        Section(
            "How did this forecaster do on this series' own past?",
            outlook.record_sentences(results, with_backtest),
        ),
        Section("Does the model fit? (predictive check)", checks.sentences(results)),
        Section("The model", [model.model_sentence(results)]),
        Section("Estimates", model.details(results), is_detail=True),
    ]
    return Report(
        _title(results), sections, results, _subtitle(results), [], model.methods(results)
    )


def _title(results: Results) -> str:
    data = results["data"]
    if data["file"] is None:
        return "Population report" if data["count"] == "count" else data["count"]
    return f"'{data['count']}' in {PurePath(data['file']).name}"


def _subtitle(results: Results) -> str:
    counts, n_missing, clock = counts_of(results), results["data"]["n_missing"], clock_of(results)
    first, last = (f"{format_size(n)} ({clock.label(t)})" for t, n in (counts[0], counts[-1]))
    gaps = f", {n_missing:,} missing" if n_missing else ""
    by = f" by '{clock.name}'" if clock.name else " in the order of the rows"
    by *= results["data"]["file"] is not None
    return f"{len(counts):,} counts{by}{gaps}, from {first} to {last}"

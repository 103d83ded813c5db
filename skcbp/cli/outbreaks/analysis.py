"""Run ``skcbp outbreaks``, and gather its results as plain data, for JSON or for words."""

import warnings
from argparse import Namespace
from typing import Any

import numpy as np
from scipy import special, stats

from skcbp.branching import (
    CBP,
    BinomialCounting,
    FamilySizes,
    NegativeBinomialOffspring,
    Outbreaks,
    PoissonOffspring,
    extinction_probability,
    probability_of_reaching,
    share_of_cases,
)
from skcbp.branching.data.outbreaks import index_cases_of
from skcbp.branching.inference import EMCBP, ExactCBP
from skcbp.cli.outbreak_reading import read_outbreak_file
from skcbp.cli.outbreaks.wording import describe, notes
from skcbp.cli.output import Worded, plain
from skcbp.cli.outputs import Results
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats
from skcbp.diagnostics import OutbreakCheck, check_outbreaks
from skcbp.exceptions import IdentifiabilityWarning
from skcbp.io.outbreaks import Records

# The library's prior on k has half its mass under 0.01, where almost no case transmits and R can
# be anything. These are log-normal around 1, so that R > 1 has even odds before the data.
_PRIORS = {"theta": stats.lognorm(1.5), "dispersion": stats.lognorm(2.0)}
LAWS = ("negative-binomial", "geometric", "poisson")
_SYMBOLS = {"theta": "R", "dispersion": "k"}
_ENDS = [0.025, 0.5, 0.975]
_N_DRAWS = 4_000
# Where the likelihood allows values this many times beyond an end of the posterior's interval,
# that end is the prior's doing.
_SET_BY_PRIOR = 2.0
_UNBOUNDED = 1e6  # an ascent towards 0 or infinity stops beyond this, or its inverse
_FAILS_UNDER, _OUTLIER_UNDER = 0.05, 0.01


def analyse(options: Namespace) -> Results:
    records = [read_outbreak_file(file, options) for file in options.files]
    data, seed = [part.data for part in records], options.seed
    if all(part.censored.all() for part in data):
        raise ValueError("Every size is censored, so nothing bounds R. Some must have ended.")
    models = {law: _model(law, options.detection) for law in LAWS}
    exact = {law: ExactCBP(model).fit(data) for law, model in models.items()}
    with warnings.catch_warnings(action="ignore", category=IdentifiabilityWarning):
        maxima = {law: EMCBP(model, random_state=seed).fit(data) for law, model in models.items()}
    model, posterior = models[options.offspring], exact[options.offspring].posterior_
    checks = [
        check_outbreaks(model, posterior, part, random_state=stream(seed, 1)) for part in data
    ]
    draws = posterior.sample(_N_DRAWS, random_state=stream(seed, 2))
    report = {
        "data": [
            _data(file, part) | {"check": _check(check)}
            for file, part, check in zip(options.files, records, checks, strict=True)
        ],
        "offspring": options.offspring,
        "detection": options.detection,
        "seed": seed,
        "estimates": _estimates(posterior, maxima[options.offspring]),
        "probability_R_above_1": min(posterior.weights @ (posterior["theta"] > 1), 1),
        "share_of_cases_behind_80_percent": _spread(share_of_cases(model, draws)),
        "extinction_probability": _spread(extinction_probability(model, draws)),
        "probability_of_reaching": [
            {"size": size} | _spread(probability_of_reaching(model, draws, size))
            for size in sorted(set(options.threshold or (10, 100)))
        ],
        "comparison": _comparison(exact, maxima),
        "plot": options.plot,
    }
    report = plain(report)
    report["notes"] = notes(report)
    return Results(Worded(report, describe), lambda: _picture(posterior, checks))


def _model(law: str, detection: float) -> CBP:
    """The three laws share one prior on R, so that their evidence compares their shapes alone."""
    counting = BinomialCounting(prior=detection) if detection < 1 else None
    if law == "poisson":
        return CBP(PoissonOffspring(_PRIORS["theta"]), counting=counting)
    fixed = {"dispersion": 1} if law == "geometric" else {}
    return CBP(NegativeBinomialOffspring(_PRIORS | fixed), counting=counting)


def _data(file: str, records: Records) -> dict[str, Any]:
    data: Outbreaks | FamilySizes = records.data
    return {
        "file": file,
        "form": records.form,
        "columns": records.columns,
        "kind": "outbreaks" if isinstance(data, Outbreaks) else "secondary cases",
        "n": len(data),
        "n_cases": data.sizes.sum(),
        "n_index_cases": data.index_cases.sum() if isinstance(data, Outbreaks) else None,
        "n_censored": data.censored.sum(),
        "smallest": data.sizes.min(),
        "largest": data.sizes.max(),
        "min_size": data.min_size.max(),
        "may_hide_index_cases": np.any(index_cases_of(data) > data.min_size),
    }


def _estimates(posterior: Posterior, maximum: EMCBP) -> dict[str, dict[str, Any]]:
    """Posterior medians with central 95% intervals, and beside them what the data alone say."""
    intervals, rows = maximum.confidence_intervals(0.95), {}
    for name in posterior.names:
        low, estimate, high = posterior.quantile(name, _ENDS)
        best, least, most = map(_limit, (maximum.estimates_[name], *intervals[name]))
        is_loose = {"low": _SET_BY_PRIOR * least < low, "high": most > _SET_BY_PRIOR * high}
        rows[_SYMBOLS[name]] = {
            "estimate": estimate,
            "low": low,
            "high": high,
            "mean": posterior.mean(name),
            "std": posterior.std(name),
            "maximum_likelihood": {"estimate": best, "low": least, "high": most},
            "prior": dict(zip(("low", "median", "high"), _PRIORS[name].ppf(_ENDS), strict=True)),
            "set_by_prior": [end for end, loose in is_loose.items() if loose],
        }
    return rows


def _limit(value: float) -> float:
    return 0.0 if value < 1 / _UNBOUNDED else np.inf if value > _UNBOUNDED else value


def _spread(values: Floats) -> dict[str, float]:
    low, estimate, high = np.quantile(values, _ENDS)
    return {"estimate": estimate, "low": low, "high": high, "mean": values.mean()}


def _comparison(exact: dict[str, ExactCBP], maxima: dict[str, EMCBP]) -> list[dict[str, Any]]:
    chances = special.softmax([exact[law].log_evidence_ for law in LAWS])
    rows = [
        {
            "offspring": law,
            "R": exact[law].posterior_.quantile("theta", 0.5),
            "log_likelihood": maxima[law].log_likelihood_,
            "aic": maxima[law].aic_,
            "log_evidence": exact[law].log_evidence_,
            "probability": chance,
        }
        for law, chance in zip(LAWS, chances, strict=True)
    ]
    return sorted(rows, key=lambda row: -row["log_evidence"])


def _check(check: OutbreakCheck) -> dict[str, Any]:
    has_outlier = check.largest_tail_probability < _OUTLIER_UNDER
    return {
        "passed": check.tail_probability >= _FAILS_UNDER and not has_outlier,
        "tail_probability": check.tail_probability,
        "largest": check.largest,
        "largest_tail_probability": check.largest_tail_probability,
        "largest_is_outlier": has_outlier,
        "classes": check.table.reset_index().to_dict("records"),
    }


def _picture(posterior: Posterior, checks: list[OutbreakCheck]) -> Any:
    from matplotlib.figure import Figure  # no pyplot, so no display is needed

    from skcbp.plotting import plot_marginals, plot_outbreaks

    n_checks, names = len(checks), posterior.names
    widths = [5.0] * n_checks + [3.0] * len(names)
    figure = Figure(figsize=(sum(widths), 3.8), dpi=150, layout="constrained")
    axes = figure.subplots(1, len(widths), width_ratios=widths)
    for ax, check in zip(axes, checks, strict=False):
        plot_outbreaks(check, ax=ax)
    plot_marginals({"posterior": posterior}, axes=axes[n_checks:])
    for ax, name in zip(axes[n_checks:], names, strict=True):
        ax.set_xlabel(_SYMBOLS[name])
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure

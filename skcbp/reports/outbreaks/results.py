"""The numbers of a report on outbreaks."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skcbp.branching import (
    CBP,
    FamilySizes,
    Outbreaks,
    extinction_probability,
    probability_of_reaching,
    share_of_cases,
)
from skcbp.branching.data.outbreaks import index_cases_of
from skcbp.branching.inference import EMCBP, ExactCBP, GibbsCBP, IntractableError
from skcbp.core.posterior import Posterior
from skcbp.core.seeds import resolve_seed, stream
from skcbp.core.typing import Floats, RandomState
from skcbp.diagnostics import OutbreakCheck, check_outbreaks
from skcbp.exceptions import IdentifiabilityWarning
from skcbp.reports.outbreaks.laws import LAWS, law_of, rivals

_NO_SOURCE = dict.fromkeys(["file", "form", "columns"])
_ENDS = [0.025, 0.5, 0.975]
_N_DRAWS = 4_000
# Where the likelihood allows values this many times beyond an end of the posterior's interval,
# that end is the prior's doing.
_SET_BY_PRIOR = 2.0
_UNBOUNDED = 1e6  # an ascent towards 0 or infinity stops beyond this, or its inverse
_FAILS_UNDER, _OUTLIER_UNDER = 0.05, 0.01


class Analysis(NamedTuple):
    """The numbers, and what the pictures need. ``quantities`` names those behind R and k."""

    results: dict[str, Any]
    model: CBP
    posterior: Posterior
    quantities: dict[str, str]
    checks: list[OutbreakCheck]
    method: str


def analyse(
    fit: Any,
    sizes: Sequence[int],
    sources: Sequence[Mapping[str, Any]] | None,
    random_state: RandomState,
) -> Analysis:
    model, data, seed = fit.simulator, fit.observed_, resolve_seed(random_state)
    if not all(isinstance(part, Outbreaks | FamilySizes) for part in data):
        raise ValueError("This fit mixes outbreaks with counts over time. Report on each alone.")
    law, models = law_of(model), rivals(model)
    with warnings.catch_warnings(action="ignore", category=IdentifiabilityWarning):
        maxima = {
            name: EMCBP(one, random_state=seed).fit(data)
            for name, one in (models | {law: model}).items()
        }
    if isinstance(fit, EMCBP):  # Its estimates stand beside a posterior, which it lacks.
        maxima[law], fit = fit, _bayesian(model, data, seed)
    exact = {
        name: fit if name == law and isinstance(fit, ExactCBP) else ExactCBP(one).fit(data)
        for name, one in models.items()
    }
    posterior, quantities = fit.posterior_, _quantities(model)
    checks = [
        check_outbreaks(model, posterior, part, random_state=stream(seed, 1)) for part in data
    ]
    draws = posterior.sample(_N_DRAWS, random_state=stream(seed, 2))
    best, profiles = maxima[law].estimates_, maxima[law].confidence_intervals(0.95)
    has_mean_above_1 = posterior[quantities["R"]] > 1
    results = {
        "data": [
            dict(source) | _data(part) | {"check": _check(check)}
            for source, part, check in zip(
                sources or [_NO_SOURCE] * len(data), data, checks, strict=True
            )
        ],
        "offspring": law,
        "detection": 1 if model.counting is None else model.counting.fixed.get("detection"),
        "seed": seed,
        "estimates": {
            symbol: _estimate(
                name, posterior, (best[name], *profiles[name]), _prior_ends(model, name, seed)
            )
            for symbol, name in quantities.items()
        },
        "probability_R_above_1": min(posterior.weights @ has_mean_above_1, 1),
        "share_of_cases_behind_80_percent": _spread(share_of_cases(model, draws)),
        "extinction_probability": _spread(extinction_probability(model, draws)),
        "probability_of_reaching": [
            {"size": size} | _spread(probability_of_reaching(model, draws, size)) for size in sizes
        ],
        "comparison": _comparison(exact, maxima),
    }
    method = "quadrature" if isinstance(fit, ExactCBP) else "Gibbs sampling"
    return Analysis(results, model, posterior, quantities, checks, method)


def _bayesian(model: CBP, data: list[Any], seed: int) -> ExactCBP | GibbsCBP:
    try:
        return ExactCBP(model).fit(data)
    except IntractableError:
        return GibbsCBP(model, random_state=seed).fit(data)


def _quantities(model: CBP) -> dict[str, str]:
    quantities = {"R": "theta" if law_of(model) in LAWS else "offspring_mean"}
    further = {"k": "dispersion", "detection": "detection"}
    return quantities | {key: name for key, name in further.items() if name in model.prior.names}


def _prior_ends(model: CBP, name: str, seed: int) -> Floats:
    for law in model.all_laws.present:
        if name in law.distributions:
            return law.distributions[name].ppf(_ENDS)
    return np.quantile(model.derived(model.prior.sample(_N_DRAWS, stream(seed, 3)))[name], _ENDS)


def _data(data: Outbreaks | FamilySizes) -> dict[str, Any]:
    return {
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


def _estimate(
    name: str, posterior: Posterior, alone: Sequence[float], prior: Floats
) -> dict[str, Any]:
    """The posterior median with its central 95% interval, and what the data alone say."""
    low, estimate, high = posterior.quantile(name, _ENDS)
    best, least, most = map(_limit, alone)
    is_loose = {"low": _SET_BY_PRIOR * least < low, "high": most > _SET_BY_PRIOR * high}
    return {
        "estimate": estimate,
        "low": low,
        "high": high,
        "mean": posterior.mean(name),
        "std": posterior.std(name),
        "maximum_likelihood": {"estimate": best, "low": least, "high": most},
        "prior": dict(zip(("low", "median", "high"), prior, strict=True)),
        "set_by_prior": [end for end, loose in is_loose.items() if loose],
    }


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

"""The fitted model: its laws, its estimates, and the methods behind them."""

import re
from typing import Any

import numpy as np

from skcbp.branching import CBP
from skcbp.core import Posterior
from skcbp.reports import red_list
from skcbp.reports.census.results import Results, before_management, clock_of
from skcbp.reports.numbers import format_chance, numbers, percents, with_interval
from skcbp.reports.parts import Methods, Table
from skcbp.reports.words import listed

_LEAST_WEIGHT = 1e-300  # an unlikely model still speaks for a quantity that only it has
_KINDS = ("offspring", "control", "environment", "counting", "immigration")
_ESTIMATORS = {"AveragedCBP": "averaged", "ExactCBP": "exact", "GibbsCBP": "gibbs", "EMCBP": "em"}
_METHODS = {
    "averaged": "Bayesian, models weighted by their evidence",
    "exact": "Bayesian, by quadrature",
    "gibbs": "Bayesian, by Gibbs sampling",
    "em": "maximum likelihood",
    "abc": "approximate Bayesian computation, on the whole series",
}
_SOURCES = {
    "averaged": "Hoeting, Madigan, Raftery and Volinsky (1999). Bayesian model averaging: a "
    "tutorial. Statistical Science 14.",
    "gibbs": "González and del Puerto (2011). MCMC and ABC methodologies in the context of "
    "controlled branching processes. Workshop Métodos Bayesianos, Madrid.",
    "em": "González, Minuesa and del Puerto (2016). Maximum likelihood estimation and "
    "expectation-maximization algorithm for controlled branching processes.",
    "abc": "González, Martínez, Minuesa and del Puerto (2019). Approximate Bayesian computation in "
    "controlled branching processes: the role of summary statistics.",
}
_TREND_CLASSES = (
    "Pannekoek, Bogaart and van der Loo. rtrim: Trends and Indices for Monitoring Data."
)


def describe(fit: Any) -> Results:
    """The laws by their names in the command, the method, and the estimates."""
    kinds = (_ESTIMATORS.get(cls.__name__) for cls in type(fit).__mro__)
    method, posterior = next(filter(None, kinds), "abc"), fit.posterior_
    models = fit.models_.values() if method == "averaged" else [fit._model()]
    laws = {kind: [_law_name(model, kind) for model in models] for kind in _KINDS}
    return {
        # Of several models, the first that has a law of a kind speaks for all.
        **{kind: min(names, key=lambda name: name == "none") for kind, names in laws.items()},
        "models": fit.weights_ if method == "averaged" else None,
        "method": method,
        "method_reason": "as asked",
        "estimates": _estimates(fit, method),
        "probability_of_growth": min(posterior.weights @ (posterior[trend_name(fit)] > 1), 1),
    }


def trend_name(fit: Any) -> str:
    """What tells whether the population grows: once years differ, the median year does."""
    return "trend" if "trend" in fit.posterior_ else "growth_rate"


def capacity_weight(results: Results) -> float:
    """The weight of the models in which the population returns to a capacity."""
    if (capacity := results["estimates"].get("capacity")) is None:
        return 0.0
    return sum(map(results["models"].get, capacity["models"])) if "models" in capacity else 1.0


def has_own_growth(results: Results) -> bool:
    """Whether the growth rate is estimated. Under a regulating environment, crowding sets it."""
    typical = results["status"]["trend_percent"]
    is_regulated = "pull" in results["estimates"] and not results["models"]
    return typical["low"] != typical["high"] and not is_regulated


def estimate_row(posterior: Posterior, name: str) -> Results:
    low, estimate, high = posterior.quantile(name, [0.025, 0.5, 0.975])
    moments = {"mean": posterior.mean(name), "std": posterior.std(name)}
    return {"estimate": estimate, "low": low, "high": high, **moments}


def _law_name(model: CBP, kind: str) -> str:
    if (law := getattr(model.all_laws, kind)) is None:
        return "none"
    name = type(law).__name__.removesuffix(kind.title()).replace("LogNormal", "Lognormal")
    name = re.sub("(?<=[a-z])(?=[A-Z])", "-", name).lower()
    if name == "density-dependent":
        return law.form.replace("_", "-")
    if name == "deterministic":
        return "none" if law.get_params() == type(law)().get_params() else name
    if getattr(law, "delayed", False):
        return "cyclic"
    if getattr(law, "wandering", False) or getattr(law, "shocks", 0):
        return "wandering" if law.wandering else "heavy-tailed"
    numbers = (getattr(law, "n_trials", None), getattr(law, "max_offspring", None))
    number = next(filter(None, (*numbers, law.fixed.get("detection"))), None)
    return name if number is None else f"{name}:{number:.15g}"


def _estimates(fit: Any, method: str) -> dict[str, Results]:
    """Posterior medians with central 95% intervals; for EM, estimates and confidence intervals."""
    posterior = fit.posterior_
    names = [trend_name(fit), "growth_rate", *posterior.names, *posterior.derived]
    rows = {name: estimate_row(posterior, name) for name in names}
    if method == "em":
        for name, (low, high) in fit.confidence_intervals(0.95).items():
            rows[name] |= {"estimate": fit.estimates_[name], "low": low, "high": high}
    if method == "averaged":
        unshared = dict.fromkeys(n for own in fit.posteriors_.values() for n in own.names)
        for name in (*unshared, "present_capacity", "period"):
            if name not in rows and any(name in own for own in fit.posteriors_.values()):
                rows[name] = _unshared(name, fit.posteriors_, fit.weights_)
    elif _law_name(fit._model(), "environment") == "cyclic":
        rows["period"] = _period(fit._model(), posterior)
    return rows


def _unshared(name: str, posteriors: dict[str, Posterior], weights: dict[str, float]) -> Results:
    """The row of a parameter, from the models that have it."""
    having = {model: own for model, own in posteriors.items() if name in own}
    values = np.concatenate([own[name] for own in having.values()])
    shares = [(weights[model] + _LEAST_WEIGHT) * own.weights for model, own in having.items()]
    pooled = Posterior(values, np.concatenate(shares), [name])
    return estimate_row(pooled, name) | {"models": list(having)}


def _period(model: CBP, posterior: Posterior) -> Results:
    """The row of a single model's cycle, whose period depends on no count."""
    law: Any = model.all_laws.environment
    params = model.split_all(posterior.samples).environment
    periods = law.derived(params, np.ones(1), np.ones(1))["period"]
    return estimate_row(Posterior(periods, posterior.weights, ["period"]), "period")


def model_sentence(results: Results) -> str:
    """One line, for a report without its details."""
    if weights := results["models"]:
        names = sorted((n for n in weights if weights[n] >= 0.005), key=weights.get, reverse=True)
        shares = listed(f"{name} ({weights[name]:.0%})" for name in names)
        return f"An average of {len(weights)} models. Their evidence gives the weight to {shares}."
    reason = "" if results["method_reason"] == "as asked" else f", {results['method_reason']}"
    method = f"{results['method']} ({_METHODS[results['method']]})"
    return f"It has {_laws(results)}. Method {method}{reason}."


def details(results: Results) -> list[str | Table]:
    rows = []
    for name, row in results["estimates"].items():
        estimate, low, high = numbers(row)
        only = f" (if {' or '.join(row['models'])})" if "models" in row else ""
        rows += [[name + only, estimate, f"{low} to {high}"]] * (row["low"] is not None)
    table = Table(["", "estimate" if results["method"] == "em" else "median", "95% interval"], rows)
    if not results["models"]:
        return [table]
    clock = clock_of(results)
    change = with_interval(results["status"]["trend_percent"], percents, clock.per_step)
    change += before_management(results)
    return [
        f'The parameter "trend" is {change}, and above no change with the chance '
        f"{format_chance(results['probability_of_growth'])}. It is the models' typical "
        f"{clock.step} over the whole record, drawn towards no change for the sake of forecasts, "
        "and does not say what this population did.",
        table,
    ]


def methods(results: Results) -> Methods:
    if results["models"]:
        model = f"Branching processes ({listed(results['models'])}) were fitted to the counts"
    else:
        model = f"A branching process with {_laws(results)} was fitted to the counts"
    text = (
        f"{model} ({_METHODS[results['method']]}). A trend is the least-squares slope of the log "
        "true size, taken in each draw from the fit, and classed by its 95% interval as in TRIM. "
        "Forecasts are simulated from those draws, and are of the true size, not of a count."
    )
    has_red_list = results["status"]["window_years"] and results["status"]["past"]["window"]
    citations = [
        _SOURCES.get(results["method"]),
        _TREND_CLASSES,
        has_red_list and red_list.CITATION,
    ]
    return Methods(text, results["seed"], [citation for citation in citations if citation])


def _laws(results: Results) -> str:
    named = (f"{results[kind]} {kind}" for kind in _KINDS if results[kind] != "none")
    return listed([*named, *["no control"] * (results["control"] == "none")])

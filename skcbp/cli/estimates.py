"""The table of estimates of ``skcbp fit``."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from skcbp.branching import CBP, NegativeBinomialOffspring, Trajectory
from skcbp.branching.inference import ExactCBP
from skcbp.cli.fitting import Fit, from_arrival
from skcbp.core import Posterior

_LEAST_WEIGHT = 1e-300  # an unlikely model still speaks for a quantity that only it has


def estimates(fit: Fit) -> dict[str, dict[str, Any]]:
    """Posterior medians with central 95% intervals; for EM, estimates and confidence intervals."""
    posterior = fit.posterior
    names = [fit.trend_name, "growth_rate", *posterior.names, *posterior.derived]
    rows = {name: _row(posterior, name) for name in names}
    if fit.method == "em":
        for name, (low, high) in fit.estimator.confidence_intervals(0.95).items():
            rows[name] |= {"estimate": fit.estimator.estimates_[name], "low": low, "high": high}
    if fit.method == "averaged":
        posteriors = fit.estimator.posteriors_
        for name in dict.fromkeys(n for own in posteriors.values() for n in own.names):
            if name not in rows:
                rows[name] = _unshared(name, posteriors, fit.estimator.weights_)
    return rows


def classical_dispersion(data: Trajectory) -> dict[str, Any]:
    """The ``dispersion`` that reports have always had, and that no averaged model has."""
    estimator = ExactCBP(CBP(NegativeBinomialOffspring()), n_nodes=8_192)
    row = dict.fromkeys(["estimate", "low", "high", "mean", "std"])
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):  # as on a rise from 0
        row = _row(estimator.fit(from_arrival(data).segments()).posterior_, "dispersion")
    return row | {"models": ["negative-binomial offspring alone"]}


def _unshared(name: str, posteriors: dict[str, Posterior], weights: dict[str, float]) -> Any:
    """The row of a parameter, from the models that have it."""
    having = {model: own for model, own in posteriors.items() if name in own.names}
    values = np.concatenate([own[name] for own in having.values()])
    shares = [(weights[model] + _LEAST_WEIGHT) * own.weights for model, own in having.items()]
    return _row(Posterior(values, np.concatenate(shares), [name]), name) | {"models": list(having)}


def _row(posterior: Posterior, name: str) -> dict[str, Any]:
    low, estimate, high = posterior.quantile(name, [0.025, 0.5, 0.975])
    moments = {"mean": posterior.mean(name), "std": posterior.std(name)}
    return {"estimate": estimate, "low": low, "high": high, **moments}

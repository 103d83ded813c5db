"""Prior weights of models, Bayes factors, and the doubts about very small probabilities."""

import warnings
from collections.abc import Container, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skcbp.core.typing import Floats
from skcbp.exceptions import PosteriorWarning


def prior_probabilities(model_prior: Any, classes: np.ndarray, counts: np.ndarray) -> Floats:
    """``model_prior`` in the order of ``classes``, or else the shares of ``counts``."""
    prior, labels = counts if model_prior is None else model_prior, classes.tolist()
    if isinstance(prior, Mapping | pd.Series):
        prior = [prior[label] for label in labels] if set(prior.keys()) == set(labels) else []
    weights = np.asarray(prior, dtype=float)
    if weights.shape != counts.shape or not np.all((weights > 0) & (weights < np.inf)):
        raise ValueError(
            f"model_prior must give a positive weight to each of {labels}; got {model_prior!r}."
        )
    return weights / weights.sum()


def bayes_factors(probabilities: Floats, prior: Floats) -> Floats:
    """Entry [n, i, j] is the evidence of model i over that of model j, for row n."""
    evidences = probabilities / prior
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratios = evidences[:, :, None] / evidences[:, None]
    return np.where(np.eye(len(prior), dtype=bool), 1.0, ratios)


def warn_if_unmeasured(shares: Floats, classes: np.ndarray) -> None:
    """Warn of models whose share is 0 in some row."""
    if not shares.all():
        warnings.warn(
            f"Models {classes[~shares.all(axis=0)].tolist()} have no accepted rows for "
            f"{(~shares.all(axis=1)).sum()} of {len(shares)} data sets. Their probability of 0 "
            "means only that it is too small to measure, and Bayes factors against them are "
            "infinite or undefined. Simulate more, or raise quantile or tolerance.",
            PosteriorWarning,
            stacklevel=4,
        )


def warn_if_extrapolated(probabilities: pd.Series, accepted: Container[Any]) -> None:
    """Warn of models that have some probability, but are not among the ``accepted``."""
    if absent := [label for label, p in probabilities.items() if p > 0 and label not in accepted]:
        warnings.warn(
            f"Models {absent} have no accepted rows near the observation, so their small "
            "probabilities are extrapolated and they have no entry in posteriors_. Raise "
            "n_simulations or quantile.",
            PosteriorWarning,
            stacklevel=5,
        )

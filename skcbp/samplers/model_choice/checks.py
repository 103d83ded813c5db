"""Self-checks of a choice among models."""

import numpy as np
import pandas as pd

from skcbp.core.typing import Floats, Indices
from skcbp.exceptions import ModelFitWarning, PosteriorWarning
from skcbp.samplers.checks.misfit import SURPRISE, most_surprising
from skcbp.samplers.checks.self_checks import Check, Doubt

_NO_MODEL_FITS = Doubt(
    ModelFitWarning,
    "The probabilities only rank poor fits",
    "Revise the models, or widen their priors.",
)
_UNRELIABLE = Doubt(
    PosteriorWarning,
    "The probabilities may be off",
    "Raise n_simulations, narrow the priors, or pass a summary= that tells the models apart.",
)
_MATERIAL = 0.1  # error of a probability


def outside(summaries: Floats, observed: Floats, *, is_learned: bool) -> Check:
    """Whether the observed summaries lie beyond those of every model.

    Learned ones must lie far beyond, since they are many and some have long tails.
    """
    if is_learned:
        value = most_surprising(summaries, observed)[0]
        cause = "the observation lies outside what any model simulated"
        return Check("outlying", value, SURPRISE, _NO_MODEL_FITS, cause)
    slack = 1e-12 * np.abs(observed)
    beyond = (observed + slack < summaries.min(axis=0)) | (observed - slack > summaries.max(axis=0))
    cause = (
        f"summaries {np.flatnonzero(beyond).tolist()} of the observation lie outside what any "
        "model simulated"
    )
    return Check("outlying", float(beyond.sum()), 0, _NO_MODEL_FITS, cause)


def calibration(predicted: Floats, codes: Indices, weights: Floats) -> Check:
    """How far held-out probabilities (n, n_models) of the nearest rows are off, beyond chance."""
    weights = weights / weights.sum()
    gaps = np.abs(weights @ (np.eye(predicted.shape[1])[codes] - predicted))
    errors = np.sqrt(weights**2 @ (predicted * (1 - predicted)))
    cause = f"on the nearest held-out simulations they were off by {gaps.max():.2f}"
    value = max(float(np.max(gaps - 2 * errors)), 0.0)
    return Check("calibration", value, _MATERIAL, _UNRELIABLE, cause)


def disagreement(first: Floats, second: Floats) -> Check:
    """How far two independent ways of estimating the probabilities lie apart."""
    value = float(np.abs(first - second).max())
    cause = f"a regression on the nearest simulations gives ones that differ by {value:.2f}"
    return Check("disagreement", value, 2.5 * _MATERIAL, _UNRELIABLE, cause)


def unused_information(probabilities: pd.Series, local: Floats, *, is_better: bool) -> Check:
    """How far a classifier on the raw data near the observation moves the probabilities.

    One that is clearly better on those rows is believed sooner.
    """
    value, k = float(np.abs(probabilities - local).max()), int(local.argmax())
    cause = (
        f"a classifier on the raw data of the nearest simulations gives {probabilities.index[k]!r} "
        f"about {local[k]:.2f}" + ", and tells those apart better than the summary does" * is_better
    )
    limit = _MATERIAL * (0.6 if is_better else 1.3)
    return Check("unused_information", value, limit, _UNRELIABLE, cause)

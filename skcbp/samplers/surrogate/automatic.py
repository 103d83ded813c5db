"""``surrogate="auto"``: the learned density, unless a rival is clearly better on held-out rows."""

import numpy as np

from skcbp.core.typing import Floats
from skcbp.samplers.surrogate.ensemble import Training, are_near_best, log_posteriors
from skcbp.samplers.surrogate.metric import NoiseMetric
from skcbp.samplers.surrogate.mixture import LearnedDensity
from skcbp.samplers.surrogate.neighbours import AdjustedNeighbours
from skcbp.samplers.surrogate.process import MAX_ROWS, DiscrepancyProcess
from skcbp.samplers.surrogate.reduction import Features

Model = LearnedDensity | DiscrepancyProcess | AdjustedNeighbours

_MARGIN = 2.5  # standard errors; a rival seldom is better, so chance must seldom make it seem so
_LEAST_LEAD = 0.15  # nats; a rival is cruder near the observation than its average score shows
_ROWS_PER_FOLD = 40
_LEAST_ROWS = 30  # held out, before a rival that is behind is dropped


def fit_model(inputs: Floats, data: Floats, features: Features, training: Training) -> Model:
    """The model of the kind that ``training`` names. "auto" has rivals only in the final fit."""
    if training.kind == "gp":
        return DiscrepancyProcess(NoiseMetric.fit(inputs, data, features))
    density = LearnedDensity.fit(inputs, data, features, training)
    if training.kind == "mixture" or training.stage != "final":
        return density
    metric = NoiseMetric.fit(inputs, data, features)
    rivals: list[DiscrepancyProcess | AdjustedNeighbours] = [AdjustedNeighbours(metric)]
    if len(inputs) <= MAX_ROWS:
        rivals.append(DiscrepancyProcess(metric))
    leads = [_lead(rival, density) for rival in rivals]
    return rivals[int(np.argmax(leads))] if max(leads) > _LEAST_LEAD else density


def _lead(rival: DiscrepancyProcess | AdjustedNeighbours, density: LearnedDensity) -> float:
    """The rival's mean gain in held-out log posterior, if that is beyond chance; else zero."""
    ours, theirs = np.empty(0), np.empty(0)
    for lines, scores in zip(density.ensemble.rivals, density.scores, strict=True):
        ours = np.append(ours, scores[:_ROWS_PER_FOLD])
        theirs = np.append(theirs, log_posteriors(rival.contrasts(lines[:_ROWS_PER_FOLD])))
        if len(ours) >= _LEAST_ROWS and theirs.mean() < ours.mean():
            return 0.0
    is_clear = len(ours) >= _LEAST_ROWS and not are_near_best([ours, theirs], _MARGIN)[0]
    return float(theirs.mean() - ours.mean()) if is_clear else 0.0

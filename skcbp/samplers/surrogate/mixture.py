"""``surrogate="mixture"``: a learned density of the data given the parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skcbp.core.typing import Floats
from skcbp.samplers.surrogate.columns import Cells, Encoder
from skcbp.samplers.surrogate.ensemble import (
    Effort,
    Ensemble,
    Training,
    are_near_best,
    choose,
    log_posteriors,
)
from skcbp.samplers.surrogate.learned import MAX_COLUMNS
from skcbp.samplers.surrogate.network import Design
from skcbp.samplers.surrogate.reduction import Compression, Features

Reduction = tuple[str, Callable[[Floats], Floats], Floats]  # a name, a function and its values

_LINEAR = (Design(1, depth=0), Design(1, True, depth=0))
_BENT = (Design(1, depth=0, bent=True), Design(1, True, depth=0, bent=True))
_NORMAL = (_LINEAR[0], _BENT[0], _LINEAR[1], _BENT[1])  # by their number of parameters
_SMOOTH = (Design(1, smooth=True), Design(1, True, smooth=True))
_EFFORTS = {
    "search": Effort((Design(1), Design(4)), 2, 1, 20.0),
    "round": Effort((*_LINEAR, _BENT[0], _SMOOTH[1], Design(1), Design(4)), 2, 1, 20.0),
    "trial": Effort((*_LINEAR, _BENT[0], _SMOOTH[1], Design(1, depth=3), Design(4)), 3, 1, 40.0),
    "final": Effort((*_NORMAL, *_SMOOTH, Design(1, depth=3), Design(3), Design(8)), 64, 4, 60.0),
}
_AMPLE_ROWS = 100  # per column; then compression gains too little to be worth a careful trial
_REDUCTION_MARGIN = 2.0  # standard errors; a compression was chosen on the rows that judge it
_AS_THEY_ARE = "columns"
_POWERS = np.geomspace(1, 0.1, 47)


@dataclass(frozen=True)
class LearnedDensity:
    """An ensemble for the density of one reduction of the data.

    ``power`` is below one where held-out simulations show the density to be too sure.
    """

    name: str
    reduce: Callable[[Floats], Floats]
    encoder: Encoder
    ensemble: Ensemble
    power: float = 1.0
    scores: tuple[Floats, ...] = ()  # of the lines in the ensemble's rivals

    @classmethod
    def fit(cls, inputs: Floats, data: Floats, features: Features, training: Training) -> Self:
        """Fit the columns as they are, or compressed, or both and keep the better."""
        options = _reductions(inputs, data, features, training.stage)
        if len(options) > 1:
            is_close = len(data) < _AMPLE_ROWS * features.n_varying(data)
            stage = "trial" if training.stage == "final" and is_close else "round"
            trial = replace(training, stage=stage)
            trials = [cls._fit_reduced(inputs, option, trial) for option in options]
            scores = [one.ensemble.contrasts(inputs, cells) for one, cells in trials]
            logs = [log_posteriors(np.vstack(parts)) for parts in scores]
            best = are_near_best(logs, _REDUCTION_MARGIN).index(True)
            if training.stage != "final":
                return trials[best][0]
            options = [options[best]]
        density, cells = cls._fit_reduced(inputs, options[0], training)
        if training.stage != "final":
            return density
        return density._calibrated(density.ensemble.contrasts(inputs, cells))

    @classmethod
    def _fit_reduced(
        cls, inputs: Floats, reduction: Reduction, training: Training
    ) -> tuple[Self, Cells]:
        name, reduce, reduced = reduction
        encoder = Encoder.fit(inputs, reduced)
        cells = encoder(reduced)
        ensemble = Ensemble.fit(inputs, cells, _EFFORTS[training.stage], training)
        return cls(name, reduce, encoder, ensemble), cells

    def _calibrated(self, contrasts: list[Floats]) -> Self:
        """Take the largest power that the held-out rows do not speak against."""
        logs = np.vstack(contrasts)
        power = float(_POWERS[choose([log_posteriors(power * logs) for power in _POWERS])])
        scores = tuple(log_posteriors(power * part) for part in contrasts)
        return replace(self, power=power, scores=scores)

    def given(self, observed: Floats, *, optimistic: bool) -> Callable[[Floats], Floats]:
        """The log-likelihood of one data set, as a function of standardised parameters.

        It averages the members' log densities, which cancels their errors best. If optimistic, it
        averages the densities, which keeps a mode that only one member has.
        """
        cells = self.cells(observed[None])

        def log_likelihood(inputs: Floats) -> Floats:
            logs = self.ensemble.log_densities(inputs, cells)
            return self.power * (np.logaddexp.reduce(logs) if optimistic else logs.mean(axis=0))

        return log_likelihood

    @property
    def is_compressed(self) -> bool:
        """Whether it sees only estimates made from the data."""
        return self.name != _AS_THEY_ARE

    def cells(self, data: Floats) -> Cells:
        """What the ensemble sees of these rows."""
        return self.encoder(self.reduce(data))

    def __str__(self) -> str:
        return f"{self.ensemble.design}, on {len(self.encoder.kept)} {self.name}"


def _reductions(inputs: Floats, data: Floats, features: Features, stage: str) -> list[Reduction]:
    """The forms of the data that are worth a fit."""
    as_they_are, n_varying = (
        (_AS_THEY_ARE, features.plain, features.plain(data)),
        features.n_varying(data),
    )
    is_rough = stage == "search" or (stage == "round" and len(data) >= _AMPLE_ROWS * n_varying)
    if n_varying <= inputs.shape[1] + 2 or (n_varying <= MAX_COLUMNS and is_rough):
        return [as_they_are]
    options: list[Reduction] = [as_they_are] if n_varying <= MAX_COLUMNS else []
    learned = features.learned
    if learned is None or not learned.is_of_a_sample:
        options.append(("regression estimates", *Compression.fit(inputs, data, features)))
    if learned is not None:
        # A tie goes to the first, and a sample's statistics are better than its values.
        place = 0 if learned.is_of_a_sample else len(options)
        options.insert(place, ("learned summaries", learned, learned.values))
    return options

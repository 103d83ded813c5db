"""``surrogate="mixture"``: a learned density of the data given the parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_softmax

from skcbp.core.typing import Floats
from skcbp.samplers.surrogate.columns import Cells, Encoder
from skcbp.samplers.surrogate.ensemble import Effort, Ensemble, Training, choose
from skcbp.samplers.surrogate.network import Design
from skcbp.samplers.surrogate.reduction import Compression

_LINEAR = (Design(1, depth=0), Design(1, True, depth=0))
_EFFORTS = {
    "search": Effort((Design(1), Design(4)), 2, 1, 20.0),
    "round": Effort((*_LINEAR, Design(1), Design(4)), 3, 2, 25.0),
    "final": Effort((*_LINEAR, Design(1), Design(1, True), Design(3), Design(8, depth=3)), 64, 4, 60.0),
}
_MAX_COLUMNS = 32  # of a density; its outputs grow as the square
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

    @classmethod
    def fit(cls, inputs: Floats, data: Floats, training: Training) -> Self:
        """Fit the columns as they are, or compressed, or both and keep the better."""
        stage, options, contrasts = training.stage, [], []
        reductions = _reductions(inputs, data, stage)
        for name, reduce, reduced in reductions:
            encoder = Encoder.fit(inputs, reduced)
            cells = encoder(reduced)
            ensemble = Ensemble.fit(inputs, cells, _EFFORTS[stage], training)
            options.append(cls(name, reduce, encoder, ensemble))
            if len(reductions) == 1 and stage != "final":
                return options[0]
            contrasts.append(ensemble.contrasts(inputs, cells, training.seed))
        best = choose([_log_posteriors(logs) for logs in contrasts])
        tempered = [_log_posteriors(power * contrasts[best]) for power in _POWERS]
        return replace(options[best], power=float(_POWERS[choose(tempered)]))

    def given(self, observed: Floats, *, hopeful: bool) -> Callable[[Floats], Floats]:
        """The log-likelihood of one data set, as a function of standardised parameters.

        It averages the members' log densities, which cancels their errors best. If ``hopeful``, it
        averages the densities, which keeps a mode that only one member has.
        """
        cells = self.cells(observed[None])

        def log_likelihood(inputs: Floats) -> Floats:
            logs = self.ensemble.log_densities(inputs, cells)
            return self.power * (np.logaddexp.reduce(logs) if hopeful else logs.mean(axis=0))

        return log_likelihood

    def cells(self, data: Floats) -> Cells:
        """What the ensemble sees of these rows."""
        return self.encoder(self.reduce(data))

    def __str__(self) -> str:
        return f"{self.ensemble.design}, on {len(self.encoder.kept)} {self.name}"


def _log_posteriors(contrasts: Floats) -> Floats:
    return log_softmax(contrasts, axis=1)[:, 0]


def _reductions(
    inputs: Floats, data: Floats, stage: str
) -> list[tuple[str, Callable[[Floats], Floats], Floats]]:
    """The name, function and values of each form of the data that is worth a fit."""
    as_they_are = ("columns", np.asarray, data)
    n_varying = np.count_nonzero((data != data[0]).any(axis=0))
    if n_varying <= inputs.shape[1] + 2 or (n_varying <= _MAX_COLUMNS and stage == "search"):
        return [as_they_are]
    compressed = ("regression estimates", *Compression.fit(inputs, data))
    return [as_they_are, compressed] if n_varying <= _MAX_COLUMNS else [compressed]

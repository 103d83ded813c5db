"""The learned likelihood: a density of the data given the parameters, and the chance of success."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.special import log_softmax

from skcbp.core.simulator import finite_rows
from skcbp.core.typing import Floats, Indices
from skcbp.samplers.surrogate.columns import Cells, Encoder
from skcbp.samplers.surrogate.coordinates import Coordinates
from skcbp.samplers.surrogate.ensemble import Effort, Ensemble, Workers, choose
from skcbp.samplers.surrogate.network import Design
from skcbp.samplers.surrogate.reduction import Compression

Likelihood = Callable[[Floats], Floats]

_LINEAR = (Design(1, depth=0), Design(1, True, depth=0))
SEARCH = Effort((Design(1), Design(4)), 2, 1, 20.0)
ROUND = Effort((*_LINEAR, Design(1), Design(4)), 3, 2, 25.0)
FINAL = Effort(
    (*_LINEAR, Design(1), Design(1, True), Design(3), Design(8, depth=3)), 8, 4, 60.0
)
_SUCCESS = Effort((Design(1, depth=0), Design(1)), 2, 1, 25.0)

_MAX_COLUMNS = 32  # of a density; its outputs grow as the square
_POWERS = np.geomspace(1, 0.1, 47)


@dataclass(frozen=True)
class DataDensity:
    """An ensemble for the density of one reduction of the summaries."""

    name: str
    reduce: Callable[[Floats], Floats]
    encoder: Encoder
    ensemble: Ensemble
    contrasts: Floats | None

    def cells(self, summaries: Floats) -> Cells:
        """What the ensemble sees of these rows."""
        return self.encoder(self.reduce(summaries))


@dataclass(frozen=True)
class MixtureSurrogate:
    """A likelihood for any observation, learned from a table.

    ``power`` is below one where held-out simulations show the density to be too sure.
    """

    coordinates: Coordinates
    columns: Indices
    density: DataDensity | None  # None if no summary varies
    success: tuple[Ensemble, Cells] | None  # None if no simulation failed
    power: float = 1.0

    @classmethod
    def fit(
        cls,
        coordinates: Coordinates,
        params: Floats,
        summaries: Floats,
        columns: Indices,
        effort: Effort,
        seed: int,
        workers: Workers,
    ) -> Self:
        """Learn the given ``columns`` of the summaries. A row of NaN is a failed simulation."""
        coordinates = coordinates.centred_on(params)
        inputs, usable, success = coordinates(params), finite_rows(summaries), None
        if not usable.all():
            encoder = Encoder.fit(inputs, 1.0 * usable[:, None])
            cells = encoder(1.0 * usable[:, None])
            success = Ensemble.fit(inputs, cells, _SUCCESS, seed, workers), encoder(np.ones((1, 1)))
        data = summaries[np.ix_(usable, columns)]
        density = _best_density(inputs[usable], data, effort, seed, workers)
        power = 1.0
        if density is not None and density.contrasts is not None and effort is FINAL:
            power = calibrated_power(density.contrasts)
        return cls(coordinates, columns, density, success, power)

    def likelihood(self, observed: Floats, *, hopeful: bool = False) -> Likelihood:
        """The log-likelihood of these summaries, as a function of rows of parameters.

        It averages the members' log densities, which cancels their errors best. If ``hopeful``, it
        averages the densities, which keeps a mode that only one member has.
        """
        cells = self.density.cells(observed[None, self.columns]) if self.density else None
        return partial(self._log_likelihood, cells, hopeful)

    def _log_likelihood(self, cells: Cells | None, hopeful: bool, params: Floats) -> Floats:
        inputs, total = self.coordinates(params), np.zeros(len(params))
        if self.density is not None and cells is not None:
            logs = self.density.ensemble.log_densities(inputs, cells)
            total += self.power * (np.logaddexp.reduce(logs) if hopeful else logs.mean(axis=0))
        if self.success is not None:
            total += self.success[0].log_densities(inputs, self.success[1]).mean(axis=0)
        return total

    def __str__(self) -> str:
        if self.density is None:
            return "no summary varies"
        n_columns = len(self.density.encoder.kept)
        return f"{self.density.ensemble.design}, on {n_columns} {self.density.name}"


def calibrated_power(contrasts: Floats) -> float:
    """The largest power of the likelihood that the held-out rows do not speak against."""
    return float(_POWERS[choose([_log_posteriors(power * contrasts) for power in _POWERS])])


def _log_posteriors(contrasts: Floats) -> Floats:
    return log_softmax(contrasts, axis=1)[:, 0]


def _best_density(
    inputs: Floats, data: Floats, effort: Effort, seed: int, workers: Workers
) -> DataDensity | None:
    """Fit the columns as they are, or compressed, or both and keep the better."""
    if not (data != data[0]).any():
        return None
    reductions: list[tuple[str, Callable[[Floats], Floats], Floats]] = []
    n_varying = np.count_nonzero((data != data[0]).any(axis=0))
    if n_varying <= max(_MAX_COLUMNS, inputs.shape[1] + 2):
        reductions.append(("columns", np.asarray, data))
    if n_varying > inputs.shape[1] + 2 and not (reductions and effort is SEARCH):
        reductions.append(("regression estimates", *Compression.fit(inputs, data)))
    options = []
    for name, reduce, reduced in reductions:
        if not len((encoder := Encoder.fit(inputs, reduced)).kept):
            continue
        cells = encoder(reduced)
        ensemble = Ensemble.fit(inputs, cells, effort, seed, workers)
        is_scored = len(reductions) > 1 or effort is FINAL
        contrasts = ensemble.contrasts(inputs, cells, seed) if is_scored else None
        options.append(DataDensity(name, reduce, encoder, ensemble, contrasts))
    scores = [_log_posteriors(one.contrasts) for one in options if one.contrasts is not None]
    return options[choose(scores) if scores else 0] if options else None

"""A surrogate: a model of the simulations that succeed, and the chance that one does."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.stats import rankdata

from skcbp.core.priors.prior import Prior
from skcbp.core.typing import Floats, Indices
from skcbp.samplers.surrogate.automatic import Model, fit_model
from skcbp.samplers.surrogate.columns import Cells, Encoder
from skcbp.samplers.surrogate.coordinates import Coordinates
from skcbp.samplers.surrogate.ensemble import Effort, Ensemble, Training
from skcbp.samplers.surrogate.network import Design
from skcbp.samplers.surrogate.reduction import Features
from skcbp.samplers.surrogate.table import Table

Likelihood = Callable[[Floats], Floats]

_MAX_COMPARED = 5_000  # rows, in the search for those nearest to an observation
_SUCCESS = Effort((Design(1, depth=0), Design(1), Design(2)), 3, 1, 30.0)


@dataclass(frozen=True)
class Setup:
    """The prior, and what is known of the columns if they are the raw data."""

    prior: Prior
    blocks: tuple[Indices, ...] | None = None
    names: tuple[str, ...] | None = None

    def views(self, table: Table) -> tuple[Coordinates, Features]:
        """How surrogates of this table see its parameters and its summaries."""
        coordinates, kept = Coordinates.of_prior(self.prior), table[table.usable]
        return coordinates, Features.fit(coordinates(kept.params), kept.summaries, self.blocks)


@dataclass(frozen=True)
class Surrogate:
    """A likelihood for any observation, learned from a table."""

    coordinates: Coordinates
    features: Features
    model: Model | None  # None if no summary varies
    success: tuple[Ensemble, Cells] | None  # None if no simulation failed

    @classmethod
    def fit(
        cls, table: Table, coordinates: Coordinates, features: Features, training: Training
    ) -> Self:
        """Learn from all rows of the table."""
        coordinates = coordinates.centred_on(table.params)
        inputs, usable = coordinates(table.params), table.usable
        data, model, success = table.summaries[usable], None, None
        if (data != data[0])[:, features.columns].any():
            model = fit_model(inputs[usable], data, features, training)
        if not usable.all():
            outcomes = usable[:, None].astype(float)
            encoder = Encoder.fit(inputs, outcomes)
            ensemble = Ensemble.fit(inputs, encoder(outcomes), _SUCCESS, training)
            success = ensemble, encoder(np.ones((1, 1)))
        return cls(coordinates, features, model, success)

    def likelihood(self, observed: Floats, *, optimistic: bool = False) -> Likelihood:
        """The log-likelihood of these summaries, as a function of rows of parameters.

        An ``optimistic`` one is raised where the model is unsure.
        """
        given = self.model and self.model.given(observed, optimistic=optimistic)

        def log_likelihood(params: Floats) -> Floats:
            inputs = self.coordinates(params)
            logs = given(inputs) if given else np.zeros(len(params))
            if self.success is not None:
                logs += self.success[0].log_densities(inputs, self.success[1]).mean(axis=0)
            return logs

        return log_likelihood

    def nearest(self, table: Table, observed: Floats) -> Floats:
        """The parameters of the simulations whose summaries are most like these."""
        table = table.thinned(_MAX_COMPARED)
        table = table[table.usable]
        offsets = self.features.plain(table.summaries - observed)
        # Ranks of the offsets, so that no column's scale or tail rules.
        distances = rankdata(np.abs(offsets), axis=0).sum(axis=1)
        return table.params[
            np.argsort(distances, kind="stable")[: 10 * (table.params.shape[1] + 1)]
        ]

    def __str__(self) -> str:
        return str(self.model or "none, since no summary varies")

"""A distance between data sets in units of the simulator's noise."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from skcbp.core.stats.weights import regular_cholesky
from skcbp.core.typing import Floats
from skcbp.samplers.surrogate.columns import Encoder, robust_spread
from skcbp.samplers.surrogate.reduction import Compression, Features

_LEAST_NOISE = 1e-3  # as a share of a column's spread
_ROWS_PER_TERM = 4  # of the quadratic, so that it leaves the noise in the residuals
_CLIP = 3.0  # spreads, so that outliers do not set the correlations
_RIDGE = 0.01  # on those correlations, which few rows can make singular


@dataclass(frozen=True)
class NoiseMetric:
    """Simulations, in coordinates where their noise is about white."""

    inputs: Floats  # (n, d), standardised parameters
    values: Floats  # (n, p)
    reduce: Callable[[Floats], Floats]
    encoder: Encoder
    whitening: Floats

    @classmethod
    def fit(cls, inputs: Floats, data: Floats, features: Features) -> Self:
        """The noise is what a quadratic in the parameters leaves. Wide data are compressed."""
        reduce: Callable[[Floats], Floats] = features.plain
        if features.n_varying(data) > inputs.shape[1] + 2:
            reduce, data = Compression.fit(inputs, data, features)
        else:
            data = reduce(data)
        encoder = Encoder.fit(inputs, data)
        values = encoder(data).values
        first, second = np.triu_indices(inputs.shape[1])
        terms = np.column_stack(
            [np.ones(len(inputs)), inputs, inputs[:, first] * inputs[:, second]]
        )
        terms = terms[:, : max(len(inputs) // _ROWS_PER_TERM, 1)]
        residuals = values - terms @ np.linalg.lstsq(terms, values)[0]
        spreads = np.maximum([robust_spread(column) for column in residuals.T], _LEAST_NOISE)
        scaled = np.clip(residuals / spreads, -_CLIP, _CLIP)
        covariance = scaled.T @ scaled / len(scaled) + _RIDGE * np.eye(len(spreads))
        whitening = np.linalg.inv(regular_cholesky(covariance)).T / spreads[:, None]
        return cls(inputs, values @ whitening, reduce, encoder, whitening)

    def locate(self, observed: Floats) -> Floats:
        """The coordinates of one more data set."""
        return self.encoder(self.reduce(observed[None])).values[0] @ self.whitening

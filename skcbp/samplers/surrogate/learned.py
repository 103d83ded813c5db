"""The default ABC recipe's summary, as one of the forms in which a density may see the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from skcbp.core.typing import Floats, Indices, Mask
from skcbp.summaries.automatic import FeatureBank, Variates

MAX_COLUMNS = 32  # of a density; its outputs grow as the square
_MAX_ROWS, _MAX_VALUES = 10_000, 2**23  # More would hardly sharpen the summary.
_LEAST_ROWS = 30


@dataclass(frozen=True)
class LearnedSummary:
    """Variates, and their values on the rows that a density will be fitted to."""

    variates: Variates
    values: Floats
    is_of_a_sample: bool  # whether all the columns are alike

    @classmethod
    def fit(
        cls,
        inputs: Floats,
        data: Floats,
        is_near: Mask,
        observed: Floats | None,
        blocks: Sequence[Indices] | None,
    ) -> Self | None:
        """Learn for the rows that are near, with help from the others.

        ``inputs`` (n, d) are the standardised parameters of ``data`` (n, p). The result is None if
        nothing is learned, and for a few unlike columns, which a density fits better as they are.
        """
        most = min(_MAX_ROWS, max(_MAX_VALUES // data.shape[1], 500))
        is_used = np.arange(len(data)) % -(-len(data) // most) == 0
        some, params, near = data[is_used], inputs[is_used], np.flatnonzero(is_near[is_used])
        if len(near) < _LEAST_ROWS:
            return None
        bank = FeatureBank.fit(some, params, observed, blocks)
        if data.shape[1] <= MAX_COLUMNS and not bank.is_one_sample:
            return None
        own = None if observed is None else (observed[None], bank(observed[None]))
        variates, held_out = Variates.learn(bank, some, bank(some), params, near, own)
        if not variates.n_features:
            return None
        values = np.empty((len(data), held_out.shape[1]))
        values[is_used], values[is_near & ~is_used] = held_out, variates(data[is_near & ~is_used])
        return cls(variates, values[is_near, :-1], bank.is_one_sample)

    def __call__(self, data: Floats) -> Floats:
        return self.variates(data)[:, :-1]  # A likelihood needs no fence.

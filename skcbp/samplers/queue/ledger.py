"""What a run has asked for, and what it has been told."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from skcbp.core.simulators.simulator import finite_rows
from skcbp.core.typing import Floats, Indices, Mask
from skcbp.exceptions import SimulationWarning


@dataclass(frozen=True)
class Round:
    """Parameters to simulate, and what the sampler will need in order to go on from them."""

    params: Floats
    notes: dict[str, Any]


@dataclass(frozen=True)
class Ledger:
    """One row for each id. The field names are part of the checkpoint format."""

    params: Floats  # (n, d)
    data: Floats  # (n, p); NaN where a simulation failed, or is still out
    is_told: Mask
    starts: list[int] = field(default_factory=list)  # the first id of each round
    notes: dict[str, Any] = field(default_factory=dict)  # those of the last round

    @classmethod
    def empty(cls, n_parameters: int, width: int) -> Self:
        """Before the first round."""
        return cls(np.empty((0, n_parameters)), np.empty((0, width)), np.empty(0, bool))

    def __len__(self) -> int:
        return len(self.params)

    def with_round(self, new: Round) -> Self:
        """Give the next ids to these parameters."""
        n = len(new.params)
        return type(self)(
            np.vstack([self.params, new.params]),
            np.vstack([self.data, np.full((n, self.data.shape[1]), np.nan)]),
            np.append(self.is_told, np.zeros(n, bool)),
            [*self.starts, len(self)],
            new.notes,
        )

    def with_results(self, ids: Indices, rows: Floats) -> Self:
        """The first success of each id stands. To choose among repeats could bias the run."""
        data, is_told = self.data.copy(), self.is_told.copy()
        ids_of_successes, rows = ids[finite_rows(rows)], rows[finite_rows(rows)]
        unique, first = np.unique(ids_of_successes, return_index=True)
        is_new = ~finite_rows(data[unique])
        data[unique[is_new]], is_told[ids] = rows[first[is_new]], True
        if (differs := ~np.isclose(data[ids_of_successes], rows, 1e-6, 0).all(axis=1)).any():
            warnings.warn(
                f"Ids {ids_of_successes[differs][:5].tolist()} were told before, with other "
                f"results ({differs.sum()} in all). The first result of each is kept.",
                SimulationWarning,
                stacklevel=3,
            )
        return replace(self, data=data, is_told=is_told)

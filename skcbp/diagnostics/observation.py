"""Read an observed data set in a simulator's layout."""

from typing import Any

import numpy as np

from skcbp.core.simulator import ReadsObservations
from skcbp.core.typing import Floats


def observed_row(simulator: Any, observed: Any) -> Floats:
    """One finite row, checked by the simulator if it can."""
    if not getattr(observed, "is_data_set", False) and np.shape(observed)[:-1] == (1,):
        observed = np.asarray(observed)[0]
    if isinstance(simulator, ReadsObservations):
        observed = simulator.as_row(observed)
    row = np.array(observed, dtype=float, ndmin=1)
    if row.ndim != 1 or not np.isfinite(row).all():
        raise ValueError(
            f"observed must be one data set, free of NaN and infinity; got shape {row.shape}."
        )
    return row

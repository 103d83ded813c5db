"""Read an observed data set in a simulator's layout."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skcbp.core.data.containers import unmasked
from skcbp.core.data.reader import Reader, SeveralRowsError
from skcbp.core.data.reading import Reading
from skcbp.core.simulators.simulator import ReadsObservations
from skcbp.core.typing import Floats


def observed_row(simulator: Any, observed: Any) -> Floats:
    """One finite row, checked by the simulator if it can."""
    observed = unmasked(observed)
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


def observed_reading(simulator: Any, observed: Any, steps: Sequence[Any] = ()) -> Reading:
    """How to compare one data set, of any form and with any gaps, with the simulator's."""
    is_object = getattr(observed, "is_data_set", False)
    if is_object or isinstance(simulator, ReadsObservations) or not hasattr(simulator, "simulate"):
        return Reading.plain(observed_row(simulator, observed))
    try:
        return Reader(simulator, steps).observed(observed)
    except SeveralRowsError:
        return Reading.plain(observed_row(simulator, observed))  # which refuses them

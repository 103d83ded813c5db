"""Match a summary exactly where it is at the edge of its range, as a count of zero is.

A regression would have to extrapolate to it from one side, just where the posterior's shape
changes most.
"""

import numpy as np

from skcbp.core.stats.weights import effective_size
from skcbp.core.typing import Floats, Mask

_LEAST_ESS, _ESS_PER_SUMMARY = 60, 15  # With fewer rows, the noise would outweigh that bias.


def tied_at_edges(offsets: Floats, weights: Floats) -> Mask:
    """The rows whose summaries have no offset there, for as many columns as leave enough rows."""
    signs = np.sign(offsets)
    is_edge = (signs.min(axis=0) == 0) != (signs.max(axis=0) == 0)
    rows, least = np.ones(len(signs), bool), _LEAST_ESS + _ESS_PER_SUMMARY * signs.shape[1]
    for is_tied in (signs[:, is_edge] == 0).T:
        left = weights[rows & is_tied]
        if left.any() and effective_size(left) >= least:
            rows &= is_tied
    return rows

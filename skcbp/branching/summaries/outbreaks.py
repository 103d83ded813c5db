"""The default summary of outbreak sizes and family sizes."""

import numpy as np

from skcbp.branching.data.outbreaks import OutbreakLayout, index_cases_of
from skcbp.core.typing import Floats


def summarise_sizes(layout: OutbreakLayout, X: Floats) -> Floats:
    """Three or four numbers for each row, from the cases past the least that could be recorded.

    Their mean all but fixes the offspring mean. The share of outbreaks with any, and their mean
    logarithm, tell how unevenly cases transmit. Censored data add the share that is censored.
    """
    template = layout.template
    excess = np.maximum(X - np.maximum(template.min_size, index_cases_of(template)), 0)
    columns = [
        np.log(excess.mean(axis=1) + 1 / layout.width),
        np.mean(excess > 0, axis=1),
        np.log1p(excess).mean(axis=1),
    ]
    if template.censored.any():
        columns.append(np.mean(layout.limits <= X, axis=1))
    return np.column_stack(columns)

"""Counts that look like slips of the pen, such as a lost or a doubled digit."""

import numpy as np

from skcbp.branching.data.trajectory import Trajectory
from skcbp.core.typing import Indices

_LEAST_FACTOR = 4.0  # a wrong number of digits gives about 10; a real dip of one year seldom this
_USUAL_CHANGES = 6.0  # typical changes between the other counts, which a normal law never reaches
_CHANCE_SDS = 4.0  # of Poisson noise, so that small counts may differ by any factor


def suspect_counts(data: Trajectory) -> Indices:
    """Return the generations whose count is far beyond both neighbours, which agree.

    The last count is judged by the two before it, since a forecast leans on it most.
    """
    seen = np.flatnonzero(np.isfinite(data.sizes))
    counts, suspects = data.sizes[seen], []
    logs, roots = np.log1p(counts), 2 * np.sqrt(counts)
    changes = np.abs(np.diff(logs))
    for k in range(len(seen) if len(seen) > 4 else 0):
        others = [k - 1, k + 1] if 0 < k < len(seen) - 1 else [1, 2] if k == 0 else [k - 1, k - 2]
        jumps = logs[k] - logs[others]
        jump = np.abs(jumps).min()
        if jump < np.log(_LEAST_FACTOR) or jumps.prod() < 0:
            continue
        usual = np.delete(changes, np.clip([k - 1, k], 0, len(changes) - 1))
        is_odd = jump > _USUAL_CHANGES * np.quantile(usual, 0.68)
        is_odd &= np.ptp(logs[others]) < jump / 2
        if is_odd and np.abs(roots[k] - roots[others]).min() > _CHANCE_SDS:
            suspects.append(seen[k])
    return np.array(suspects, dtype=np.intp)

"""What is checked before an index is fitted: weights, groups, and the size of the table."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skcbp.core.checks import require_memory
from skcbp.core.typing import Floats
from skcbp.exceptions import PosteriorWarning
from skcbp.sites.table import SiteTable

MAX_CELLS = 40_000_000  # sites times the square of the times: about 3 GB, and several minutes
MAX_SHARED = 2_000  # groups times the times; their curves are one dense system
_COPIES = 10  # arrays of that many cells that a fit holds at once


def site_weights(table: SiteTable, given: Any) -> Floats:
    if given is None:
        return np.ones(len(table.sites))
    weights = np.array(table.per_site(given, "sample_weight"), dtype=float)
    if len(bad := np.flatnonzero(~np.isfinite(weights) | (weights < 0))):
        raise ValueError(
            f"Site {table.sites[bad[0]]!r} has the weight {weights[bad[0]]:g}. Give each site a "
            "number of at least 0."
        )
    return weights


def site_groups(table: SiteTable, given: Any) -> NDArray:
    labels = [0] * len(table.sites) if given is None else table.per_site(given, "groups")
    series = pd.Series(labels, dtype=object)
    if series.isna().any():
        raise ValueError(f"Site {table.sites[series.isna().argmax()]!r} has no group. Give it one.")
    return series.to_numpy()


def check_table(table: SiteTable, weights: Floats, n_groups: int) -> None:
    """Refuse a table that holds no trend or is too large, and warn of sites without counts."""
    n_sites, n_times, n_counts = table.occupied.sum(), len(table.times), table.seen.sum(axis=1)
    if not n_sites:
        raise ValueError("No site has a count above 0, so there is no index.")
    if not weights[table.occupied].any():
        raise ValueError("Every site with a count above 0 has a weight of zero. Raise some.")
    if n_counts[table.occupied].max() < 2:
        raise ValueError(
            "No occupied site was counted twice, so a change cannot be told from a difference "
            "between sites. Check that a site keeps its label from one time to the next."
        )
    size = f"{n_sites:,} occupied sites over {n_times} times"
    if n_sites * n_times**2 > MAX_CELLS:
        raise ValueError(
            f"{size} are too many: at most {MAX_CELLS // n_times**2:,} sites fit. Take a shorter "
            "period, or fit regions apart and add their totals."
        )
    if n_groups * n_times > MAX_SHARED:
        raise ValueError(
            f"{n_groups:,} groups are too many: over {n_times} times, at most "
            f"{MAX_SHARED // n_times} fit. Merge some, or fit them apart."
        )
    require_memory(_COPIES * n_sites * n_times**2, size, "Fit regions apart and add their totals.")
    if not n_counts.all():
        warnings.warn(
            f"{np.sum(n_counts == 0):,} of the sites were never counted, such as "
            f"{table.sites[n_counts.argmin()]!r}. They are taken as empty. If they are not, raise "
            "the weights of sites like them.",
            PosteriorWarning,
            stacklevel=3,
        )

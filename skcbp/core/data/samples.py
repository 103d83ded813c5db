"""Samples of differing size, as rows of statistics from which a summary can be learned."""

from typing import Any

import numpy as np

from skcbp.core.data.containers import UnevenDataError, as_floats, has_parts
from skcbp.core.typing import Floats

_LEVELS = np.array([0, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 1])
_PADDED_SHARE = 0.25  # of the rows; a few that end in NaN are more likely failures


def are_samples(data_sets: Any) -> bool:
    """Whether each of these data sets is a plain list of numbers."""
    try:
        return all(not has_parts(data) and as_floats(data).ndim == 1 for data in data_sets)
    except UnevenDataError:
        return False


def is_padded_table(X: Floats) -> bool:
    """Whether many rows are samples that NaN has filled up to one length."""
    gaps = np.isnan(X)
    is_padded = gaps[:, -1] & ~gaps[:, 0] & (gaps[:, 1:] >= gaps[:, :-1]).all(axis=1)
    return bool(is_padded.mean() >= _PADDED_SHARE)


def sample_statistics(samples: list[Any]) -> Floats:
    """Size, moments, quantiles and a little of the order, for each sample. NaN is left out."""
    return np.array([_statistics(as_floats(sample)) for sample in samples])


def _statistics(values: Floats) -> Floats:
    values = values[~np.isnan(values)]
    if not (n := len(values)):
        return np.zeros(_statistics(np.ones(1)).size)
    ordered, mean = np.sort(values), values.sum() / n
    deviations = values - mean
    variance = deviations @ deviations / max(n - 1, 1)
    sd, quantiles = np.sqrt(variance), np.interp(_LEVELS * (n - 1), np.arange(n), ordered)
    z = deviations / (sd or 1)
    logs = np.log(ordered + (ordered[0] == 0)).sum() / n if ordered[0] >= 0 else 0.0
    about_median = np.abs(values - quantiles[4]).sum() / n
    spreads = np.array([sd, about_median, abs(mean), values @ values / n])
    shape = [z * z @ z / n, np.log1p((z * z) @ (z * z) / n), np.count_nonzero(values) / n]
    order = [z[1:] @ z[:-1] / n, deviations @ np.arange(n) / n**2]
    sizes = np.log(np.where(spreads > 0, spreads, 1))
    return np.concatenate([[np.log1p(n), mean, sd, logs], sizes, quantiles, shape, order])

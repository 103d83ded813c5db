"""Convergence diagnostics of Markov chains (Vehtari and others, 2021), from arviz-stats."""

import numpy as np

from skcbp.core.typing import Floats

_MIN_DRAWS = 4  # per chain; each half of a split chain needs two for a variance


def bulk_ess(draws: Floats) -> float:
    """Bulk effective sample size of draws of shape (n_chains, n_draws); 1 if they never move."""
    from arviz_stats.base import array_stats

    if draws.shape[1] < _MIN_DRAWS or np.all(draws == draws.flat[0]):
        return 1.0
    with np.errstate(all="ignore"):
        return float(array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk"))


def rank_rhat(draws: Floats) -> float:
    """Rank-normalised split R-hat; infinite where the draws cannot show convergence."""
    from arviz_stats.base import array_stats

    if len(draws) == 1:
        draws = draws[:, : draws.shape[1] // 2 * 2].reshape(2, -1)
    if draws.shape[1] < _MIN_DRAWS:
        return np.inf
    with np.errstate(all="ignore"):
        value = float(array_stats.rhat(draws, chain_axis=0, draw_axis=1, method="rank"))
    return np.inf if np.isnan(value) else value

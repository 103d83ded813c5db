"""A check of what a law has drawn, since it may be a user's."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skcbp.branching.data.counts import MAX_COUNT, is_count
from skcbp.branching.laws.base import Law


def checked_counts(draws: ArrayLike, law: Law, method: str, n: int, generation: int) -> NDArray:
    """Return ``n`` counts as floats, or raise a ValueError that names the law and its method."""
    counts = np.minimum(np.asarray(draws, dtype=float), MAX_COUNT)
    source = f"{type(law).__name__}.{method}"
    if counts.shape != (n,):
        raise ValueError(f"{source} must return shape ({n},), but returned {counts.shape}.")
    if not (valid := is_count(counts)).all():
        raise ValueError(
            f"{source} must return non-negative whole numbers, but returned "
            f"{counts[~valid][0]:.15g} in generation {generation}."
        )
    return counts
